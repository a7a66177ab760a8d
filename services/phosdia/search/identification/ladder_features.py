"""What the whole b and y ladders say about a candidate peak, with the ions that the library leaves out."""

import numpy as np

from phosdia.chemistry.masses import PROTON, WATER
from phosdia.kernels import leaf_kernel
from phosdia.search.extraction.evidence import Elution, cap, fit_trace, log_odds_at_own_height, per_peak
from phosdia.search.extraction.lanes import NOT_SEEN, Lane, extract
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.workspace import COSINE, Isomer, Workspace

# An ion of fewer residues is shared by many peptides. One of more than the second may carry two charges.
_SHORTEST_TELLING, _LONGEST_SINGLY_CHARGED = 3, 4
# A ladder's ion is one that the library lists if their m/z differ by less than this, which is rounding alone.
_SAME_ION_MZ = 0.002
# An ion is clear if its trace has this cosine to the bell and, unless it is listed, these log odds.
_CLEAR_COSINE, _CLEAR_LOG_ODDS = 0.6, 1.0
_B_SEEN, _Y_SEEN = 1, 2


@leaf_kernel
def describe_ladders(
    lane: Lane, elution: Elution, isomer: Isomer, height: float, work: Workspace, out: np.ndarray
) -> None:
    """No ion is taken to be higher than the base peak's `height`. It must follow `describe_likelihood`."""
    whole, prefix, bonds, scale = WATER, 0.0, len(isomer.residue_mass) - 1, per_peak(elution)
    for mass in isomer.residue_mass:
        whole += mass
    tag, trace = 0, work.spare_trace
    for bond in range(bonds):
        prefix += isomer.residue_mass[bond]
        seen = 0
        for is_y in range(2):
            mass, ordinal = (whole - prefix, bonds - bond) if is_y else (prefix, bond + 1)
            has_two_charges = (isomer.precursor_charge > 2) & (ordinal > _LONGEST_SINGLY_CHARGED)
            for charge in range(1, 2 + has_two_charges):
                mz, is_clear = mass / charge + PROTON, False
                listed = _listed(isomer, mz)
                chance = NOT_SEEN if listed >= 0 else extract(lane, mz, elution.first, elution.scans, trace)
                if listed >= 0:
                    is_clear = work.fits[work.slots[listed], COSINE] > _CLEAR_COSINE
                elif chance > 0:
                    own, cosine, _ = fit_trace(trace, elution)
                    odds = cap(scale * log_odds_at_own_height(lane, trace, chance, elution, min(own, height)))
                    if ordinal < _SHORTEST_TELLING:
                        out[F.short_log_odds] += odds
                    elif charge == 1:
                        out[F.other_log_odds] += odds
                    else:
                        out[F.double_log_odds] += odds
                    work.by_span[-ordinal if is_y else ordinal] += max(odds - _CLEAR_LOG_ODDS, 0.0)
                    is_clear = (cosine > _CLEAR_COSINE) & (odds > _CLEAR_LOG_ODDS)
                    out[F.other_ions_seen] += is_clear & (ordinal >= _SHORTEST_TELLING)
                if is_clear:
                    seen |= _Y_SEEN if is_y else _B_SEEN
        tag = tag + 1 if seen else 0
        out[F.longest_tag] = max(out[F.longest_tag], tag)
        out[F.bond_share_seen] += (seen > 0) / bonds
        out[F.complementary_pairs] += seen == _B_SEEN | _Y_SEEN
    out[F.other_share_seen] = out[F.other_log_odds] / bonds
    out[F.weakest_residue] = _weakest_residue(work.by_span, bonds + 1)


@leaf_kernel
def _listed(isomer: Isomer, mz: float) -> int:
    """Which of the isomer's fragments has this m/z, or -1."""
    listed = -1
    for at in range(len(isomer.mz)):
        listed = at if abs(isomer.mz[at] - mz) < _SAME_ION_MZ else listed
    return listed


@leaf_kernel
def _weakest_residue(by_span: np.ndarray, length: int) -> float:
    """A relative with one residue changed, or one end longer, gives all the ions but those. Clears `by_span`."""
    held = 0.0
    for span in range(1, length):
        held += by_span[span]
    least = held
    for residue in range(1, length):
        held += by_span[residue - length] - by_span[residue]
        by_span[residue - length] = by_span[residue] = 0.0
        least = min(least, held)
    return least

"""How well a peak's mobility fits its peptide.

The calibration expects a mobility from charge, m/z and the library's value. What is left follows the sequence: large
hydrophobic residues open a peptide up, and acidic ones and phosphates make it compact (Meier et al. 2021, Nat Commun
12:1185). So, as for retention, the confident peaks' errors are fitted for each charge as

    error = sum over residues of a + b ln(length) + c + d x + e x^2 + f (the isomer's library value less its backbone's)

where x is the standardised m/z. Decoys are corrected by the same formula.
"""

import numpy as np
from scipy import sparse

from phosdia.curves import robust_sigma
from phosdia.search.extraction.backbones import Backbones, listed_mobility
from phosdia.search.extraction.expected_mobility import Expected
from phosdia.search.extraction.indexed_run import Calibration
from phosdia.search.identification.candidates import Candidates, describe_mobility, expected_mobility
from phosdia.search.identification.retention import held_out_corrections, residue_counts

_FEWEST_CONFIDENT = 100
# Isomers' library values differ by about this much, so that a difference is scaled like a count of residues.
_ISOMER_SPREAD = 0.005


def correct_mobility(
    candidates: Candidates, backbones: Backbones, calibration: Calibration, confident: np.ndarray
) -> None:
    """Rewrite the candidates' features of expected mobility. Each fold is corrected by the others' `confident` rows."""
    backbone, rows, measured = (candidates.peaks[name].to_numpy() for name in ("backbone", "row", "mobility"))
    expected, sigma = expected_mobility(calibration, backbones, backbone)
    is_known, charge = ~np.isnan(measured - expected), backbones.charge[backbone]
    if not is_known.any():
        return
    for own_charge in np.unique(charge):
        own = np.flatnonzero(is_known & (charge == own_charge))
        teaching = np.flatnonzero(np.isin(own, confident))
        if len(teaching) >= _FEWEST_CONFIDENT:
            terms, errors = _terms(backbones, backbone[own], rows[own]), (measured - expected)[own]
            corrections = held_out_corrections(
                terms, errors, float(sigma[own].max()), candidates.labels.fold[own], teaching
            )
            expected[own] += corrections
            sigma[own] = robust_sigma((errors - corrections)[teaching]) or sigma[own]
    describe_mobility(candidates, Expected(expected, sigma))


def _terms(backbones: Backbones, backbone: np.ndarray, rows: np.ndarray) -> sparse.csr_array:
    """Those that every peptide has are scaled up, which spares them the ridge."""
    counts = residue_counts(backbones, rows)
    x = backbones.mz[backbone] - backbones.mz[backbone].mean()
    x = x / (x.std() + 1e-9)
    of_isomer = (
        np.nan_to_num(backbones.mobility[rows] - listed_mobility(backbones, backbone)) / _ISOMER_SPREAD
    )
    length = np.diff(backbones.residue_starts)[rows]
    common = np.column_stack([3 * np.log(length), np.full(len(x), 10.0), 3 * x, x * x, of_isomer])
    return sparse.hstack([counts, sparse.csr_array(common)], format="csr")

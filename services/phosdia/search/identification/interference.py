"""When identifications at one apex share fragments, the weaker must stand on its unshared ones."""

import numpy as np

from phosdia.chemistry.fragments import H3PO4_LOSS, LOSS_MASS
from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES, PROTON, WATER
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, Backbones
from phosdia.search.extraction.evidence import (
    MAX_SCANS,
    Elution,
    bell_at,
    cap,
    fit_trace,
    log_odds_at_own_height,
)
from phosdia.search.extraction.lanes import (
    CLAIM,
    CLAIMED,
    HEIGHT,
    MZ,
    SCAN,
    SIGNAL,
    TRACE_ROWS,
    Lane,
    MassAccuracy,
    bins_around,
    extract,
    first_peak_from,
)

_PHOSPHORIC_ACID = LOSS_MASS[H3PO4_LOSS]


@kernel
def claim_peaks(
    lane: Lane,
    accuracy: MassAccuracy,
    sigma_s: float,
    backbones: Backbones,
    chosen: np.ndarray,
    rows: np.ndarray,
    rt_s: np.ndarray,
    scores: np.ndarray,
    scan_shares: np.ndarray,
) -> None:
    """Mark the peaks that each identification explains with its score: its listed ions and its ladders.

    One from a neighbouring lane shows only in the share of this lane's scans that the two have in common.
    """
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, row in enumerate(rows):
        elution, score = bell_at(lane, rt_s[number], sigma_s, profile), scores[number]
        share = scan_shares[number]
        tallest = 0.0
        for fragment in range(backbones.fragment_starts[row], backbones.fragment_starts[row + 1]):
            mz, charge = backbones.fragment_mz[fragment], backbones.fragment_charge[fragment]
            tallest = max(
                tallest,
                _claim(lane, accuracy, elution, mz, charge, np.inf, score, share, trace),
            )
        masses = backbones.residue_mass[backbones.residue_starts[row] : backbones.residue_starts[row + 1]]
        whole, prefix = WATER, 0.0
        for mass in masses:
            whole += mass
        for bond in range(len(masses) - 1):
            prefix += masses[bond]
            for mass in (prefix, whole - prefix):
                for charge in range(1, min(backbones.charge[chosen[number]], 2) + 1):
                    for lost in range(1 + (backbones.phosphates[row] > 0)):
                        mz = (mass - lost * _PHOSPHORIC_ACID) / charge + PROTON
                        _claim(lane, accuracy, elution, mz, charge, tallest, score, share, trace)


@leaf_kernel
def _claim(
    lane: Lane,
    accuracy: MassAccuracy,
    elution: Elution,
    mz: float,
    charge: int,
    ceiling: float,
    score: float,
    scan_share: float,
    trace: np.ndarray,
) -> float:
    """Claim an ion that co-elutes, and its isotopes, as far as its height accounts for them."""
    if extract(lane, accuracy, mz, elution.first, elution.scans, trace) < 0:
        return 0.0
    height, cosine, _ = fit_trace(trace, elution)
    if cosine < 0.6 * scan_share**0.5:
        return 0.0
    height /= scan_share
    expected = min(height, ceiling)
    for isotope in range(3):
        centre = mz + isotope * ISOTOPE_STEP / charge
        low, high = bins_around(centre, accuracy.tolerance_ppm)
        for bin_ in range(low, high):
            for peak in range(first_peak_from(lane, bin_, elution.first), lane.bins[bin_ + 1]):
                at = int(lane.peaks[peak, SCAN]) - elution.first
                if at >= elution.scans:
                    break
                is_near = abs(lane.peaks[peak, MZ] - centre) <= centre * 1e-6 * accuracy.tolerance_ppm
                limit = 2.5 * expected * (elution.profile[at] + 0.1) + (isotope == 0)
                if is_near and lane.peaks[peak, HEIGHT] <= limit:
                    lane.peaks[peak, CLAIM] = max(lane.peaks[peak, CLAIM], score)
        expected *= mz * charge / MASS_OF_EQUAL_ISOTOPES / (isotope + 1)
    return height


@kernel
def unshared_evidence(
    lane: Lane,
    accuracy: MassAccuracy,
    sigma_s: float,
    backbones: Backbones,
    rows: np.ndarray,
    rt_s: np.ndarray,
    scores: np.ndarray,
) -> np.ndarray:
    """For each peak, the evidence of its library fragments: in all, and without what better ones claim."""
    evidence = np.zeros((len(rows), 2), np.float32)
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, row in enumerate(rows):
        elution, first = bell_at(lane, rt_s[number], sigma_s, profile), backbones.fragment_starts[row]
        for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, backbones.fragment_starts[row + 1])):
            chance = extract(
                lane, accuracy, backbones.fragment_mz[fragment], elution.first, elution.scans, trace
            )
            if chance < 0:
                continue
            height = fit_trace(trace, elution)[0]
            odds = log_odds_at_own_height(lane, accuracy, trace, chance, elution, height)
            own, whole = 0.0, 1e-9
            for at in range(elution.scans):
                if trace[SIGNAL, at] > 0:
                    whole += elution.profile[at]
                    own += elution.profile[at] * (trace[CLAIMED, at] <= scores[number])
            evidence[number, 0] += cap(odds)
            evidence[number, 1] += cap(odds) * own / whole
    return evidence

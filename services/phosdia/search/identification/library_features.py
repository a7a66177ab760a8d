"""What the best isomer's library fragments say about a candidate peak: heights, likelihoods and co-elution."""

import math

import numpy as np

from phosdia.kernels import leaf_kernel
from phosdia.search.extraction.evidence import (
    UNSEEN_BASE_HEIGHT,
    Elution,
    cap,
    log_odds,
    log_odds_at_own_height,
    mean_error,
    pearson,
    per_peak,
)
from phosdia.search.extraction.lanes import PPM, SIGNAL, Z_SQUARED, Lane
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.workspace import CHANCE, COSINE, HEIGHT, SEEN, Isomer, Workspace

# The strongest fragments, which DIA-NN too scores apart from the rest.
_TOP = 6
# An ion above this m/z has about five residues or more, and few other peptides share it.
_LONG_ION_MZ = 550
# Sums of log odds are linear up to about this and logarithmic beyond, so that no tall peak dominates a linear fit.
_LINEAR_UP_TO = 8
# A centroid is near the apex where the bell is above this. An ion co-elutes above this correlation.
_NEAR_APEX, _COELUTING = 0.25, 0.7


@leaf_kernel
def describe_spectrum(isomer: Isomer, work: Workspace, out: np.ndarray) -> float:
    """Compare heights with the library. Returns the base peak's height, fitted on roots to resist outliers."""
    dot = root_dot = energy = library_energy = total = library_total = tallest = seen_share = 1e-9
    count = len(isomer.mz)
    for at in range(count):
        fit, expected = work.fits[work.slots[at]], work.expected[at]
        height = fit[HEIGHT] * fit[COSINE]
        dot, root_dot = dot + height * expected, root_dot + math.sqrt(height * expected)
        energy, library_energy = energy + height * height, library_energy + expected * expected
        total, library_total = total + height, library_total + expected
        tallest, seen_share = max(tallest, height), seen_share + expected * fit[SEEN]
    out[F.spectrum_cosine] = dot / math.sqrt(energy * library_energy)
    out[F.spectrum_root_cosine] = root_dot / math.sqrt(total * library_total)
    out[F.top_ion_share], out[F.library_share_seen] = tallest / total, seen_share / library_total
    base = (root_dot / library_total) ** 2 + UNSEEN_BASE_HEIGHT
    out[F.log_height] = math.log(base)
    for at in range(count):
        fit, expected = work.fits[work.slots[at]], base * work.expected[at]
        out[F.spectrum_log_misfit] += math.log((1 + fit[HEIGHT]) / (1 + expected)) ** 2 / count
        out[F.missing_height] += (1 - fit[SEEN]) * math.log(1 + expected * expected) / count
    return base


@leaf_kernel
def describe_likelihood(
    lane: Lane, elution: Elution, isomer: Isomer, height: float, work: Workspace, out: np.ndarray
) -> None:
    """`height` is the base peak's. Each fragment's log odds are also added to `work.by_span`."""
    scale, weights = per_peak(elution), 1e-9
    best = second = total = 0.0
    for at in range(len(isomer.mz)):
        trace, fit = work.traces[work.slots[at]], work.fits[work.slots[at]]
        odds = scale * log_odds(lane, trace, fit[CHANCE], elution, height * work.expected[at])
        total, best, second = total + odds, max(best, odds), max(second, min(best, odds))
        out[F.log_odds_capped] += cap(odds)
        out[F.log_odds_against] += min(odds, 0.0)
        work.by_span[isomer.span[at]] += cap(odds)
        if fit[CHANCE] > 0:
            own = cap(scale * log_odds_at_own_height(lane, trace, fit[CHANCE], elution, fit[HEIGHT]))
            out[F.log_odds_any_height] += own
            out[F.log_odds_long_ions] += own * (isomer.mz[at] > _LONG_ION_MZ)
            weight = fit[SEEN] * fit[COSINE]
            weights += weight
            out[F.mass_misfit] += weight * math.sqrt(mean_error(trace, elution, Z_SQUARED))
            out[F.mass_bias] += weight * mean_error(trace, elution, PPM) / lane.accuracy.tolerance_ppm
            out[F.log_chance] += weight * math.log(fit[CHANCE])
    out[F.log_odds] = math.asinh(total / _LINEAR_UP_TO)
    out[F.log_odds_but_best] = math.asinh((total - best) / _LINEAR_UP_TO)
    out[F.log_odds_but_best_two] = math.asinh((total - best - second) / _LINEAR_UP_TO)
    out[F.mass_misfit] /= weights
    out[F.mass_bias] = abs(out[F.mass_bias]) / weights
    out[F.log_chance] /= weights


@leaf_kernel
def describe_coelution(
    lane: Lane, elution: Elution, rt_s: float, isomer: Isomer, work: Workspace, out: np.ndarray
) -> None:
    """Each fragment is compared with the bell, and with the consensus of the others, which is left in `work`."""
    consensus, others = work.consensus, work.spare_scans
    for scan in range(elution.scans):
        consensus[scan] = 0.0
    for at in range(len(isomer.mz)):
        trace, fit = work.traces[work.slots[at]], work.fits[work.slots[at]]
        if fit[CHANCE] > 0:
            weight = _consensus_weight(fit, work.expected[at])
            for scan in range(elution.scans):
                consensus[scan] += weight * trace[SIGNAL, scan]
    library_total = 1e-9
    for at in range(len(isomer.mz)):
        trace, fit = work.traces[work.slots[at]], work.fits[work.slots[at]]
        library_total += work.expected[at]
        if fit[CHANCE] <= 0:
            continue
        weight, points = _consensus_weight(fit, work.expected[at]), 0
        for scan in range(elution.scans):
            others[scan] = consensus[scan] - weight * trace[SIGNAL, scan]
            points += (trace[SIGNAL, scan] > 0) & (elution.profile[scan] > _NEAR_APEX)
        correlation = pearson(trace[SIGNAL], others, elution.scans)
        out[F.correlation_top if at < _TOP else F.correlation_rest] += correlation
        out[F.bell_cosine_top if at < _TOP else F.bell_cosine_rest] += fit[COSINE] ** 2
        out[F.correlation_weighted] += correlation * work.expected[at]
        out[F.ions_seen] += points > 0
        out[F.ions_seen_twice] += points > 1
        out[F.ions_coeluting] += (correlation > _COELUTING) & (points > 1)
        if at < 3:
            out[F.bell_cosine_1.value + at] = fit[COSINE]
    out[F.correlation_weighted] /= library_total
    _describe_profile(lane, elution, rt_s, consensus, out)


@leaf_kernel
def _consensus_weight(fit: np.ndarray, intensity: float) -> float:
    """Each trace is scaled to about 1, so that a tall interference counts no more than a true ion."""
    return math.sqrt(intensity) * fit[COSINE] / (fit[HEIGHT] + 1.0)


@leaf_kernel
def _describe_profile(
    lane: Lane, elution: Elution, rt_s: float, consensus: np.ndarray, out: np.ndarray
) -> None:
    total = mean = square = dot = energy = bell_energy = alternating = 1e-9
    for scan in range(elution.scans):
        value, offset = consensus[scan], (lane.rt_s[elution.first + scan] - rt_s) / elution.sigma_s
        total, mean, square = total + value, mean + value * offset, square + value * offset * offset
        dot, energy = dot + value * elution.profile[scan], energy + value * value
        bell_energy += elution.profile[scan] ** 2
        alternating += value if scan & 1 else -value
    out[F.profile_cosine], out[F.scans] = dot / math.sqrt(energy * bell_energy), elution.scans
    out[F.profile_width], out[F.profile_skew] = math.sqrt(square / total), mean / total
    out[F.odd_even_imbalance] = abs(alternating) / total

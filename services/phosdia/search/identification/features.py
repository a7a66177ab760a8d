"""The second step of the cascade: describe each candidate peak for the classifier."""

import math
from typing import NamedTuple

import numpy as np

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES, PROTON, WATER
from phosdia.chemistry.notation import MAX_LENGTH
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, IONS_A_BACKBONE, NO_SLOT, Backbones
from phosdia.search.extraction.columns import Feature as F
from phosdia.search.extraction.evidence import (
    MAX_SCANS,
    Elution,
    bell_at,
    cap,
    fit_trace,
    log_odds,
    log_odds_at_own_height,
    mean_error,
    pearson,
    per_peak,
)
from phosdia.search.extraction.lanes import PPM, SIGNAL, TRACE_ROWS, Z_SQUARED, Lane, MassAccuracy, extract
from phosdia.search.identification.survey_features import correlate_survey, describe_survey

_COUNT = len(F)

_TOP = 6
_HEIGHT, _COSINE, _SEEN, _CHANCE = range(4)


class _Scratch(NamedTuple):
    traces: np.ndarray  # of the backbone's ions, and a last one that stays empty
    fits: np.ndarray
    slots: np.ndarray  # of the best isomer's fragments
    spare: np.ndarray
    consensus: np.ndarray
    vector: np.ndarray
    by_span: np.ndarray  # log odds, indexed as `Backbones.fragment_span`


@kernel
def describe_peaks(
    lane: Lane,
    accuracy: MassAccuracy,
    survey: Lane,
    survey_accuracy: MassAccuracy,
    sigma_s: float,
    backbones: Backbones,
    chosen: np.ndarray,
    rt_s: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each peak, its features and the library row of the isomer that fits best."""
    features, rows = np.zeros((len(chosen), _COUNT), np.float32), np.zeros(len(chosen), np.int32)
    scratch = _Scratch(
        np.zeros((IONS_A_BACKBONE + 1, TRACE_ROWS, MAX_SCANS), np.float32),
        np.zeros((IONS_A_BACKBONE + 1, 4), np.float32),
        np.zeros(FRAGMENTS_AN_ISOMER, np.int64),
        np.zeros((TRACE_ROWS, MAX_SCANS), np.float32),
        np.zeros(MAX_SCANS, np.float32),
        np.zeros(MAX_SCANS, np.float32),
        np.zeros(2 * MAX_LENGTH + 1, np.float32),
    )
    profile, survey_profile = np.zeros(MAX_SCANS, np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, backbone in enumerate(chosen):
        out, elution = features[number], bell_at(lane, rt_s[number], sigma_s, profile)
        row = rows[number] = _best_isomer(lane, accuracy, elution, backbones, backbone, scratch)
        first = backbones.fragment_starts[row]
        count = min(backbones.fragment_starts[row + 1] - first, FRAGMENTS_AN_ISOMER)
        for at in range(count):
            scratch.slots[at] = min(backbones.fragment_slot[first + at], IONS_A_BACKBONE)
        mz, intensity = (
            backbones.fragment_mz[first : first + count],
            backbones.fragment_intensity[first : first + count],
        )
        charge, masses = backbones.charge[backbone], backbones.residue_mass
        masses = masses[backbones.residue_starts[row] : backbones.residue_starts[row + 1]]

        height = _describe_spectrum(intensity, scratch, out)
        _describe_likelihood(
            lane, accuracy, elution, mz, intensity, backbones.fragment_span[first:], height, scratch, out
        )
        _describe_coelution(lane, elution, rt_s[number], sigma_s, intensity, scratch, out)
        _describe_isotopes(lane, accuracy, elution, mz, backbones.fragment_charge[first:], scratch, out)
        _describe_ladders(lane, accuracy, elution, masses, charge, mz, height, scratch, out)
        if len(survey.rt_s):
            in_survey = bell_at(survey, rt_s[number], sigma_s, survey_profile)
            describe_survey(
                survey,
                survey_accuracy,
                in_survey,
                backbones.mz[backbone],
                charge,
                height,
                scratch.traces[0],
                scratch.spare,
                out,
            )
            out[F.ms1_correlation] = correlate_survey(
                survey, in_survey, lane, elution, scratch.traces[0, SIGNAL], scratch.consensus, scratch.vector
            )
        out[F.precursor_mz], out[F.charge], out[F.length] = backbones.mz[backbone], charge, len(masses)
        out[F.phosphates], out[F.fragments] = backbones.phosphates[row], count
        out[F.log_isomers] = math.log(
            backbones.isomer_starts[backbone + 1] - backbones.isomer_starts[backbone]
        )
    return features, rows


@leaf_kernel
def _best_isomer(
    lane: Lane,
    accuracy: MassAccuracy,
    elution: Elution,
    backbones: Backbones,
    backbone: int,
    scratch: _Scratch,
) -> int:
    """Extract each of the backbone's ions once, and return the library row that they fit best."""
    fits, first_ion = scratch.fits, backbones.ion_starts[backbone]
    for slot in range(backbones.ion_starts[backbone + 1] - first_ion):
        trace = scratch.traces[slot]
        chance = extract(
            lane, accuracy, backbones.ion_mz[first_ion + slot], elution.first, elution.scans, trace
        )
        fit = fit_trace(trace, elution) if chance > 0 else (0.0, 0.0, 0.0)
        fits[slot, _HEIGHT], fits[slot, _COSINE], fits[slot, _SEEN] = fit
        fits[slot, _CHANCE] = chance
        scratch.vector[slot] = math.log(1 + fit[0]) * fit[1] if chance > 0 else 0.0
    best, best_score = backbones.isomer_starts[backbone], 0.0
    for row in range(best, backbones.isomer_starts[backbone + 1]):
        first = backbones.fragment_starts[row]
        dot, energy = 0.0, 1e-9
        for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, backbones.fragment_starts[row + 1])):
            energy += backbones.fragment_intensity[fragment]
            if backbones.fragment_slot[fragment] != NO_SLOT:
                dot += scratch.vector[backbones.fragment_slot[fragment]] * math.sqrt(
                    backbones.fragment_intensity[fragment]
                )
        if dot * dot / energy > best_score:
            best, best_score = row, dot * dot / energy
    return best


@leaf_kernel
def _describe_spectrum(intensity: np.ndarray, scratch: _Scratch, out: np.ndarray) -> float:
    """Compare heights with the library. Returns the base peak's height, fitted on roots to resist outliers."""
    dot = root_dot = energy = library_energy = total = library_total = tallest = seen_share = 1e-9
    for at in range(len(intensity)):
        fit, expected = scratch.fits[scratch.slots[at]], intensity[at]
        height = fit[_HEIGHT] * fit[_COSINE]
        dot, root_dot = dot + height * expected, root_dot + math.sqrt(height * expected)
        energy, library_energy = energy + height * height, library_energy + expected * expected
        total, library_total = total + height, library_total + expected
        tallest, seen_share = max(tallest, height), seen_share + expected * fit[_SEEN]
    out[F.spectrum_cosine] = dot / math.sqrt(energy * library_energy)
    out[F.spectrum_root_cosine] = root_dot / math.sqrt(total * library_total)
    out[F.top_ion_share], out[F.library_share_seen] = tallest / total, seen_share / library_total
    # Ions below the floor go unrecorded, so a faint peak is higher than its fit.
    base = (root_dot / library_total) ** 2 + 0.8
    out[F.log_height] = math.log(base)
    for at in range(len(intensity)):
        fit, expected = scratch.fits[scratch.slots[at]], base * intensity[at]
        out[F.spectrum_log_misfit] += math.log((1 + fit[_HEIGHT]) / (1 + expected)) ** 2 / len(intensity)
        out[F.missing_height] += (1 - fit[_SEEN]) * math.log(1 + expected * expected) / len(intensity)
    return base


@leaf_kernel
def _describe_likelihood(
    lane: Lane,
    accuracy: MassAccuracy,
    elution: Elution,
    mz: np.ndarray,
    intensity: np.ndarray,
    spans: np.ndarray,
    height: float,
    scratch: _Scratch,
    out: np.ndarray,
) -> None:
    scale = per_peak(elution)
    best = second = total = capped = against = any_height = long_ions = 0.0
    weights = 1e-9
    for at in range(len(mz)):
        trace, fit = scratch.traces[scratch.slots[at]], scratch.fits[scratch.slots[at]]
        odds = scale * log_odds(lane, accuracy, trace, fit[_CHANCE], elution, height * intensity[at])
        total, capped, against = total + odds, capped + cap(odds), against + min(odds, 0.0)
        scratch.by_span[spans[at]] += cap(odds)
        best, second = max(best, odds), max(second, min(best, odds))
        if fit[_CHANCE] > 0:
            own = cap(
                scale * log_odds_at_own_height(lane, accuracy, trace, fit[_CHANCE], elution, fit[_HEIGHT])
            )
            any_height, long_ions = any_height + own, long_ions + own * (mz[at] > 550)
            weight = fit[_SEEN] * fit[_COSINE]
            weights += weight
            out[F.mass_misfit] += weight * math.sqrt(mean_error(trace, elution, Z_SQUARED))
            out[F.mass_bias] += weight * mean_error(trace, elution, PPM) / accuracy.tolerance_ppm
            out[F.log_chance] += weight * math.log(fit[_CHANCE])
    out[F.log_odds], out[F.log_odds_capped] = math.asinh(total / 8), capped
    out[F.log_odds_but_best] = math.asinh((total - best) / 8)
    out[F.log_odds_but_best_two] = math.asinh((total - best - second) / 8)
    out[F.log_odds_against], out[F.log_odds_any_height], out[F.log_odds_long_ions] = (
        against,
        any_height,
        long_ions,
    )
    out[F.mass_misfit] /= weights
    out[F.mass_bias] = abs(out[F.mass_bias]) / weights
    out[F.log_chance] /= weights


@leaf_kernel
def _describe_coelution(
    lane: Lane,
    elution: Elution,
    rt_s: float,
    sigma_s: float,
    intensity: np.ndarray,
    scratch: _Scratch,
    out: np.ndarray,
) -> None:
    """Each fragment is compared with the bell, and with the consensus of the other fragments."""
    consensus, others = scratch.consensus, scratch.vector
    for scan in range(elution.scans):
        consensus[scan] = 0.0
    for at in range(len(intensity)):
        trace, fit = scratch.traces[scratch.slots[at]], scratch.fits[scratch.slots[at]]
        if fit[_CHANCE] > 0:
            weight = _consensus_weight(fit, intensity[at])
            for scan in range(elution.scans):
                consensus[scan] += weight * trace[SIGNAL, scan]
    library_total = 0.0
    for at in range(len(intensity)):
        trace, fit = scratch.traces[scratch.slots[at]], scratch.fits[scratch.slots[at]]
        library_total += intensity[at]
        if fit[_CHANCE] <= 0:
            continue
        weight, points = _consensus_weight(fit, intensity[at]), 0
        for scan in range(elution.scans):
            others[scan] = consensus[scan] - weight * trace[SIGNAL, scan]
            points += (trace[SIGNAL, scan] > 0) & (elution.profile[scan] > 0.25)
        correlation = pearson(trace[SIGNAL], others, elution.scans)
        out[F.correlation_top if at < _TOP else F.correlation_rest] += correlation
        out[F.bell_cosine_top if at < _TOP else F.bell_cosine_rest] += fit[_COSINE] ** 2
        out[F.correlation_weighted] += correlation * intensity[at]
        out[F.ions_seen] += points > 0
        out[F.ions_seen_twice] += points > 1
        out[F.ions_coeluting] += (correlation > 0.7) & (points > 1)
        if at < 3:
            out[F.bell_cosine_1.value + at] = fit[_COSINE]
    out[F.correlation_weighted] /= library_total

    total = mean = square = dot = energy = bell_energy = alternating = 1e-9
    for scan in range(elution.scans):
        value, offset = consensus[scan], (lane.rt_s[elution.first + scan] - rt_s) / sigma_s
        total, mean, square = total + value, mean + value * offset, square + value * offset * offset
        dot, energy = dot + value * elution.profile[scan], energy + value * value
        bell_energy += elution.profile[scan] ** 2
        alternating += value if scan & 1 else -value
    out[F.profile_cosine], out[F.scans] = dot / math.sqrt(energy * bell_energy), elution.scans
    out[F.profile_width], out[F.profile_skew] = math.sqrt(square / total), mean / total
    out[F.odd_even_imbalance] = abs(alternating) / total


@leaf_kernel
def _consensus_weight(fit: np.ndarray, intensity: float) -> float:
    return math.sqrt(intensity) * fit[_COSINE] / (fit[_HEIGHT] + 1.0)


@leaf_kernel
def _describe_isotopes(
    lane: Lane,
    accuracy: MassAccuracy,
    elution: Elution,
    mz: np.ndarray,
    charges: np.ndarray,
    scratch: _Scratch,
    out: np.ndarray,
) -> None:
    """A true fragment has its next isotope above it. A strong ion just below means that it is one itself."""
    weights = 1e-9
    for at in range(len(mz)):
        fit = scratch.fits[scratch.slots[at]]
        if fit[_COSINE] < 0.4:
            continue
        step, ratio = ISOTOPE_STEP / charges[at], mz[at] * charges[at] / MASS_OF_EQUAL_ISOTOPES
        chance = extract(lane, accuracy, mz[at] + step, elution.first, elution.scans, scratch.spare)
        odds = log_odds(lane, accuracy, scratch.spare, chance, elution, fit[_HEIGHT] * ratio)
        out[F.heavy_log_odds] += cap(odds * per_peak(elution))
        weights += fit[_SEEN]
        if extract(lane, accuracy, mz[at] - step, elution.first, elution.scans, scratch.spare) > 0:
            height, cosine, _ = fit_trace(scratch.spare, elution)
            out[F.light_share] += fit[_SEEN] * cosine * min(height * ratio / fit[_HEIGHT], 1.0)
    out[F.light_share] /= weights


@leaf_kernel
def _describe_ladders(
    lane: Lane,
    accuracy: MassAccuracy,
    elution: Elution,
    masses: np.ndarray,
    charge: int,
    listed_mz: np.ndarray,
    height: float,
    scratch: _Scratch,
    out: np.ndarray,
) -> None:
    whole, prefix, bonds, scale = WATER, 0.0, len(masses) - 1, per_peak(elution)
    for mass in masses:
        whole += mass
    tag = 0
    for bond in range(bonds):
        prefix += masses[bond]
        seen = 0
        for side in range(2):
            mass, ordinal = (whole - prefix, bonds - bond) if side else (prefix, bond + 1)
            for ion_charge in range(1, 3 if charge > 2 and ordinal > 4 else 2):
                mz = mass / ion_charge + PROTON
                listed = -1
                for at in range(len(listed_mz)):
                    listed = at if abs(listed_mz[at] - mz) < 0.002 else listed
                if listed >= 0:
                    seen |= (scratch.fits[scratch.slots[listed], _COSINE] > 0.6) << side
                    continue
                chance = extract(lane, accuracy, mz, elution.first, elution.scans, scratch.spare)
                if chance < 0:
                    continue
                own, cosine, _ = fit_trace(scratch.spare, elution)
                odds = cap(
                    scale
                    * log_odds_at_own_height(lane, accuracy, scratch.spare, chance, elution, min(own, height))
                )
                kind = (
                    F.short_log_odds
                    if ordinal < 3
                    else F.other_log_odds
                    if ion_charge == 1
                    else F.double_log_odds
                )
                out[kind] += odds
                scratch.by_span[-ordinal if side else ordinal] += max(odds - 1, 0.0)
                if cosine > 0.6 and odds > 1:
                    seen |= 1 << side
                    out[F.other_ions_seen] += ordinal > 2
        tag = tag + 1 if seen else 0
        out[F.longest_tag] = max(out[F.longest_tag], tag)
        out[F.bond_share_seen] += (seen > 0) / bonds
        out[F.complementary_pairs] += seen == 3
    out[F.other_share_seen] = out[F.other_log_odds] / bonds
    out[F.weakest_residue] = _weakest_residue(scratch.by_span, len(masses))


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

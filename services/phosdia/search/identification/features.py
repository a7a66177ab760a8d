"""The third step of the cascade: describe each candidate peak for the classifier. `feature_names` has the list."""

import math

import numpy as np

from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, IONS_A_BACKBONE, NO_SLOT, Backbones
from phosdia.search.extraction.evidence import Elution, bell_at, fit_trace
from phosdia.search.extraction.indexed_run import Lanes
from phosdia.search.extraction.isolation import isolation_in, isotope_heights
from phosdia.search.extraction.lanes import Lane, extract, gated
from phosdia.search.extraction.mobility_gate import is_closed, is_within_range
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.isotope_features import describe_isotopes, describe_neighbour
from phosdia.search.identification.ladder_features import describe_ladders
from phosdia.search.identification.library_features import (
    describe_coelution,
    describe_likelihood,
    describe_spectrum,
)
from phosdia.search.identification.mobility_features import describe_agreement, survey_misfit
from phosdia.search.identification.survey_features import correlate_survey, describe_survey
from phosdia.search.identification.tunables import BELL_SHARE
from phosdia.search.identification.workspace import CHANCE, COSINE, HEIGHT, SEEN, Isomer, Workspace


def describe_peaks(
    lanes: Lanes, backbones: Backbones, chosen: np.ndarray, rt_s: np.ndarray, mobility: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each `chosen` backbone's peak, at `rt_s` and `mobility`: its features, and the library row that fits best."""
    features = np.zeros((len(chosen), len(F)), np.float32)
    return features, _describe(lanes, backbones, chosen, rt_s, mobility, Workspace.empty(), features)


@kernel
def _describe(
    lanes: Lanes,
    backbones: Backbones,
    chosen: np.ndarray,
    rt_s: np.ndarray,
    mobility: np.ndarray,
    work: Workspace,
    features: np.ndarray,
) -> np.ndarray:
    rows = np.zeros(len(chosen), np.int32)
    for number, backbone in enumerate(chosen):
        lane, survey = gated(lanes.own, mobility[number]), gated(lanes.survey, mobility[number])
        out, elution = features[number], bell_at(lane, rt_s[number], BELL_SHARE, work.profile)
        row = rows[number] = _best_isomer(lane, elution, backbones, backbone, work)
        first = backbones.fragment_starts[row]
        stop = min(backbones.fragment_starts[row + 1], first + FRAGMENTS_AN_ISOMER)
        isomer = Isomer(
            precursor_mz=backbones.mz[backbone],
            precursor_charge=backbones.charge[backbone],
            residue_mass=backbones.residue_mass[
                backbones.residue_starts[row] : backbones.residue_starts[row + 1]
            ],
            mz=backbones.fragment_mz[first:stop],
            charge=backbones.fragment_charge[first:stop],
            intensity=backbones.fragment_intensity[first:stop],
            span=backbones.fragment_span[first:stop],
        )
        isolation = isolation_in(lane, elution, isomer.precursor_mz, isomer.precursor_charge)
        for at in range(stop - first):
            work.slots[at] = min(backbones.fragment_slot[first + at], IONS_A_BACKBONE)
            passed = isotope_heights(isolation, isomer.mz[at] * isomer.charge[at])[0]
            work.expected[at] = isomer.intensity[at] * passed

        height = describe_spectrum(isomer, work, out)
        describe_likelihood(lane, elution, isomer, height, work, out)
        describe_coelution(lane, elution, rt_s[number], isomer, work, out)
        describe_isotopes(lane, elution, isolation, isomer, work, out)
        describe_ladders(lane, elution, isomer, height, work, out)
        if is_closed(lane.gate):
            describe_agreement(lane.gate, elution, isomer, work, out)
        for beside in (lanes.below, lanes.above):
            if len(beside.rt_s) and is_within_range(beside.shares_below, mobility[number]):
                neighbour = gated(beside, mobility[number])
                there = bell_at(neighbour, rt_s[number], BELL_SHARE, work.other_profile)
                describe_neighbour(neighbour, there, isolation, isomer, height, work, out)
        if len(survey.rt_s):
            in_survey = bell_at(survey, rt_s[number], BELL_SHARE, work.other_profile)
            describe_survey(survey, in_survey, isomer, height, work, out)
            out[F.ms1_correlation] = correlate_survey(survey, in_survey, lane, elution, work)
            if is_closed(survey.gate):
                out[F.ms1_mobility_misfit] = survey_misfit(survey.gate, in_survey, work.traces[0])

        out[F.precursor_mz], out[F.charge] = isomer.precursor_mz, isomer.precursor_charge
        out[F.length], out[F.fragments] = len(isomer.residue_mass), stop - first
        out[F.phosphates] = backbones.phosphates[row]
        out[F.log_isomers] = math.log(
            backbones.isomer_starts[backbone + 1] - backbones.isomer_starts[backbone]
        )
    return rows


@leaf_kernel
def _best_isomer(lane: Lane, elution: Elution, backbones: Backbones, backbone: int, work: Workspace) -> int:
    """Extract each of the backbone's ions once, and return the library row that they fit best.

    An ion scores ln(1 + height) x cosine. An isomer's fit is (sum of score x sqrt(intensity))^2 / sum of intensity.
    """
    fits, first_ion = work.fits, backbones.ion_starts[backbone]
    for slot in range(backbones.ion_starts[backbone + 1] - first_ion):
        trace = work.traces[slot]
        chance = extract(lane, backbones.ion_mz[first_ion + slot], elution.first, elution.scans, trace)
        height, cosine, seen = fit_trace(trace, elution) if chance > 0 else (0.0, 0.0, 0.0)
        fits[slot, HEIGHT], fits[slot, COSINE], fits[slot, SEEN] = height, cosine, seen
        fits[slot, CHANCE] = chance
        work.slot_scores[slot] = math.log(1 + height) * cosine if chance > 0 else 0.0
    best, best_fit = backbones.isomer_starts[backbone], 0.0
    for row in range(best, backbones.isomer_starts[backbone + 1]):
        first = backbones.fragment_starts[row]
        dot, energy = 0.0, 1e-9
        for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, backbones.fragment_starts[row + 1])):
            intensity, slot = backbones.fragment_intensity[fragment], backbones.fragment_slot[fragment]
            energy += intensity
            if slot != NO_SLOT:
                dot += work.slot_scores[slot] * math.sqrt(intensity)
        if dot * dot / energy > best_fit:
            best, best_fit = row, dot * dot / energy
    return best

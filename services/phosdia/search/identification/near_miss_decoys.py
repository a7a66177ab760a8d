"""Decoys that are nearly right: an identified peptide with some daltons added to one residue, or taken from it.

Such a decoy meets its parent's peak as an absent peptide meets that of a paralogue, an adduct, an in-source fragment
or another modified form. The ions without the changed residue are there. The others, and the precursor, are not.
"""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble
from phosdia.search.extraction.backbones import Backbones, single_isomers, with_arrays
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification import tunables
from phosdia.search.identification.candidates import Candidates
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.features import describe_peaks
from phosdia.search.learning import squashed

# The masses of peptides cluster at multiples of this (Gay et al. 1999, Electrophoresis 20:3527), so a decoy's ions
# stay where chance matches are as likely as for any peptide.
_PEPTIDE_DALTON = 1.000495
# About the largest change that one residue or one usual modification makes.
_FARTHEST_DALTONS = 100
# The features that a peak's ions give. A decoy has its parent's values in all others.
_OF_IONS = slice(0, F.precursor_mz)
# Holds back the weights of features that say nearly the same.
_RIDGE = 10.0


def near_miss_decoys(
    run: IndexedRun, backbones: Backbones, candidates: Candidates, scores: np.ndarray, confident: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The features of those decoys that would pass for `confident` peaks themselves, and each one's parent."""
    turns = np.arange(min(tunables.NEAR_MISS_DECOYS, tunables.MOST_DECOYS_A_PEAK * len(confident)))
    parents = np.sort(confident)[turns * len(confident) // len(turns)]
    peaks = candidates.peaks.take(parents)
    decoys = shifted_forms(run, backbones, peaks)
    rt_s, mobility = peaks.rt_s.to_numpy(copy=True), peaks.mobility.to_numpy(copy=True)

    def describe(lane: int, part: slice) -> np.ndarray:
        return describe_peaks(run.lanes_around(lane), decoys, turns[part], rt_s[part], mobility[part])[0]

    features = candidates.features[parents]
    features[:, _OF_IONS] = np.concatenate(run.by_lane(peaks.lane.to_numpy(), describe))[:, _OF_IONS]
    would_score = scores[parents] + _changes_of_score(candidates.features, scores, features, parents)
    passing = would_score >= scores[confident].min()
    return features[passing], parents[passing]


def shifted_forms(run: IndexedRun, backbones: Backbones, peaks: pd.DataFrame) -> Backbones:
    """Each peak's isomer, with a random residue changed by a random number of daltons. Its window still isolates it."""
    forms = single_isomers(backbones, peaks.backbone.to_numpy(), peaks.row.to_numpy())
    lengths, draws = np.diff(forms.residue_starts), scramble(np.arange(len(peaks)))
    changed = (draws % lengths.astype(np.uint64)).astype(np.int64)

    edges_mz = np.array([(own.lower_mz, own.upper_mz) for own in run.ranges])[peaks.lane.to_numpy()]
    room = np.abs(edges_mz - forms.mz[:, None]) * forms.charge[:, None] / _PEPTIDE_DALTON
    below, above = np.minimum(room, _FARTHEST_DALTONS).astype(np.int64).T
    steps = (scramble(draws) % np.maximum(below + above, 1).astype(np.uint64)).astype(np.int64) - below
    shift = np.where(steps < 0, steps, steps + 1) * _PEPTIDE_DALTON

    residue_mass = forms.residue_mass.copy()
    residue_mass[forms.residue_starts[:-1] + changed] += shift
    form, span = ragged.owners(forms.fragment_starts), forms.fragment_span
    holds_it = np.where(span > 0, changed[form] < span, changed[form] >= lengths[form] + span)
    ion_mz = forms.fragment_mz + holds_it * shift[form] / forms.fragment_charge
    return with_arrays(
        forms,
        mz=forms.mz + shift / forms.charge,
        residue_mass=residue_mass,
        fragment_mz=ion_mz,
        ion_mz=ion_mz,
    )


def _changes_of_score(
    features: np.ndarray, scores: np.ndarray, of_decoys: np.ndarray, parents: np.ndarray
) -> np.ndarray:
    """The linear `scores` come from one model for each fold. Least squares gives the mean of those models."""
    sample = np.arange(0, len(features), len(features) // tunables.MOST_LINEAR_EXAMPLES + 1)
    design = squashed(np.concatenate([features[sample], features[parents], of_decoys]))
    known, before, after = np.split(design, [len(sample), len(sample) + len(parents)])
    weights = np.linalg.solve(known.T @ known + _RIDGE * np.eye(design.shape[1]), known.T @ scores[sample])
    return (after - before) @ weights

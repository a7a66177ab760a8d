"""The quantities of samples that were split into fractions, each of which was measured as a run.

    quantity[p, s] = sum over the fractions f of factor[s, f] * x[p, s, f]        for the precursor p in the sample s

Different fractions hold different peptides, so their runs cannot be normalised against each other. The factors come
from MaxLFQ's delayed normalisation (Cox et al. 2014) instead: they are those that make the sums agree best between
the samples. Repeated runs of one fraction are averaged.

The constants are judgements.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia.formats.accounting import counted, listed
from phosdia.quantification.normalisation import (
    ANCHOR_SHARES,
    FEWEST_ANCHORS,
    Normalisation,
    are_common,
    are_steady,
    loading_offsets,
    note_unnormalised,
)

log = logging.getLogger(__name__)

# Gauss-Newton steps for each choice of anchors. No step changes a factor by more than e to the power of _LONGEST_STEP.
_STEPS, _LONGEST_STEP = 4, 1.0
# A factor is drawn to the mean of its sample's as by this many precursors, which settles those of empty fractions.
_RIDGE = 0.05
# More anchors than this are thinned evenly, which bounds the time.
_MOST_ANCHORS = 20_000
# A sample that lacks a fraction has no quantity for a precursor of which the other samples have more than this there.
_MOST_LOST = 0.1


@dataclass(frozen=True)
class Fractions:
    """For each run, the number of its `sample` and the name of its `fraction`, which is empty for a whole sample."""

    sample: np.ndarray
    fraction: np.ndarray
    sample_names: Sequence[str]

    def summed(self, values: np.ndarray, normalisation: Normalisation) -> np.ndarray:
        """From quantities by run, not normalised, to quantities by sample. NaN is missing in both."""
        parts = self._with_repeats_averaged(values)
        sums = self._sums(parts)
        is_incomplete = self._incomplete(parts, sums)
        if normalisation != "none":
            sums = self._sums(parts * self._factors(parts, np.where(is_incomplete, np.nan, sums)))
        sums[is_incomplete] = np.nan
        logs = np.log2(sums)
        note_unnormalised(logs, normalisation, self.sample_names, "sample")
        offsets = loading_offsets(logs, normalisation)
        return sums / 2 ** np.array([curve.y[0] for curve in offsets], sums.dtype)

    def _runs_of(self, sample: int) -> np.ndarray:
        return np.flatnonzero(self.sample == sample)

    def _with_repeats_averaged(self, values: np.ndarray) -> np.ndarray:
        """What each run adds to its sample: its quantity over the number of its fraction's runs that have one, or 0."""
        parts = np.where(values > 0, values, 0)
        for runs in pd.Series(self.sample).groupby([self.sample, self.fraction]).indices.values():
            parts[:, runs] /= np.maximum((parts[:, runs] > 0).sum(axis=1, keepdims=True), 1)
        return parts

    def _sums(self, parts: np.ndarray) -> np.ndarray:
        sums = np.column_stack(
            [parts[:, self._runs_of(s)].sum(axis=1) for s in range(len(self.sample_names))]
        )
        return np.where(sums > 0, sums, np.nan)

    def _incomplete(self, parts: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """The sums that are too low, because their sample lacks a fraction that half of the samples have."""
        held = pd.crosstab(self.sample, self.fraction) > 0
        held = held[~held[""]] if "" in held else held
        lost = np.zeros_like(sums)
        for fraction in held.columns[held.mean() >= 0.5]:
            lacking = held.index[~held[fraction] & (held.sum(axis=1) < held.sum(axis=1).max())]
            if len(lacking):
                total = np.nansum(sums[:, held.index[held[fraction]]], axis=1)
                share = parts[:, self.fraction == fraction].sum(axis=1) / np.where(total > 0, total, 1)
                lost[:, lacking] += share[:, None]
        is_incomplete = (lost > _MOST_LOST) & np.isfinite(sums)
        if (lost > 0).any():
            log.warning(
                "Some fractions are missing from %s. Left out %s there, of which other samples have over %d%% in "
                "those fractions.",
                listed([self.sample_names[int(own)] for own in np.flatnonzero((lost > 0).any(axis=0))]),
                counted(int(is_incomplete.sum()), "quantity"),
                100 * _MOST_LOST,
            )
        return is_incomplete

    def _factors(self, parts: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """The factor for each run that minimises the anchors' sum of (ln quantity[p, s] - its mean over samples)^2.

        The derivative of ln quantity by a run's log factor is the run's share of the sum.
        """
        rows = np.flatnonzero(are_common(sums))
        rows = rows[:: len(rows) // _MOST_ANCHORS + 1]
        parts, is_known, log_factors = parts[rows], np.isfinite(sums[rows]), np.zeros(len(self.sample))
        for anchor_share in np.repeat(ANCHOR_SHARES, _STEPS) if len(rows) else []:
            scaled = parts * np.exp(log_factors)
            totals = np.where(is_known, self._sums(scaled), np.nan)
            deviation = np.log(totals) - np.nanmean(np.log(totals), axis=1, keepdims=True)
            is_anchor = is_known & are_steady(deviation, anchor_share)[:, None]
            for sample in np.flatnonzero(is_anchor.sum(axis=0) >= FEWEST_ANCHORS):
                runs, anchors = self._runs_of(int(sample)), is_anchor[:, sample]
                shares = scaled[np.ix_(anchors, runs)] / totals[anchors, sample, None]
                spread = log_factors[runs] - log_factors[runs].mean()
                step = np.linalg.solve(
                    shares.T @ shares + _RIDGE * np.eye(len(runs)),
                    shares.T @ deviation[anchors, sample] + _RIDGE * spread,
                )
                log_factors[runs] -= np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            # Scaling one fraction in all samples alike would hardly change their agreement, so its mean is held.
            log_factors -= pd.Series(log_factors).groupby(self.fraction).transform("mean").to_numpy()
        return np.exp(log_factors).astype(parts.dtype)

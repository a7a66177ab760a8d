"""How much an ion's trace speaks for that ion being real, learned from the run itself.

Ions that every isomer shares are real wherever the identification is. Each is paired with a decoy ion: the same
ion at the m/z that it has in another peptide. A wrong isomer's ion is such a one, since it too has a mass that residues
add up to. As there are as many of either, the log odds of a classifier that tells them apart are the log likelihood
ratio of any observation, absence included, given how high the ion was expected to be (density ratio estimation;
Sugiyama, Suzuki and Kanamori 2012). The classifier corrects `simple_log_odds`.

Heights are in units of the run's noise floor.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phosdia.chemistry.fingerprints import scramble
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.learning import Boosted, fit_boosted
from phosdia.search.localisation import tunables
from phosdia.search.localisation.foreign_ions import ForeignIons
from phosdia.search.localisation.lattice import KINDS, Ions

# What is expected of an ion is rounded to classes, so that the many ions without a trace can be weighed in groups.
_CLASSES, _CLASSES_AN_E_FOLD = 64, 3
_RESIDUES_A_CLASS, _LONGEST_CLASSED = 3, 20
# Added to heights before their logarithms are taken, since either can be zero.
_BASE_HEIGHT_OFFSET, _ION_HEIGHT_OFFSET = 0.8, 0.05
_IONS_AT_ONCE = 1 << 16


class _Expectation(NamedTuple):
    """What is known of ions before their traces are looked at, as whole numbers under _CLASSES."""

    base_height: np.ndarray  # the class of the log height of the spectrum's base peak
    intensity: np.ndarray  # the class of the log library intensity; 0 if the library omits the ion
    kind: np.ndarray  # its terminus, charge and loss
    length: np.ndarray  # the class of its ordinal


class Weighed(NamedTuple):
    """By ion."""

    log_odds: np.ndarray
    height: np.ndarray
    lag: np.ndarray  # as in `Measure`


class IonOdds:
    def __init__(
        self, peaks: AcceptedPeaks, foreign: ForeignIons, certain: Ions, expected: np.ndarray
    ) -> None:
        """Learns from the `certain` ions. `expected` is the library intensity by node and kind."""
        self._peaks, self._foreign = peaks, foreign
        self._trees: Boosted | None = None
        draws = scramble(np.arange(len(certain.mz)))
        alike = certain.ordinal.astype(int) * KINDS + certain.kind
        decoys = replace(certain, mz=np.empty_like(certain.mz))
        decoys.mz[np.argsort(alike, kind="stable")] = certain.mz[np.lexsort((draws, alike))]
        is_paired = np.abs(decoys.mz - certain.mz) > tunables.SAME_ION_MZ
        is_sampled = draws % np.uint64(tunables.TRACELESS_THINNING) == 0

        def examples(ions: Ions) -> tuple[np.ndarray, np.ndarray]:
            measures = peaks.measure(ions.peak, ions.mz, ions.charge)
            kept = np.flatnonzero(((measures[:, M.height] > 0) | is_sampled) & is_paired)
            return self._features(peaks, ions.take(kept), measures[kept], expected)

        of_real, of_decoys = examples(certain), examples(decoys)
        features, baseline = (np.concatenate(both) for both in zip(of_real, of_decoys))
        if len(features) >= tunables.FEWEST_EXAMPLES:
            self._trees = fit_boosted(
                features,
                is_positive=np.arange(len(features)) < len(of_real[0]),
                baseline=baseline,
                trees=tunables.TREES,
                depth=tunables.TREE_DEPTH,
                rate=tunables.LEARNING_RATE,
            )

    @property
    def is_learned(self) -> bool:
        """False if the run had too few ions, so that the odds are those of the simple model."""
        return self._trees is not None

    def __call__(self, ions: Ions, expected: np.ndarray, at: AcceptedPeaks | None = None) -> Weighed:
        """`at` has the same peaks at other times."""
        peaks = self._peaks if at is None else at
        measures = peaks.measure(ions.peak, ions.mz, ions.charge)
        height, lag = measures[:, M.height].copy(), measures[:, M.lag].copy()
        weighed, weighed_as = self._distinct(peaks, ions, height > 0, expected)
        features, simple = self._features(peaks, ions.take(weighed), measures[weighed], expected)
        if trees := self._trees:
            parts, threads = chunks(len(features), _IONS_AT_ONCE), self._peaks.run.threads
            learned = thread_map(lambda part: trees(features[part], simple[part]), parts, threads)
            return Weighed(np.concatenate(learned)[weighed_as], height, lag)
        # The simple model does not know that faint ions follow a tall peak at any m/z.
        prominence = height / (tunables.FAINT_ION_SHARE * peaks.heights[ions.peak] + 1e-6)
        log_odds = simple[weighed_as]
        return Weighed(np.minimum(log_odds, log_odds * np.minimum(prominence, 1)), height, lag)

    def _distinct(
        self, peaks: AcceptedPeaks, ions: Ions, has_trace: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ions that need weighing, and for every ion the one among those that stands for it.

        Ions without a trace differ only in what was expected of them.
        """
        expectation = self._expectation(peaks, ions, expected)
        classes = np.ravel_multi_index(expectation, (_CLASSES,) * len(expectation))
        traced, traceless = np.flatnonzero(has_trace), np.flatnonzero(~has_trace)
        _, firsts, alike = np.unique(classes[traceless], return_index=True, return_inverse=True)
        stands_for = np.empty(len(has_trace), np.int64)
        stands_for[traced], stands_for[traceless] = np.arange(len(traced)), len(traced) + alike
        return np.append(traced, traceless[firsts]), stands_for

    def _expectation(self, peaks: AcceptedPeaks, ions: Ions, expected: np.ndarray) -> _Expectation:
        log_base_height = np.log(peaks.heights[ions.peak] + _BASE_HEIGHT_OFFSET)
        intensity = np.maximum(expected[ions.node, ions.kind], tunables.UNLISTED_INTENSITY)
        log_intensity = np.log(intensity / tunables.UNLISTED_INTENSITY)
        return _Expectation(
            base_height=np.clip(log_base_height * _CLASSES_AN_E_FOLD + 1, 0, _CLASSES - 1).astype(np.uint8),
            intensity=np.rint(log_intensity * _CLASSES_AN_E_FOLD).astype(np.uint8),
            kind=ions.kind,
            length=np.minimum(ions.ordinal, _LONGEST_CLASSED) // _RESIDUES_A_CLASS,
        )

    def _features(
        self, peaks: AcceptedPeaks, ions: Ions, measures: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The classifier's features, and the simple log odds that it starts from."""
        expectation = self._expectation(peaks, ions, expected)
        # The middle of each class.
        log_base_height = (expectation.base_height.astype(np.float32) - 0.5) / _CLASSES_AN_E_FOLD
        log_expected = (
            log_base_height
            + expectation.intensity.astype(np.float32) / _CLASSES_AN_E_FOLD
            + np.log(np.float32(tunables.UNLISTED_INTENSITY))
        )
        log_height = np.log(measures[:, M.height] + _ION_HEIGHT_OFFSET)
        traced, foreign = np.flatnonzero(measures[:, M.height]), np.zeros(len(measures), np.float32)
        own = ions.peak[traced]
        foreign[traced] = (
            self._foreign.heights(own, ions.mz[traced], peaks.rt_s[own]) / measures[traced, M.height]
        )
        features = [
            *expectation,
            log_expected,  # the height that the library and the base peak imply
            log_height,  # the height of its trace, fitted to the peak's profile
            log_height - log_expected,  # how far it exceeds what was expected
            log_height - log_base_height,  # its intensity in the measured spectrum
            ions.loss,  # none, H3PO4 or water
            ions.charge,  # 1 or 2
            measures[:, M.cosine],  # how well its trace follows the profile
            measures[:, M.seen],  # the share of the profile in which it has a centroid
            measures[:, M.log_odds],  # that its centroids are an eluting ion's, against chance
            measures[:, M.log_chance],  # of a stray centroid at this m/z and time
            measures[:, M.mass_misfit],  # its centroids' mass error, in standard deviations
            measures[:, M.mass_bias],  # and how surely they all err to one side
            measures[:, M.lag],  # how much later than the profile it elutes
            measures[:, M.shape_misfit],  # how far its trace is from the profile, against ion counting
            foreign,  # the part of its height that other accepted peptides account for
            measures[:, M.heavy_log_odds],  # the log odds of its next isotope
            measures[:, M.light_ratio],  # near 1 if it is itself another ion's isotope
        ]
        return np.column_stack(features).astype(np.float32, copy=False), simple_log_odds(
            log_expected, measures
        )


def simple_log_odds(log_expected: np.ndarray, measures: np.ndarray) -> np.ndarray:
    """A mixture: a real ion is detected with the probability d, or else leaves what chance leaves.

        log odds = ln(1 - d + d L)
        d        = LEAST_DETECTION + DETECTION_RANGE e^2 / (1 + e^2),   for an ion expected at the height e
        ln L     = x / (1 + x / MOST_TRACE_LOG_ODDS),                   for a trace with the log odds x >= 0

    L is 0 without a trace. So a missing ion counts against its node, the more the taller it should have been.
    """
    detection = tunables.LEAST_DETECTION + tunables.DETECTION_RANGE / (1 + np.exp(-2 * log_expected))
    of_trace = np.maximum(measures[:, M.log_odds], 0)
    levelled = of_trace / (1 + of_trace / tunables.MOST_TRACE_LOG_ODDS)
    likelihood_ratio = np.where(measures[:, M.height] > 0, np.exp(levelled), 0)
    return np.log(1 - detection + detection * likelihood_ratio).astype(np.float32)

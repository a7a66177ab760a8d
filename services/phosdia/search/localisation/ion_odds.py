"""How much an ion's trace speaks for that ion being real, learned from the run itself.

Ions that every isomer shares are real wherever the identification is. Each is paired with a ghost: the same
ion at an m/z that no ion has. A classifier that tells the two apart gives the log likelihood ratio of any
observation, absence included, given how high the ion was expected to be.
"""

from dataclasses import replace

import numpy as np

from phosdia.chemistry.fingerprints import scramble
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.learning import fit_boosted
from phosdia.search.localisation.lattice import Ions

# No neutral loss weighs this, and it keeps the mass defect of a peptide ion.
_GHOST_SHIFT = 11.0055
_UNLISTED_INTENSITY = 0.02
# Most ions leave no trace. Thinning those alike among real ones and ghosts keeps their ratio.
_THINNING = 6
_FEWEST_EXAMPLES = 2000
_HAZE = 0.1  # of the base peak
_OBSERVED = [M.cosine, M.seen, M.log_odds, M.log_chance, M.mass_misfit, M.heavy_log_odds, M.light_ratio]


class IonOdds:
    def __init__(self, peaks: AcceptedPeaks, certain: Ions, expected: np.ndarray) -> None:
        """`expected` is the library intensity by node and kind."""
        self._peaks, self._trees = peaks, None
        draws = scramble(np.arange(len(certain.mz)))
        shift = np.where(draws >> np.uint64(63), _GHOST_SHIFT, -_GHOST_SHIFT) / certain.charge
        ghosts = replace(certain, mz=(certain.mz + shift).astype(np.float32))
        examples = []
        for ions in (certain, ghosts):
            measures = peaks.measure(ions.peak, ions.mz, ions.charge)
            kept = np.flatnonzero((measures[:, M.height] > 0) | (draws % np.uint64(_THINNING) == 0))
            examples.append(self._inputs(ions.take(kept), measures[kept], expected))
        features, baseline = (np.concatenate(values) for values in zip(*examples))
        if len(features) >= _FEWEST_EXAMPLES:
            is_real = np.arange(len(features)) < len(examples[0][0])
            self._trees = fit_boosted(features, is_real, baseline, trees=50, depth=5, rate=0.2)

    @property
    def is_learned(self) -> bool:
        """False if the run had too few ions, so that the odds are those of a simple model."""
        return self._trees is not None

    def __call__(self, ions: Ions, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each ion's log odds and height."""
        measures = self._peaks.measure(ions.peak, ions.mz, ions.charge)
        # Ions without a trace differ only in their context, which takes few values.
        context = self._context(ions, expected)
        keys = np.ravel_multi_index(context.T, (64,) * context.shape[1])
        keys = np.where(measures[:, M.height] > 0, -1 - np.arange(len(keys)), keys)
        _, distinct, index = np.unique(keys, return_index=True, return_inverse=True)
        features, odds = self._inputs(ions.take(distinct), measures[distinct], expected)
        if trees := self._trees:
            parts, threads = chunks(len(features), 1 << 16), self._peaks.run.threads
            odds = np.concatenate(thread_map(lambda part: trees(features[part], odds[part]), parts, threads))
            return odds[index], measures[:, M.height]
        # Unlearned odds do not know that a tall peak brings a haze of faint ions that follow it, at any m/z.
        prominence = measures[:, M.height] / (_HAZE * self._peaks.heights[ions.peak] + 1e-6)
        return np.minimum(odds[index], odds[index] * np.minimum(prominence, 1)), measures[:, M.height]

    def _context(self, ions: Ions, expected: np.ndarray) -> np.ndarray:
        """Small whole numbers: log base height, log library intensity, kind and ordinal."""
        intensity = np.maximum(expected[ions.node, ions.kind], _UNLISTED_INTENSITY)
        base = np.clip(np.log(self._peaks.heights + 0.8) * 3 + 1, 0, 63).astype(np.uint8)[ions.peak]
        listed = np.rint(np.log(intensity / _UNLISTED_INTENSITY) * 3).astype(np.uint8)
        return np.column_stack([base, listed, ions.kind, np.minimum(ions.ordinal, 20) // 3])

    def _inputs(
        self, ions: Ions, measures: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The classifier's features, and the log odds that it starts from."""
        context = self._context(ions, expected).astype(np.float32)
        log_base = (context[:, 0] - 0.5) / 3
        log_expected = log_base + context[:, 1] / 3 + np.log(np.float32(_UNLISTED_INTENSITY))
        log_height = np.log(measures[:, M.height] + 0.05)
        detection = 0.03 + 0.77 / (1 + np.exp(-2 * log_expected))
        odds = np.maximum(measures[:, M.log_odds], 0)
        surprise = np.where(measures[:, M.height] > 0, np.exp(odds / (1 + odds / 6)), 0)
        baseline = np.log(1 - detection + detection * surprise).astype(np.float32)
        derived = [
            log_expected,
            log_height,
            log_height - log_expected,
            log_height - log_base,
            ions.kind % 3,
            ions.charge,
        ]
        return np.column_stack([context, *derived, measures[:, _OBSERVED]]).astype(np.float32), baseline

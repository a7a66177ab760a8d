"""Sweep a run for a space's pairs, a lane at a time: sketch each, match it, and sieve the best matches."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.formats.search_space import Pairs
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.backbones import Backbones, group_backbones
from phosdia.search.extraction.expected_mobility import Expected
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.extraction.lanes import gated
from phosdia.search.identification.mobility_features import centre_peaks
from phosdia.search.identification.sieve import sieve_peaks
from phosdia.search.screen import tunables
from phosdia.search.screen.ion_map import (
    IonMap,
    Matches,
    Placed,
    irt_reach,
    map_mobilities,
    match,
    paint,
    place,
)
from phosdia.search.screen.sketches import Sketcher, Sketches, ion_charges

# The best share is taken of each block, so matches compete with those of the same charge, phosphates and nearly m/z.
_PAIRS_A_BLOCK = 8192
# A lane with mobility has too many maps to keep, so they are painted again for every so many blocks, of 6 MB each.
_BLOCKS_AT_ONCE = 32
_KEPT_OF_SIEVED = 1 / 3


def pairs_of_lane(run: IndexedRun, sketcher: Sketcher, lane: int) -> list[np.ndarray]:
    own, shift_mz = run.ranges[lane], run.pieces[lane].shift_mz
    return list(sketcher.space.pairs_within(own.lower_mz + shift_mz.min(), own.upper_mz + shift_mz.max()))


def sweep(
    run: IndexedRun,
    sketcher: Sketcher,
    *,
    is_wanted: Callable[[Pairs], np.ndarray],
    effort: tunables.Effort,
    report: Callable[[float], None],
) -> pd.DataFrame:
    """The best peak of the most promising targets and decoys: `pair`, `decoy` and `score`."""
    done, no_pairs = itertools.count(), np.zeros(0, np.int64)
    no_backbones = group_backbones(sketcher.library(Pairs.numbered(no_pairs)))[0]

    def blocks_of(lane: int) -> list[np.ndarray]:
        classes = [own[is_wanted(Pairs.numbered(own))] for own in pairs_of_lane(run, sketcher, lane)]
        return [own[part] for own in classes if len(own) for part in chunks(len(own), _PAIRS_A_BLOCK)]

    pairs = sum(len(block) for lane in range(len(run.lanes)) for block in blocks_of(lane))
    share = max(effort.share, effort.fewest / max(2 * pairs, 1))

    def sweep_lane(lane: int) -> list[pd.DataFrame]:
        report(next(done) / len(run.lanes))
        numbers, mobilities, peaks = blocks_of(lane), map_mobilities(run.lanes[lane]).tolist(), []

        @functools.lru_cache(1)
        def painted(number: int) -> IonMap:
            return paint(gated(run.lanes[lane], mobilities[number]), run.calibration)

        for batch in chunks(len(numbers), _BLOCKS_AT_ONCE if len(mobilities) > 1 else 1):
            blocks = [_Block(run, lane, sketcher, own) for own in numbers[batch]]
            for (number, mobility), block in itertools.product(enumerate(mobilities), blocks):
                if block.may_lie_at(mobility):
                    block.meet(painted(number), mobility)
            peaks += [block.sieved(share, no_backbones) for block in blocks]
        return peaks

    lanes = thread_map(sweep_lane, range(len(run.lanes)), min(run.threads, tunables.MOST_MAPS_AT_ONCE))
    nothing = pd.DataFrame({"pair": no_pairs, "decoy": np.zeros(0, bool), "score": np.zeros(0, np.float32)})
    return pd.concat([nothing, *itertools.chain.from_iterable(lanes)], ignore_index=True)


class _Block:
    """Some pairs of one lane, and each target's and decoy's best match in the maps that it has met."""

    def __init__(self, run: IndexedRun, lane: int, sketcher: Sketcher, numbers: np.ndarray) -> None:
        self._run, self._lane, self._numbers = run, lane, numbers
        pairs, calibration, reach = Pairs.numbered(numbers), run.calibration, irt_reach(run.calibration)
        first_irt, last_irt = (calibration.irt_at or np.zeros_like)(run.lanes[lane].rt_s[[0, -1]])
        self._sketches = sketcher.sketch(pairs, (float(first_irt - reach), float(last_irt + reach)))
        self._mz, self._charge = np.tile(sketcher.space.mz(pairs), 2), np.tile(pairs.charge, 2)
        self._mobility = np.full(len(self._mz), np.nan)
        self._expected = calibration.mobility.expect(self._mz, self._charge, listed=self._mobility)
        self._best = Matches(*np.full((3, len(self._mz)), -np.inf, np.float32))
        self._placed: Placed | None = None

    def may_lie_at(self, mobility: float) -> bool:
        """The pairs are of one charge and nearly one m/z, so they meet a map together."""
        return np.abs(self._expected.errors(np.array(mobility))).min() <= tunables.MOBILITY_REACH_SIGMAS

    def meet(self, ion_map: IonMap, mobility: float) -> None:
        calibration = self._run.calibration
        self._placed = self._placed or place(ion_map, self._sketches, calibration)
        handicaps = tunables.MATCH_IRT_WEIGHT * self._expected.errors(np.array(mobility)) ** 2
        self._mobility[match(ion_map, self._placed, calibration, handicaps, self._best)] = mobility

    def sieved(self, share: float, no_backbones: Backbones) -> pd.DataFrame:
        lane, survey = self._run.lanes[self._lane], self._run.surveys[self._lane]
        best = _best_share(self._best.score, share)
        backbones = _as_backbones(no_backbones, self._sketches, best, self._mz[best], self._charge[best])
        peaks = (backbones, np.arange(len(best)), self._best.rt_s[best].astype(float))
        mobility = self._mobility[best]
        if len(lane.mobilities):
            mobility = centre_peaks(lane, *peaks, mobility)
        scores = sieve_peaks(lane, survey, *peaks, mobility)
        scores += tunables.MATCH_WEIGHT * self._best.score[best]
        scores -= tunables.IRT_MISFIT_WEIGHT * np.log1p(self._best.irt_error[best] ** 2 / 3)
        scores -= tunables.IRT_MISFIT_WEIGHT * Expected(*(own[best] for own in self._expected)).misfits(
            mobility
        )
        kept, count = _best_share(scores, _KEPT_OF_SIEVED), len(self._numbers)
        rows = best[kept]
        return pd.DataFrame(
            {"pair": self._numbers[rows % count], "decoy": rows >= count, "score": scores[kept]}
        )


def _best_share(scores: np.ndarray, share: float) -> np.ndarray:
    """Ties stand or fall together, since their order would favour the targets."""
    if not len(scores):
        return np.zeros(0, np.int64)
    count = min(int(share * len(scores)) + 1, len(scores))
    return np.flatnonzero((scores >= np.partition(scores, -count)[-count]) & np.isfinite(scores))


def _as_backbones(
    empty: Backbones, sketches: Sketches, rows: np.ndarray, mz: np.ndarray, charge: np.ndarray
) -> Backbones:
    """With no more than the sieve reads. The arrays are read-only like a library's, or it would be compiled again."""
    strength = sketches.strength[rows]
    is_ion = strength > 0
    arrays = {
        "mz": mz,
        "charge": charge.astype(np.uint8),
        "ion_starts": ragged.starts_of(is_ion.sum(axis=1)),
        "ion_mz": sketches.mz[rows][is_ion],
        "ion_charge": ion_charges(sketches.kind[rows][is_ion]),
        "ion_intensity": np.square(strength[is_ion]),
    }
    for values in arrays.values():
        values.flags.writeable = False
    return empty._replace(**arrays)

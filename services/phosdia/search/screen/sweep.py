"""Sweep a run for a space's pairs, a lane at a time: sketch each, match it, and sieve the best matches."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.formats.search_space import Pairs
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.backbones import Backbones, group_backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.sieve import sieve_peaks
from phosdia.search.screen import tunables
from phosdia.search.screen.ion_map import IonMap, irt_reach, match, paint
from phosdia.search.screen.sketches import Sketcher, Sketches, ion_charges

# The best share is taken of each block, so matches compete with those of the same charge, phosphates and nearly m/z.
_PAIRS_A_BLOCK = 8192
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
        if not (blocks := blocks_of(lane)):
            return []
        ion_map = paint(run.lanes[lane], run.calibration)
        return [_sweep_block(run, lane, ion_map, sketcher, block, share, no_backbones) for block in blocks]

    lanes = thread_map(sweep_lane, range(len(run.lanes)), min(run.threads, tunables.MOST_MAPS_AT_ONCE))
    nothing = pd.DataFrame({"pair": no_pairs, "decoy": np.zeros(0, bool), "score": np.zeros(0, np.float32)})
    return pd.concat([nothing, *itertools.chain.from_iterable(lanes)], ignore_index=True)


def _sweep_block(
    run: IndexedRun,
    lane: int,
    ion_map: IonMap,
    sketcher: Sketcher,
    numbers: np.ndarray,
    share: float,
    no_backbones: Backbones,
) -> pd.DataFrame:
    reach = irt_reach(run.calibration)
    irt_range = float(ion_map.irt[0] - reach), float(ion_map.irt[-1] + reach)
    sketches = sketcher.sketch(Pairs.numbered(numbers), irt_range)
    matches = match(ion_map, sketches, run.calibration)
    best = _best_share(matches.score, share)
    pairs = Pairs.numbered(numbers[best % len(numbers)])
    backbones = _as_backbones(no_backbones, sketches, best, sketcher.space.mz(pairs), pairs.charge)
    rt_s = matches.rt_s[best].astype(float)
    scores = sieve_peaks(
        run.lanes[lane], run.surveys[lane], backbones, np.arange(len(best)), rt_s, np.full(len(best), np.nan)
    )
    scores += tunables.MATCH_WEIGHT * matches.score[best]
    scores -= tunables.IRT_MISFIT_WEIGHT * np.log1p(matches.irt_error[best] ** 2 / 3)
    kept = _best_share(scores, _KEPT_OF_SIEVED)
    rows = best[kept]
    return pd.DataFrame(
        {"pair": numbers[rows % len(numbers)], "decoy": rows >= len(numbers), "score": scores[kept]}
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

"""Whether each run agrees with its replicates: the runs that are mislabelled, noisy or on another scale.

The constants are judgements, checked on subsets of the nocodazole data: see docs/methods/quality.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia.quantification.normalisation import are_common, loading_offsets
from phosdia.statistics.report.outliers import FEWEST_RUNS, standing_out

# Sites are thinned evenly to the first number, to bound the time. Two runs are compared if they share the second.
_MOST_SITES, _FEWEST_SITES = 4000, 10
# From this size on, one run hardly moves its condition's median, and is compared with that.
_LARGE_CONDITION = 12
# A noisy run is further from its replicates than they are from theirs: by the first factor and the excess in log2,
# or by the second factor. The worst sound triplicate of the nocodazole data has a factor of 2 and an excess of 0.17.
_NOISY_FACTORS, _NOISY_EXCESS = (1.5, 2.2), 0.2
# With n sites, the logarithm of the factor must also exceed this over the root of n, which chance does not.
_CHANCE = 4.0
# A run is on another scale if its typical site is this far from its replicates', in log2.
_SHIFT = 1.0
# A marker is a site at which two conditions' medians differ by this much in log2, by this many times the typical
# distance between replicates, and by this many times the sum of the site's own median deviations in the two.
_MARKER_LOG2, _MARKER_DISTANCES, _MARKER_DEVIATIONS = 0.5, 3.0, 3.0
# A run's label is doubted only on this many markers, and on this share of the sites: stray values make a few.
_FEWEST_MARKERS, _LEAST_MARKER_SHARE = 4, 0.02
# The median marker must clear the least gap by this factor. Those that arise among the runs of one condition of the
# nocodazole data, split in two, clear it by up to 1.37.
_MARKER_CLEARANCE = 1.4
# It is doubted if the run is nearer to the other condition at this share of the markers, and at the typical marker
# has gone this much of the way there. A run that lies between two conditions is not doubted.
_MISLABELLED_SHARE, _MISLABELLED_WAY = 0.85, 0.75
# Conditions and blocks are fitted in turn: by means, which converge, and then by medians, which resist a bad run.
_ROUNDS_OF_MEANS, _ROUNDS_OF_MEDIANS = 12, 2


@dataclass(frozen=True)
class Agreement:
    """`scatter` is each run's distance from its replicates in log2, or NaN. A finding is a run and a clause."""

    scatter: np.ndarray
    findings: list[tuple[str, str]]


def agreement(values: np.ndarray, design: pd.DataFrame) -> Agreement:
    """`values` has a column for each row of the `design`."""
    logs = values[are_common(values)]
    logs = np.log2(logs[:: len(logs) // _MOST_SITES + 1], dtype=float)
    if len(logs) < _FEWEST_SITES:
        return Agreement(scatter=np.full(len(design), np.nan), findings=[])
    design = design.reset_index(drop=True)
    offsets = pd.Series([curve.y[0] for curve in loading_offsets(logs, "median")])
    unpaired = _without_blocks(logs - offsets.to_numpy(), design, ["batch"])
    paired = _without_blocks(unpaired, design, ["batch", "pair"]) if design.pair.nunique() > 1 else unpaired
    scatter = _scatter(paired, design)

    resembled = _mislabelled(unpaired, design)
    if paired is not unpaired and not resembled:
        resembled = _mislabelled(paired, design)
    resembled = resembled or _crossed_duplicates(paired, design)
    findings = [
        (
            run,
            f"resembles {other} more than its own condition, {design.condition[run]}, and may be mislabelled",
        )
        for run, other in resembled.items()
    ]
    rest = design.drop(index=list(resembled))
    noisy = set(_noisy(_without_blocks(unpaired[:, rest.index], rest, ["pair"]), rest))
    if paired is not unpaired and noisy:
        # Taking out a pair's effect spreads one run's noise over the pair. Before that, only the culprit has it.
        before = _scatter(unpaired, design) ** 2
        is_culprit = before - before.groupby(design.pair).transform("min") > scatter**2
        noisy = {
            run for run in noisy if is_culprit[run] or not is_culprit[design.pair == design.pair[run]].any()
        }
    findings += [(run, "disagrees with its replicates") for run in sorted(noisy)]
    findings += _shifted(offsets[rest.index], rest.condition)
    return Agreement(scatter=scatter.to_numpy(), findings=[(design.run[run], text) for run, text in findings])


def _without_blocks(logs: np.ndarray, design: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Less the effects of batches or pairs, as in the tests. A value that is alone in its block becomes missing."""
    blocks = [design[name].to_numpy() for name in names if design[name].nunique() > 1]
    if not blocks:
        return logs
    rest, condition = pd.DataFrame(logs.T), design.condition.to_numpy()
    for block in blocks:
        rest = rest.where(rest.groupby(block).transform("count") > 1)
    for centre in ["mean"] * _ROUNDS_OF_MEANS + ["median"] * _ROUNDS_OF_MEDIANS:
        for block in blocks:
            residuals = rest - rest.groupby(condition).transform(centre)
            rest = rest - residuals.groupby(block).transform(centre)
    return rest.to_numpy().T


def _distances(run: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The mean absolute difference between one run and each of `others`, over the sites that they share."""
    differences = np.abs(others - run[:, None])
    is_known = np.isfinite(differences).sum(axis=0) >= _FEWEST_SITES
    return np.where(is_known, np.nanmean(differences, axis=0), np.nan)


def _scatter(logs: np.ndarray, design: pd.DataFrame) -> pd.Series:
    """The lower median of each run's distances to its replicates, so that one bad run of three taints no other.

    Repeated runs of the run's own sample are too alike to count, unless the condition has no other.
    """
    scatter = np.full(len(design), np.nan)
    sample = (
        design.batch + "\t" + design.pair + "\t" + design.replicate.where(design.replicate != "", design.run)
    ).to_numpy()
    for runs in design.groupby("condition").indices.values():
        if len(runs) >= _LARGE_CONDITION:
            # Two runs are further apart than one is from the truth, by the root of 2.
            scatter[runs] = np.sqrt(2) * _distances(_medians(logs[:, runs]), logs[:, runs])
            continue
        for run in runs:
            others = runs[sample[runs] != sample[run]] if len(set(sample[runs])) > 1 else runs[runs != run]
            if np.isfinite(distances := _distances(logs[:, run], logs[:, others])).any():
                scatter[run] = np.nanquantile(distances, 0.5, method="lower")
    return pd.Series(scatter, design.index)


def _noisy(logs: np.ndarray, design: pd.DataFrame) -> Iterator[int]:
    """Conditions differ in how much they vary, so a run must stand out within its own."""
    scatter = _scatter(logs, design)
    for runs in design.groupby("condition").indices.values():
        own, outside = scatter.iloc[runs], np.delete(np.arange(len(design)), runs)
        elsewhere = scatter.iloc[outside].median()
        if len(found := standing_out(np.log(own[own > 0]), _noisy_margin(own.median(), len(logs)))):
            yield from found
        elif len(runs) <= FEWEST_RUNS and np.log(own.min() / elsewhere) > _noisy_margin(elsewhere, len(logs)):
            # No two of these runs agree. Noise adds to a run's squared distance from the other conditions too.
            far = np.array([np.nanmedian(_distances(logs[:, run], logs[:, outside])) for run in runs]) ** 2
            is_noisy = far - far.min() > own.to_numpy() ** 2 / 4
            yield from own.index[is_noisy]


def _noisy_margin(typical: float, sites: int) -> float:
    """The logarithm of the factor by which a noisy run's scatter exceeds the `typical` one."""
    factor = np.clip(1 + _NOISY_EXCESS / np.fmax(typical, 1e-9), *_NOISY_FACTORS)
    return float(max(np.log(factor), _CHANCE / np.sqrt(sites)))


def _shifted(offsets: pd.Series, condition: pd.Series) -> list[tuple[int, str]]:
    """Only quantities that were not normalised, or badly, can be. A small condition is set against all runs."""
    own = offsets.groupby(condition)
    shift = offsets - own.transform("median").where(own.transform("size") >= FEWEST_RUNS, offsets.median())
    return [
        (run, f"has quantities {2 ** shift[run]:.2g} times as high as comparable runs")
        for run in shift.index[(shift.abs() > _SHIFT) & (len(shift) >= FEWEST_RUNS)]
    ]


class _Profile(NamedTuple):
    """Each site's median over some runs, and its median deviation from that; NaN unless over half of them hold it."""

    median: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, logs: np.ndarray) -> "_Profile":
        median = np.where(np.isfinite(logs).mean(axis=1) > 0.5, _medians(logs), np.nan)
        return cls(median=median, deviation=_medians(np.abs(logs - median[:, None])))


def _mislabelled(logs: np.ndarray, design: pd.DataFrame) -> dict[int, str]:
    """The condition that each doubtful run resembles."""
    typical = _scatter(logs, design).quantile(0.5, interpolation="lower")
    groups = design.groupby("condition", sort=False).indices
    if len(groups) < 2 or np.isnan(typical):
        return {}
    profiles = {str(name): _Profile.of(logs[:, runs]) for name, runs in groups.items()}
    least_gap = max(_MARKER_LOG2, _MARKER_DISTANCES * typical)

    def resembled_by(run: int, replicates: np.ndarray) -> str | None:
        name = design.condition[run]
        own = profiles[name] if len(replicates) >= _LARGE_CONDITION else _Profile.of(logs[:, replicates])
        distances = {
            other: np.nanmean(np.abs(logs[:, run] - theirs.median))
            for other, theirs in profiles.items()
            if other != name and _sides_with(logs[:, run], own=own, other=theirs, least_gap=least_gap)
        }
        return min(distances, key=distances.__getitem__, default=None)

    resembled = {}
    for runs in (runs for runs in groups.values() if len(runs) > 1):
        doubted = [run for run in runs if resembled_by(run, runs[runs != run])]
        # A mislabelled run can throw doubt on a sound one, so each is judged again without the others in doubt.
        sound = np.setdiff1d(runs, doubted)
        for run in doubted:
            if other := resembled_by(run, sound if len(sound) else runs[runs != run]):
                resembled[int(run)] = other
    return resembled


def _crossed_duplicates(logs: np.ndarray, design: pd.DataFrame) -> dict[int, str]:
    """A swap between duplicates leaves neither condition a profile. Both runs are then far closer to another's run."""
    resembled: dict[int, str] = {}
    for runs in (runs for runs in design.groupby("condition").indices.values() if len(runs) == 2):
        outside = np.delete(np.arange(len(design)), runs)
        distances = np.nan_to_num([_distances(logs[:, run], logs[:, outside]) for run in runs], nan=np.inf)
        [apart] = _distances(logs[:, runs[0]], logs[:, runs[1:]])
        if len(outside) and apart > _NOISY_FACTORS[1] * distances.min(axis=1).max():
            resembled |= dict(zip(runs.tolist(), design.condition[outside[distances.argmin(axis=1)]]))
    return resembled


def _sides_with(run: np.ndarray, *, own: _Profile, other: _Profile, least_gap: float) -> bool:
    """Whether a run sides with the `other` condition, against the rest of its `own`.

    The sites that tell those two apart are the markers, and each votes for the one whose median is nearer to the run.
    So a mislabelled run is found even if few sites are regulated.
    """
    gap = np.where(np.isfinite(run), np.abs(other.median - own.median), np.nan)
    is_marker = (gap > least_gap) & (gap > _MARKER_DEVIATIONS * (own.deviation + other.deviation))
    if is_marker.sum() < max(_FEWEST_MARKERS, _LEAST_MARKER_SHARE * np.isfinite(gap).sum()):
        return False
    if np.median(gap[is_marker]) < _MARKER_CLEARANCE * least_gap:
        return False
    way = (run - own.median)[is_marker] / (other.median - own.median)[is_marker]
    return bool(np.mean(way > 0.5) >= _MISLABELLED_SHARE and np.median(way) >= _MISLABELLED_WAY)


def _medians(logs: np.ndarray) -> np.ndarray:
    """Each row's, without its missing values. NumPy's `nanmedian` is slow on short rows."""
    ranked, counts = np.sort(logs, axis=1), np.isfinite(logs).sum(axis=1, keepdims=True)
    return np.take_along_axis(ranked, np.hstack([(counts - 1) // 2, counts // 2]), axis=1).mean(axis=1)

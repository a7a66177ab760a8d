"""The runs whose figures stand out from those of the better half.

The factors are judgements of what a facility would want to hear of.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia.curves import robust_sigma

FEWEST_RUNS = 3
_SIGMAS = 4.0
# Counts below this differ too much by chance to be compared.
_FEWEST_COUNTED = 20
# Runs of one cohort differ by a few ppm before calibration. A larger difference points to the instrument.
_MASS_OFFSET_PPM = 5.0


class _Limit(NamedTuple):
    """A run is suspect if its figure is this `factor` of the typical run's, or further off."""

    factor: float
    finding: str


_FEW_SITES, _FEW_PRECURSORS = _Limit(0.7, "has few sites"), _Limit(0.7, "has few precursors")
_OF_SEARCHES = {
    "peak_width_s": _Limit(1.5, "has wide peaks"),
    "mass_tolerance_ppm": _Limit(1.5, "has scattered masses"),
    "irt_error": _Limit(1.5, "fits its retention times badly"),
}


def standing_out(badness: pd.Series, margin: float) -> pd.Index:
    """The runs whose `badness` is too far above that of the good runs, by a forward search (Hadi 1992).

    The better half are good. The next best joins them unless it exceeds their median by both `margin` and four of their
    robust deviations, or by twice the margin. The first that does stands out, with all that are worse. So up to half of
    the runs can be bad without hiding each other.
    """
    ranked = badness.dropna().sort_values(kind="stable")
    values = ranked.to_numpy(float)
    for good in range(max((len(values) + 1) // 2, FEWEST_RUNS - 1), len(values)):
        typical = np.median(values[:good])
        allowed = np.clip(_SIGMAS * robust_sigma(values[:good] - typical), margin, 2 * margin)
        if values[good] - typical > allowed:
            return ranked.index[good:]
    return ranked.index[:0]


def shallow_runs(sites: pd.Series, condition: pd.Series) -> list[tuple[str, str]]:
    """Each a run and its finding. A run is set against all runs, and against those of its condition."""
    is_shallow = pd.Series(False, sites.index)
    for own in [sites, *(own for _, own in sites.groupby(condition))]:
        is_shallow[_too_few(own, _FEW_SITES)] = True
    # A treatment may really take phosphates away.
    is_general = is_shallow.groupby(condition).transform(lambda own: own.all() and len(own) > 1)
    return [
        (run, _FEW_SITES.finding + (", like all runs of its condition" if is_general[run] else ""))
        for run in sites.index[is_shallow]
    ]


def shallow_fractions(precursors: pd.Series, fraction: pd.Series) -> list[tuple[str, str]]:
    """A fraction is set against the same fraction of the other samples."""
    return [
        (run, f"{_FEW_PRECURSORS.finding} for its fraction")
        for _, own in precursors.groupby(fraction)
        for run in _too_few(own, _FEW_PRECURSORS)
    ]


def badly_measured_runs(runs: pd.DataFrame) -> list[tuple[str, str]]:
    """By the figures of each run's search."""
    findings = [
        (run, limit.finding) for name, limit in _OF_SEARCHES.items() for run in _beyond(runs[name], limit)
    ]
    offsets = runs.mass_offset_ppm.dropna()
    if len(offsets):
        usual = _usual_offset(offsets.to_numpy())
        findings += [
            (
                run,
                f"had a mass offset of {offsets[run]:+.1f} ppm before calibration, where {usual:+.1f} is usual",
            )
            for run in standing_out((offsets - usual).abs(), _MASS_OFFSET_PPM)
        ]
    return findings


def _usual_offset(offsets: np.ndarray) -> float:
    """The median of a group of like offsets that holds half of the runs. Of two such, the better calibrated counts."""
    for centre in sorted(offsets, key=abs):
        if 2 * len(alike := offsets[np.abs(offsets - centre) <= _MASS_OFFSET_PPM]) >= len(offsets):
            return float(np.median(alike))
    return float(np.median(offsets))


def _too_few(counts: pd.Series, limit: _Limit) -> pd.Index:
    return _beyond(counts.clip(lower=1), limit) if counts.max() >= _FEWEST_COUNTED else counts.index[:0]


def _beyond(figures: pd.Series, limit: _Limit) -> pd.Index:
    margin = np.log(limit.factor)
    return standing_out(np.sign(margin) * np.log(figures[figures > 0]), abs(margin))

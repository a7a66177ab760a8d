"""Which peaks are one analyte: one peptide, in any charge and run, at one aligned time.

The apexes of a peptide's peaks scatter around the time of each of its isomers. Those times are found as the modes
of a kernel density estimate (mode seeking; Fukunaga and Hostetler 1975, IEEE Trans Inf Theory 21:32):

    density(t) = sum over the apexes t_j of max(h - |t - t_j|, 0),   h = SEPARATION_WIDTHS peak widths

An apex is a *mode* if none within h / 2 of it has a higher density, and none within h has over FLANK_RATIO times
its density. A mode is a *centre* if no mode within h has a higher one. In a tie the earlier wins. Each peak joins
its nearest centre if that is within REACH_WIDTHS peak widths, and otherwise stays alone.

So more runs sharpen the modes and never widen a group. Linking neighbouring apexes would not do: with enough
runs, their scatter fills any gap between two isomers.
"""

import numpy as np
import pandas as pd

from phosdia.search.cohort.tunables import FLANK_RATIO, REACH_WIDTHS, SEPARATION_WIDTHS

_ALIGNED = -1  # in place of a run's number
_LONGER_THAN_ANY_RUN_MS = 1 << 32


def group_peaks(peaks: pd.DataFrame) -> np.ndarray:
    """A number for each row of `run`, `form`, `rt_s`, `aligned_s` and `width_s`.

    A `form` is a peptide with a number of phosphates, wherever they are. An unaligned run is compared only with
    itself. The groups do not depend on the order of the rows, and n peaks take a time of n log n.
    """
    if peaks.empty:
        return np.zeros(0, int)
    gradient = np.where(peaks.aligned_s.isna(), peaks.run, _ALIGNED)
    comparable = peaks.width_s.groupby([peaks.form.to_numpy(), gradient])
    # Whole milliseconds add exactly, so that no rounding decides a tie.
    apex_ms = np.rint(1000 * peaks.aligned_s.fillna(peaks.rt_s).to_numpy()).astype(np.int64)
    # All apexes are laid on one line, with those that cannot be compared far apart.
    place = comparable.ngroup().to_numpy(np.int64) * _LONGER_THAN_ANY_RUN_MS + apex_ms
    order = np.argsort(place, kind="stable")
    place, apex_ms = place[order], apex_ms[order]
    width_ms = 1000 * comparable.transform("median").to_numpy()[order]

    centres = _centres(place, apex_ms, np.rint(SEPARATION_WIDTHS * width_ms).astype(np.int64))
    nearest = centres[_nearest(place, place[centres])]
    is_within_reach = np.abs(place - place[nearest]) <= REACH_WIDTHS * width_ms
    centre_or_itself = np.where(is_within_reach, nearest, np.arange(len(place)))
    group = np.empty(len(peaks), int)
    group[order] = pd.factorize(centre_or_itself)[0]
    return group


def _centres(place: np.ndarray, apex_ms: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The positions of the centres among the sorted apexes."""
    own = np.arange(len(place))
    first, stop = _neighbours(place, h)
    running = np.append(0, np.cumsum(apex_ms))
    to_earlier = (own - first) * apex_ms - (running[own] - running[first])
    to_later = (running[stop] - running[own]) - (stop - own) * apex_ms
    density = (stop - first) * h - to_earlier - to_later
    precedence = density * len(place) - own
    is_highest = precedence == _range_maxima(precedence, *_neighbours(place, h // 2))
    modes = np.flatnonzero(is_highest & (FLANK_RATIO * density >= _range_maxima(density, first, stop)))
    return modes[precedence[modes] == _range_maxima(precedence[modes], *_neighbours(place[modes], h[modes]))]


def _neighbours(place: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of the sorted places within the distance of each, itself included."""
    return np.searchsorted(place, place - distance), np.searchsorted(place, place + distance, "right")


def _range_maxima(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The highest of each `values[first:stop]`, from the two stretches of 2^k values that cover it."""
    maxima, length, stretch = np.empty_like(values), stop - first, 1
    of_stretches = values  # element i is the highest of values[i : i + stretch]
    while stretch <= length.max():
        rows = np.flatnonzero((stretch <= length) & (length < 2 * stretch))
        maxima[rows] = np.maximum(of_stretches[first[rows]], of_stretches[stop[rows] - stretch])
        of_stretches = np.maximum(of_stretches[:-stretch], of_stretches[stretch:])
        stretch *= 2
    return maxima


def _nearest(places: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each place, the position of the nearest of the sorted `among`; the earlier in a tie."""
    return np.searchsorted(among[:-1] + among[1:], 2 * places)

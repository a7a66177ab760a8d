"""How wide a run's peaks are, and how that changes over the gradient."""

import numpy as np

from phosdia import ragged
from phosdia.curves import ZERO, Curve, loess
from phosdia.search.extraction.indexed_run import FWHM_IN_SIGMAS, IndexedRun
from phosdia.search.extraction.measurement import IonQueries, summed_traces

# A peak's shape is the sum of its strongest library ions.
_IONS = 6
# Fewer widths than these give no median, or no curve.
_FEWEST_FOR_MEDIAN, _FEWEST_FOR_CURVE = 5, 400
# The curve stays within this factor of the median, whatever a few peaks at the gradient's ends say.
_MOST_CHANGE = 2.0
# A peak narrower than the time between scans has one point, and its width cannot be told.
_NARROWEST_CYCLES = 1.0
# Half of a Gaussian's full width at half its height.
_HALF_WIDTH_IN_SIGMAS = FWHM_IN_SIGMAS / 2
# A point that was not recorded counts as this share of the apex, since its logarithm is needed.
_UNRECORDED = 0.02


def fit_widths(run: IndexedRun, lanes: np.ndarray, fragments: IonQueries) -> tuple[float, Curve] | None:
    """The median full width at half height of these peaks, and by time the logarithm of the width over it."""
    is_strong = ragged.positions(fragments.starts) < _IONS
    starts, mz = ragged.starts_of(is_strong)[fragments.starts], fragments.mz[is_strong]
    parts = run.by_lane(
        lanes,
        lambda lane, part: summed_traces(
            run.lanes[lane],
            starts[part.start : part.stop + 1],
            mz,
            fragments.rt_s[part],
            fragments.mobility[part],
        ),
    )
    heights, times_s = (np.concatenate(values) for values in zip(*parts))
    before, after = half_widths(heights, times_s, fragments.rt_s)
    # Each side has its own median, so that peaks which the run's ends cut still count.
    sides = [side[~np.isnan(side)] for side in (before, after)]
    if min(map(len, sides)) < _FEWEST_FOR_MEDIAN:
        return None
    fwhm_s = max(sum(float(np.median(side)) for side in sides), _NARROWEST_CYCLES * run.cycle_s)
    whole = np.flatnonzero(before + after > 0)
    if len(whole) < _FEWEST_FOR_CURVE:
        return fwhm_s, ZERO
    log_widths = np.log(before + after)[whole]
    curve = loess(
        fragments.rt_s[whole], log_widths - np.median(log_widths), max(len(whole) // 4, _FEWEST_FOR_CURVE)
    )
    return fwhm_s, Curve(curve.x, np.clip(curve.y, -np.log(_MOST_CHANGE), np.log(_MOST_CHANGE)))


def half_widths(heights: np.ndarray, times_s: np.ndarray, rt_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seconds from each row's apex to half its height, before and after; NaN where the run ends first.

    A sharp peak has two or three points, none of them at the apex, and straight lines between them overstate its
    width. But a Gaussian's logarithm is a parabola, and sqrt(2 ln(apex / height)) is the distance from the apex in
    standard deviations. So the apex is the vertex of the parabola through the top three points, and the crossing is
    interpolated in that distance. Both are exact for a Gaussian, however few its points.
    """
    rows, points = np.arange(len(heights)), np.arange(heights.shape[1])
    top = np.nanargmin(np.abs(times_s - rt_s[:, None]), axis=1)
    top_height = heights[rows, top].astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.maximum(heights / top_height[:, None], _UNRECORDED))
        offsets = times_s - times_s[rows, top, None]
        beside = [np.clip(top + step, 0, len(points) - 1) for step in (-1, 1)]
        (left, right), (log_left, log_right) = (
            [values[rows, at] for at in beside] for values in (offsets, logs)
        )
        curvature = (log_right / right - log_left / left) / (right - left)
        slope = log_right / right - curvature * right
        apex_s = np.where(curvature < 0, np.clip(-slope / (2 * curvature), left / 2, right / 2), 0.0)
        log_apex = np.where(curvature < 0, (slope + curvature * apex_s) * apex_s, 0.0)
        sigmas = np.sqrt(2 * np.maximum(log_apex[:, None] - logs, 0))
        widths = []
        for step in (-1, 1):
            away_s = step * (offsets - apex_s[:, None])
            is_beyond = (away_s > 0) & (sigmas >= _HALF_WIDTH_IN_SIGMAS)
            outer = np.where(is_beyond, away_s, np.inf).argmin(axis=1)
            inner = np.clip(outer - step, 0, len(points) - 1)
            # The inner point may lie on the apex's other side, and then the apex itself stands in for it.
            inner_s = np.maximum(away_s[rows, inner], 0)
            inner_sigmas = sigmas[rows, inner] * (inner_s > 0)
            share = (_HALF_WIDTH_IN_SIGMAS - inner_sigmas) / (sigmas[rows, outer] - inner_sigmas)
            width = inner_s + share * (away_s[rows, outer] - inner_s)
            widths.append(np.where(is_beyond.any(axis=1) & (top_height > 0), width, np.nan))
    return widths[0], widths[1]

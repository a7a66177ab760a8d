"""Calibrate a run on its own confident identifications: masses, retention times and peak width."""

from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble
from phosdia.curves import Curve, loess, robust_sigma
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.extraction.evidence import MAX_SCANS
from phosdia.search.extraction.indexed_run import Calibration, IndexedRun, MassCalibration
from phosdia.search.extraction.lanes import MassAccuracy
from phosdia.search.extraction.measurement import half_widths, measure_ions
from phosdia.search.identification.candidates import find_candidates
from phosdia.search.identification.classifier import linear_scores

# Tried in turn: the first suits most instruments, the second crowded spectra, the last a large offset.
_STARTING_TOLERANCES_PPM = (30.0, 12.0, 90.0)
_STARTING_FWHM_SCANS = 3.5
_FIRST_BATCH_PAIRS = 8_000
_ENOUGH, _MOST, FEWEST = 800, 3000, 20
_MOST_CANDIDATES = 40_000
_ROUNDS = 2
_TOLERANCE_SIGMAS = 3.2


def calibrate(run: IndexedRun, backbones: Backbones, table: pd.DataFrame) -> int:
    """Leave `run` under its best calibration.

    Returns about how many backbones the whole library will yield, or 0 if too few to calibrate on.
    """
    pairs = len(table) // 2
    order = np.argsort(scramble(table.family.to_numpy()[:pairs]), kind="stable")
    fwhm_s = _STARTING_FWHM_SCANS * run.cycle_s
    starts = [
        Calibration(MassCalibration.wide(ppm), MassCalibration.wide(ppm), fwhm_s)
        for ppm in _STARTING_TOLERANCES_PPM
    ]
    for start in starts:
        run.apply(start)
        count = min(_FIRST_BATCH_PAIRS, pairs)
        while len(found := _identify(run, backbones, table, order[:count])) < _ENOUGH and count < pairs:
            count = min(int(count * min(1.5 * _ENOUGH / (len(found) + 1), 8)), pairs)
        if len(found) >= FEWEST:
            break
    else:
        run.apply(starts[0])
        return 0
    for round_ in range(_ROUNDS):
        run.apply(_refit(run, backbones, found[:: len(found) // _MOST + 1]))
        if round_ + 1 < _ROUNDS:
            count = min(2 * count, pairs)
            again = _identify(run, backbones, table, order[:count])
            if len(again) < FEWEST:
                break
            found = again
    return len(found) * pairs // count


def _identify(run: IndexedRun, backbones: Backbones, table: pd.DataFrame, pairs: np.ndarray) -> pd.DataFrame:
    """The confident target peaks. The fits are robust, so a looser q-value is used when there are few."""
    chosen = np.concatenate([pairs, pairs + len(table) // 2])
    candidates = find_candidates(run, backbones, table, chosen, min(_MOST_CANDIDATES, max(len(pairs), 4000)))
    scores = linear_scores(candidates.features, candidates.labels, candidates.first_scores(), run.threads)
    rows, q = candidates.labels.winners(scores)
    rows, q = (values[~candidates.labels.is_decoy[rows]] for values in (rows, q))
    rows = rows[q <= (0.01 if (q <= 0.01).sum() >= _ENOUGH else 0.05)]
    return candidates.peaks.take(np.sort(rows))


def _refit(run: IndexedRun, backbones: Backbones, found: pd.DataFrame) -> Calibration:
    old = run.calibration
    lanes, backbone, rows, rt_s = (
        found[name].to_numpy(copy=True) for name in ("lane", "backbone", "row", "rt_s")
    )
    starts, index = ragged.select(backbones.fragment_starts, rows)
    ions = (starts, backbones.fragment_mz[index], backbones.fragment_charge[index])
    precursors = (
        np.arange(len(rows) + 1),
        backbones.mz[backbone].astype(np.float32),
        backbones.charge[backbone],
    )
    widths = run.by_lane(
        lanes,
        lambda lane, part: half_widths(
            run.lanes[lane], old.fragments.accuracy, backbones, rows[part], rt_s[part]
        ),
    )
    sides = [side[~np.isnan(side)] for side in np.concatenate(widths).T]
    fwhm_s = sum(float(np.median(side)) for side in sides) if min(map(len, sides)) >= 5 else old.fwhm_s
    refitted = Calibration(
        _refit_masses(run, False, lanes, rt_s, *ions),
        _refit_masses(run, True, lanes, rt_s, *precursors),
        max(fwhm_s, 1.5 * run.cycle_s),
    )
    return _with_retention(refitted, rt_s, backbones.irt[rows].astype(float), run.span_s)


def _with_retention(
    calibration: Calibration, rt_s: np.ndarray, irt: np.ndarray, span_s: tuple[float, float]
) -> Calibration:
    curve = loess(rt_s, irt, max(len(irt) // 8, 120), span_s)
    rising = (np.maximum.accumulate(curve.y) + np.minimum.accumulate(curve.y[::-1])[::-1]) / 2
    curve = Curve(curve.x, rising)
    residuals = irt - curve(rt_s)
    sigma = robust_sigma(residuals)
    if sigma < 1e-6 * (1 + np.abs(irt).max()):
        return calibration
    tail = min(float(np.quantile(np.abs(residuals), 0.99)), 6 * sigma)
    tolerance = max(4.5 * sigma, 1.2 * tail) * (1 + FEWEST / len(irt))
    return replace(calibration, irt_at=curve, irt_sigma=sigma, irt_tolerance=tolerance)


def _refit_masses(
    run: IndexedRun,
    in_survey: bool,
    lanes: np.ndarray,
    rt_s: np.ndarray,
    starts: np.ndarray,
    mz: np.ndarray,
    charge: np.ndarray,
) -> MassCalibration:
    old = run.calibration.precursors if in_survey else run.calibration.fragments
    # Evenly weighted and wider than the search, so that the errors are not cut to the size expected of them.
    reach_ppm = 1.3 * old.accuracy.tolerance_ppm
    open_minded, bells = MassAccuracy(reach_ppm, reach_ppm, 0.0), np.zeros((0, MAX_SCANS), np.float32)

    def measure(lane: int, part: slice) -> np.ndarray:
        own = starts[part.start : part.stop + 1]
        ions = slice(own[0], own[-1])
        source = (run.surveys if in_survey else run.lanes)[lane]
        return measure_ions(
            source,
            open_minded,
            run.calibration.sigma_s,
            rt_s[part],
            bells,
            own - own[0],
            mz[ions],
            charge[ions],
        )

    measures = np.concatenate(run.by_lane(lanes, measure))
    sound = np.flatnonzero(measures[:, M.cosine] > 0.7)
    if len(sound) < FEWEST:
        return old
    sound = sound[:: len(sound) // 6000 + 1]
    rt_s, mz = rt_s[ragged.owners(starts)[sound]], mz[sound].astype(float)
    ppm = measures[sound, M.top_ppm] + old.by_rt(rt_s) + old.by_mz(mz)
    by_rt = loess(rt_s, ppm, max(len(ppm) // 5, 400))
    by_mz = loess(mz, ppm - by_rt(rt_s), max(len(ppm) // 3, 400))
    return MassCalibration(
        _accuracy(ppm - by_rt(rt_s) - by_mz(mz), measures[sound, M.top_height]), by_rt, by_mz
    )


def _accuracy(residual_ppm: np.ndarray, heights: np.ndarray) -> MassAccuracy:
    """Fit the scatter of the fainter and of the taller half."""
    faintness = 1 / np.maximum(heights.astype(float), 0.5)
    tall, faint = np.array_split(np.argsort(faintness, kind="stable"), 2)
    tall_variance, faint_variance = (robust_sigma(residual_ppm[half]) ** 2 for half in (tall, faint))
    gap = float(np.median(faintness[faint]) - np.median(faintness[tall]))
    slope = min(max(faint_variance - tall_variance, 0.0) / max(gap, 1e-6), 4 * faint_variance)
    steady = max(tall_variance - slope * float(np.median(faintness[tall])), tall_variance / 2, 0.25)
    at_floor = np.sqrt(steady + slope * 0.8)
    return MassAccuracy(
        float(max(_TOLERANCE_SIGMAS * at_floor, 4.0)), float(np.sqrt(steady)), float(np.sqrt(slope))
    )

"""Calibrate a run on its own confident identifications: masses, retention times, peak width and mobility."""

from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble
from phosdia.curves import Curve, loess, robust_sigma
from phosdia.search.extraction.backbones import Backbones, listed_mobility
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.extraction.expected_mobility import MobilityCalibration
from phosdia.search.extraction.indexed_run import Calibration, IndexedRun, MassCalibration
from phosdia.search.extraction.lanes import Lane, MassAccuracy
from phosdia.search.extraction.measurement import BELLS, IonQueries, measure_ions
from phosdia.search.extraction.mobility_gate import MobilityAccuracy
from phosdia.search.identification import tunables
from phosdia.search.identification.candidates import find_candidates
from phosdia.search.identification.classifier import linear_scores
from phosdia.search.identification.mass_scatter import fit_accuracy, fit_gate
from phosdia.search.identification.peak_widths import fit_widths

# A local fit of the mass error spans this share of the ions by time, and by m/z, and at least so many.
_BY_RT_SHARE, _BY_MZ_SHARE, _FEWEST_NEIGHBOURS, _MOST_IONS = 1 / 5, 1 / 3, 400, 6000
# And a local fit of iRT spans this share of the precursors, and at least so many.
_IRT_SHARE, _FEWEST_IRT_NEIGHBOURS = 1 / 8, 120
# Errors are measured with even weights and this much wider than the search, lest they be cut to the expected size.
_WIDER = 1.3


def calibrate(run: IndexedRun, backbones: Backbones, table: pd.DataFrame) -> int:
    """Leave `run` under its best calibration: a first one from a wide search, and a second from a search with that.

    Returns about how many backbones the whole library will yield, or 0 if too few to calibrate on.
    """
    pairs = len(table) // 2
    # Batches are the first so many pairs of this order, which is random but the same in every run.
    order = np.argsort(scramble(table.family.to_numpy()[:pairs]), kind="stable")
    fwhm_s = tunables.STARTING_FWHM_CYCLES * run.cycle_s
    starts = [
        Calibration(fragments=MassCalibration.wide(ppm), precursors=MassCalibration.wide(ppm), fwhm_s=fwhm_s)
        for ppm in tunables.STARTING_TOLERANCES_PPM
    ]
    for start in starts:
        run.apply(start)
        count = min(tunables.FIRST_BATCH_PAIRS, pairs)
        found = _identify(run, backbones, table, order[:count])
        while len(found) < tunables.ENOUGH_TO_CALIBRATE and count < pairs:
            # Half as many again as would just do, so that this batch is likely the last.
            growth = 1.5 * tunables.ENOUGH_TO_CALIBRATE / (len(found) + 1)
            count = min(int(count * min(growth, tunables.MOST_BATCH_GROWTH)), pairs)
            found = _identify(run, backbones, table, order[:count])
        if len(found) >= tunables.FEWEST_TO_CALIBRATE:
            break
    else:
        run.apply(starts[0])
        return 0
    run.apply(_refit(run, backbones, found))
    more = min(2 * count, pairs)
    if len(again := _identify(run, backbones, table, order[:more])) < tunables.FEWEST_TO_CALIBRATE:
        return len(found) * pairs // count
    run.apply(_refit(run, backbones, again))
    return len(again) * pairs // more


def _identify(run: IndexedRun, backbones: Backbones, table: pd.DataFrame, pairs: np.ndarray) -> pd.DataFrame:
    """The confident target peaks of a batch."""
    chosen = np.concatenate([pairs, pairs + len(table) // 2])
    most = int(np.clip(len(pairs) // 3, tunables.FEWEST_CALIBRATION_PEAKS, tunables.MOST_CALIBRATION_PEAKS))
    candidates = find_candidates(run, backbones, table, chosen, most)
    scores = linear_scores(candidates.features, candidates.labels, candidates.first_scores(), run.threads)
    rows, q = candidates.labels.winners(scores)
    rows, q = (values[~candidates.labels.is_decoy[rows]] for values in (rows, q))
    is_enough = (q <= tunables.CONFIDENT_Q).sum() >= tunables.ENOUGH_TO_CALIBRATE
    rows = rows[q <= (tunables.CONFIDENT_Q if is_enough else tunables.LOOSE_CALIBRATION_Q)]
    return candidates.peaks.take(np.sort(rows))


def _refit(run: IndexedRun, backbones: Backbones, found: pd.DataFrame) -> Calibration:
    old, found = run.calibration, found[:: len(found) // tunables.MOST_TO_CALIBRATE + 1]
    lanes, backbone, rows, rt_s, mobility = (
        found[name].to_numpy(copy=True) for name in ("lane", "backbone", "row", "rt_s", "mobility")
    )
    mz, charge = backbones.mz[backbone], backbones.charge[backbone]
    starts, index = ragged.select(backbones.fragment_starts, rows)
    fragments = IonQueries(
        rt_s=rt_s,
        mobility=mobility,
        precursor_mz=mz,
        precursor_charge=charge,
        starts=starts,
        mz=backbones.fragment_mz[index],
        charge=backbones.fragment_charge[index],
    )
    precursors = fragments._replace(starts=np.arange(len(rows) + 1), mz=mz, charge=charge)
    fwhm_s, log_width_by_rt = fit_widths(run, lanes, fragments) or (old.fwhm_s, old.log_width_by_rt)
    refitted = Calibration(
        fragments=_refit_masses(run, run.lanes, old.fragments, lanes, fragments),
        precursors=_refit_masses(run, run.surveys, old.precursors, lanes, precursors),
        fwhm_s=fwhm_s,
        log_width_by_rt=log_width_by_rt,
        mobility=MobilityCalibration.fit(mz, charge, listed_mobility(backbones, backbone), mobility),
    )
    return _with_retention(refitted, rt_s, backbones.irt[rows].astype(float), run.span_s)


def _with_retention(
    calibration: Calibration, rt_s: np.ndarray, irt: np.ndarray, span_s: tuple[float, float]
) -> Calibration:
    """iRT by time is a robust LOESS, made monotone as the mean of its running maximum and its running minimum.

    The tolerance is a fifth more than the 99th percentile of the errors, itself counted as at most six standard
    deviations, or IRT_TOLERANCE_SIGMAS if that is more. It is widened by 20 / n for a fit to n precursors.
    """
    curve = loess(rt_s, irt, max(int(len(irt) * _IRT_SHARE), _FEWEST_IRT_NEIGHBOURS), span_s)
    rising = (np.maximum.accumulate(curve.y) + np.minimum.accumulate(curve.y[::-1])[::-1]) / 2
    curve = Curve(curve.x, rising)
    residuals = irt - curve(rt_s)
    sigma = robust_sigma(residuals)
    # A library without retention times gives them all one value.
    if sigma < 1e-6 * (1 + np.abs(irt).max()):
        return calibration
    tail = min(float(np.quantile(np.abs(residuals), 0.99)), 6 * sigma)
    tolerance = max(tunables.IRT_TOLERANCE_SIGMAS * sigma, 1.2 * tail) * (
        1 + tunables.FEWEST_TO_CALIBRATE / len(irt)
    )
    return replace(calibration, irt_at=curve, irt_sigma=sigma, irt_tolerance=tolerance)


def _refit_masses(
    run: IndexedRun, sources: list[Lane], old: MassCalibration, lanes: np.ndarray, ions: IonQueries
) -> MassCalibration:
    reach_ppm = _WIDER * old.accuracy.tolerance_ppm
    even = MassAccuracy(tolerance_ppm=reach_ppm, steady_ppm=reach_ppm, faint_ppm=0.0)
    measures = _measure(run, [lane._replace(accuracy=even) for lane in sources], lanes, ions)
    clean = np.flatnonzero(measures[:, M.cosine] > tunables.CLEAN_ION_COSINE)
    if len(clean) < tunables.FEWEST_TO_CALIBRATE:
        return old
    rt_s, mz = ions.rt_s[ragged.owners(ions.starts)[clean]], ions.mz[clean].astype(float)
    ppm = measures[clean, M.top_ppm] + old.by_rt(rt_s) + old.by_mz(mz)
    some = slice(None, None, len(clean) // _MOST_IONS + 1)
    count = len(ppm[some])
    by_rt = loess(rt_s[some], ppm[some], max(int(count * _BY_RT_SHARE), _FEWEST_NEIGHBOURS))
    ppm -= by_rt(rt_s)
    by_mz = loess(mz[some], ppm[some], max(int(count * _BY_MZ_SHARE), _FEWEST_NEIGHBOURS))
    accuracy = fit_accuracy(ppm - by_mz(mz), measures[clean, M.top_height], reach_ppm)
    return MassCalibration(accuracy, by_rt, by_mz, _refit_gate(run, sources, old.gate, lanes, ions))


def _refit_gate(
    run: IndexedRun, sources: list[Lane], old: MobilityAccuracy, lanes: np.ndarray, ions: IonQueries
) -> MobilityAccuracy:
    if not any(len(lane.mobilities) for lane in sources):
        return old
    reach = _WIDER * old.tolerance
    even = sources[0].gate._replace(accuracy=MobilityAccuracy(tolerance=reach, steady=reach, faint=0.0))
    measures = _measure(run, [lane._replace(gate=even) for lane in sources], lanes, ions)
    clean = measures[measures[:, M.cosine] > tunables.CLEAN_ION_COSINE]
    if len(clean) < tunables.FEWEST_TO_CALIBRATE:
        return old
    return fit_gate(clean[:, M.top_mobility_error].astype(float), clean[:, M.top_height], reach)


def _measure(run: IndexedRun, sources: list[Lane], lanes: np.ndarray, ions: IonQueries) -> np.ndarray:
    def measure(lane: int, part: slice) -> np.ndarray:
        own = ions.of_peaks(part)
        if not len(sources[lane].rt_s):
            return np.zeros((len(own.mz), len(M)), np.float32)
        return measure_ions(sources[lane], own, BELLS)

    return np.concatenate(run.by_lane(lanes, measure))

"""Find and describe the candidate peaks of some backbones, a lane at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.search.extraction.backbones import Backbones, listed_mobility
from phosdia.search.extraction.expected_mobility import Expected
from phosdia.search.extraction.indexed_run import Calibration, IndexedRun
from phosdia.search.extraction.lanes import Lane
from phosdia.search.extraction.mobility_gate import filled_range
from phosdia.search.identification import mobility_tunables, tunables
from phosdia.search.identification.classifier import FOLDS, Labels
from phosdia.search.identification.detection import Sought, detect_peaks
from phosdia.search.identification.feature_names import FEATURES_WITHOUT_MOBILITY
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.features import describe_peaks
from phosdia.search.identification.mobility_features import centre_peaks
from phosdia.search.identification.sieve import sieve_peaks

# Added to detection scores before their logarithm or ratio is taken. Noise alone scores about this.
_NOISE_SCORE = 0.05
# The log odds that a peak gives up if all its fragments, or its precursor, are another's isotopes: about those of
# three clean ions, or of one.
_BORROWED_FRAGMENTS, _BORROWED_PRECURSOR = 20, 8


@dataclass(frozen=True)
class Candidates:
    """Row for row. `peaks` has the columns of `schemas.SCORED_PEAKS` that need no score, and is in order of `lane`."""

    peaks: pd.DataFrame
    features: np.ndarray  # a column for each of `feature_names.Feature`
    labels: Labels

    def __len__(self) -> int:
        return len(self.peaks)

    def take(self, rows: np.ndarray) -> "Candidates":
        return Candidates(
            self.peaks.take(rows).reset_index(drop=True), self.features[rows], self.labels.take(rows)
        )

    def with_more(self, more: "Candidates") -> "Candidates":
        labels = Labels(
            **{name: np.append(own, getattr(more.labels, name)) for name, own in vars(self.labels).items()}
        )
        peaks = pd.concat([self.peaks, more.peaks], ignore_index=True)
        both = Candidates(peaks, np.concatenate([self.features, more.features]), labels)
        return both.take(np.argsort(peaks.lane.to_numpy(), kind="stable"))

    def first_scores(self) -> np.ndarray:
        """A ranking that needs no training."""
        return (
            self.features[:, F.log_odds_capped]
            + tunables.SIEVE_LESSER_WEIGHT * self.features[:, F.heavy_log_odds]
            + self.features[:, F.correlation_top]
        )

    def explained(self) -> np.ndarray:
        """How much signal each peak accounts for, in log odds, less what it takes from others' isotopes.

        This decides between two peptides that share ions. A classifier cannot: both are far from any decoy.
        """
        own = [F.log_odds_capped, F.other_log_odds, F.short_log_odds, F.double_log_odds, F.heavy_log_odds]
        own += [F.ms1_log_odds, F.ms1_heavy_log_odds]
        borrowed = _BORROWED_FRAGMENTS * self.features[:, F.light_share]
        borrowed += _BORROWED_PRECURSOR * self.features[:, F.ms1_light_ratio]
        return self.features[:, own].sum(axis=1) - borrowed


def find_candidates(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, chosen: np.ndarray, most: int
) -> Candidates:
    """The `most` likeliest peaks of the `chosen` backbones. `table` is that of `group_backbones`."""
    return describe_candidates(run, backbones, table, detect_candidates(run, backbones, table, chosen, most))


def describe_candidates(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, peaks: pd.DataFrame
) -> Candidates:
    """`peaks` are as `detect_candidates` gives them."""
    backbone, rt_s, mobility = (peaks[name].to_numpy(copy=True) for name in ("backbone", "rt_s", "mobility"))
    columns = len(F) if run.has_mobility else FEATURES_WITHOUT_MOBILITY
    features, rows = np.empty((len(peaks), columns), np.float32), np.empty(len(peaks), np.int32)

    def describe(lane: int, part: slice) -> None:
        own = (backbones, backbone[part], rt_s[part], mobility[part])
        if run.has_mobility:
            mobility[part] = centre_peaks(run.lanes[lane], *own)
        described, rows[part] = describe_peaks(run.lanes_around(lane), *own)
        features[part] = described[:, :columns]

    run.by_lane(peaks.lane.to_numpy(), describe)
    features[:, F.coelution], features[:, F.coelution_lead] = peaks.log_coelution, peaks.lead
    features[:, F.prior] = table.prior.to_numpy()[backbone]
    labels = Labels(
        pair=backbone % (len(table) // 2),
        is_decoy=table.decoy.to_numpy()[backbone],
        fold=(table.family.to_numpy()[backbone] % FOLDS).astype(np.int8),
    )
    peaks = peaks[["lane", "backbone", "rt_s"]].assign(row=rows, mobility=mobility, expected_mobility=np.nan)
    candidates = Candidates(peaks, features, labels)
    if run.has_mobility:
        describe_mobility(candidates, expected_mobility(run.calibration, backbones, backbone))
    if irt_at := run.calibration.irt_at:
        describe_retention(candidates, backbones, irt_at(rt_s), run.calibration.irt_sigma)
    return candidates


def describe_retention(
    candidates: Candidates, backbones: Backbones, eluting: np.ndarray, sigma: float
) -> None:
    """Fill in the iRT features. `eluting` is the library iRT that would fit each peak exactly."""
    features, error = candidates.features, (backbones.irt[candidates.peaks.row] - eluting) / sigma
    features[:, F.irt_error], features[:, F.irt_distance] = error, np.abs(error)
    features[:, F.irt_misfit] = np.log1p(error**2 / 3)
    features[:, F.irt_misfit_of_any] = _irt_misfit(
        backbones, candidates.peaks.backbone.to_numpy(), eluting, sigma
    )


def expected_mobility(calibration: Calibration, backbones: Backbones, backbone: np.ndarray) -> Expected:
    listed = listed_mobility(backbones, backbone)
    return calibration.mobility.expect(backbones.mz[backbone], backbones.charge[backbone], listed)


def describe_mobility(candidates: Candidates, expected: Expected) -> None:
    """Fill in how each peak's mobility fits the expected one."""
    features, measured = candidates.features, candidates.peaks.mobility.to_numpy()
    features[:, F.mobility_error], features[:, F.mobility_misfit] = (
        expected.errors(measured),
        expected.misfits(measured),
    )
    candidates.peaks["expected_mobility"] = expected.mobility


def _irt_misfit(backbones: Backbones, backbone: np.ndarray, eluting: np.ndarray, sigma: float) -> np.ndarray:
    """-ln(the isomers' mean of (1 + error^2 / 3)^-2) / 2: for one isomer, the feature `irt_misfit`."""
    starts, isomers = ragged.select(backbones.isomer_starts, backbone)
    error = (backbones.irt[isomers] - eluting[ragged.owners(starts)]) / sigma
    return -np.log(ragged.sums(1 / np.square(1 + error**2 / 3), starts) / np.diff(starts)) / 2


def detect_candidates(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, chosen: np.ndarray, most: int
) -> pd.DataFrame:
    """The `most` likeliest peaks: `lane` (sorted), `backbone`, `rt_s`, `mobility`, `log_coelution`, `lead`, `misfit`.

    The last is the sum of the misfits of iRT and mobility.
    """
    peaks = detect_all(run, backbones, table, chosen, tunables.LESSER_PEAK_SHARE)
    if len(peaks) <= most:
        return peaks
    promise = peaks.log_coelution + peaks.lead - tunables.DETECTION_IRT_WEIGHT * peaks.misfit
    peaks = _best(peaks, promise.to_numpy(), tunables.SIEVED_FOR_EACH_DESCRIBED * most)
    backbone, rt_s, mobility = (peaks[name].to_numpy(copy=True) for name in ("backbone", "rt_s", "mobility"))

    def sieve(lane: int, part: slice) -> np.ndarray:
        return sieve_peaks(
            run.lanes[lane], run.surveys[lane], backbones, backbone[part], rt_s[part], mobility[part]
        )

    prior = tunables.SIEVE_LEAD_WEIGHT * peaks.lead - tunables.SIEVE_IRT_WEIGHT * peaks.misfit
    return _best(peaks, np.concatenate(run.by_lane(peaks.lane.to_numpy(), sieve)) + prior.to_numpy(), most)


def _best(peaks: pd.DataFrame, scores: np.ndarray, most: int) -> pd.DataFrame:
    if len(peaks) <= most:
        return peaks
    return peaks[scores >= np.partition(scores, -most)[-most]].reset_index(drop=True)


def detect_all(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, chosen: np.ndarray, lesser_share: float
) -> pd.DataFrame:
    """Each backbone is sought in the lanes that isolate it, while its isomers' iRTs are within the tolerance.

    A lesser peak must have this share of the detection score of its backbone's best.
    """
    calibration = run.calibration
    chosen = chosen[np.argsort(backbones.mz[chosen], kind="stable")]
    reaches = [
        (own.lower_mz + piece.shift_mz.min(), own.upper_mz + piece.shift_mz.max())
        for own, piece in zip(run.ranges, run.pieces)
    ]
    bounds = np.searchsorted(backbones.mz[chosen], reaches)
    members = np.concatenate([chosen[first:stop] for first, stop in bounds])
    lanes = np.repeat(np.arange(len(bounds)), np.diff(bounds).ravel())
    lowest = table.lowest_irt.to_numpy()[members] - calibration.irt_tolerance
    highest = table.highest_irt.to_numpy()[members] + calibration.irt_tolerance
    irt_at = calibration.irt_at or np.zeros_like

    def detect(number: int, part: slice) -> dict[str, np.ndarray]:
        lane, own = run.lanes[number], run.ranges[number]
        eluting = irt_at(lane.rt_s)
        first, stop = np.searchsorted(eluting, lowest[part]), np.searchsorted(eluting, highest[part], "right")
        backbone, first, stop = (values[first < stop] for values in (members[part], first, stop))
        sigma_scans = float(lane.sigma_s[len(lane.rt_s) // 2]) / run.intervals_s[number]
        sought = Sought(backbone, first, stop, np.zeros(len(first)), np.ones(len(first), np.int64), 1.0)
        if len(lane.mobilities):
            sought = _in_slices(sought, lane, expected_mobility(calibration, backbones, backbone))
        backbone, (apex, in_slice, score) = (
            sought.backbone,
            detect_peaks(lane, sigma_scans, backbones, sought),
        )
        # Where a window moves, a precursor near its edge is this lane's for a part of the run only.
        mz = backbones.mz[backbone, None] - run.pieces[number].shift_mz[np.rint(apex).astype(int)]
        score *= (own.lower_mz <= mz) & (mz < own.upper_mz)
        owner, slot = np.nonzero(score > lesser_share * score[:, :1])
        score, rival = score[owner, slot], score[owner, (slot == 0).astype(int)]
        rt_s = np.interp(apex[owner, slot], np.arange(len(lane.rt_s)), lane.rt_s)
        misfit = _irt_misfit(backbones, backbone[owner], irt_at(rt_s), calibration.irt_sigma)
        mobility = np.full(len(owner), np.nan)
        if len(lane.mobilities):
            mobility = sought.lowest_mobility[owner] + sought.mobility_step * in_slice[owner, slot]
            misfit += expected_mobility(calibration, backbones, backbone[owner]).misfits(mobility)
        return {
            "lane": np.full(len(owner), number, np.int32),
            "backbone": backbone[owner],
            "rt_s": rt_s,
            "mobility": mobility,
            "log_coelution": np.log(score + _NOISE_SCORE),
            "lead": (score - rival) / (score + rival + _NOISE_SCORE),
            "misfit": misfit.astype(np.float32),
        }

    parts = run.by_lane(lanes, detect)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _in_slices(sought: Sought, lane: Lane, expected: Expected) -> Sought:
    """Around each backbone's expected mobility, as far as the lane's window was open. Others are left out."""
    step, (lowest, highest) = (
        mobility_tunables.SLICE_SHARE * lane.gate.accuracy.tolerance,
        filled_range(lane.shares_below),
    )
    reach = np.maximum(
        mobility_tunables.EXPECTED_MOBILITY_SIGMAS * expected.sigma, mobility_tunables.LEAST_MOBILITY_REACH
    )
    lower, upper = np.fmax(expected.mobility - reach, lowest), np.fmin(expected.mobility + reach, highest)
    slices = np.ceil((upper - lower) / step).astype(np.int64) + 1
    columns = (sought.backbone, sought.first_scan, sought.stop_scan, lower, slices)
    return Sought(*(values[lower < upper] for values in columns), mobility_step=step)  # type: ignore[misc]

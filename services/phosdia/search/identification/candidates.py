"""Find and describe the candidate peaks of some backbones, a lane at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification import tunables
from phosdia.search.identification.classifier import FOLDS, Labels
from phosdia.search.identification.detection import detect_peaks
from phosdia.search.identification.feature_names import Feature as F
from phosdia.search.identification.features import describe_peaks
from phosdia.search.identification.sieve import sieve_peaks

# Added to detection scores before their logarithm or ratio is taken. Noise alone scores about this.
_NOISE_SCORE = 0.05
# The log odds that a peak gives up if all its fragments, or its precursor, are another's isotopes: about those of
# three clean ions, or of one.
_BORROWED_FRAGMENTS, _BORROWED_PRECURSOR = 20, 8


@dataclass(frozen=True)
class Candidates:
    """Row for row. `peaks` has `lane` (sorted), `backbone`, `rt_s`, and in `row` the library row that fits best."""

    peaks: pd.DataFrame
    features: np.ndarray  # a column for each of `feature_names.Feature`
    labels: Labels

    def __len__(self) -> int:
        return len(self.peaks)

    def take(self, rows: np.ndarray) -> "Candidates":
        return Candidates(
            self.peaks.take(rows).reset_index(drop=True), self.features[rows], self.labels.take(rows)
        )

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
    peaks = detect_candidates(run, backbones, table, chosen, most)
    backbone, rt_s = peaks.backbone.to_numpy(copy=True), peaks.rt_s.to_numpy(copy=True)
    features, rows = np.empty((len(peaks), len(F)), np.float32), np.empty(len(peaks), np.int32)

    def describe(lane: int, part: slice) -> None:
        features[part], rows[part] = describe_peaks(
            run.lanes_around(lane), backbones, backbone[part], rt_s[part]
        )

    run.by_lane(peaks.lane.to_numpy(), describe)
    features[:, F.coelution], features[:, F.coelution_lead] = peaks.log_coelution, peaks.lead
    features[:, F.prior] = table.prior.to_numpy()[backbone]
    labels = Labels(
        pair=backbone % (len(table) // 2),
        is_decoy=table.decoy.to_numpy()[backbone],
        fold=(table.family.to_numpy()[backbone] % FOLDS).astype(np.int8),
    )
    candidates = Candidates(peaks[["lane", "backbone", "rt_s"]].assign(row=rows), features, labels)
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


def _irt_misfit(backbones: Backbones, backbone: np.ndarray, eluting: np.ndarray, sigma: float) -> np.ndarray:
    """-ln(the isomers' mean of (1 + error^2 / 3)^-2) / 2: for one isomer, the feature `irt_misfit`."""
    starts, isomers = ragged.select(backbones.isomer_starts, backbone)
    error = (backbones.irt[isomers] - eluting[ragged.owners(starts)]) / sigma
    return -np.log(ragged.sums(1 / np.square(1 + error**2 / 3), starts) / np.diff(starts)) / 2


def detect_candidates(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, chosen: np.ndarray, most: int
) -> pd.DataFrame:
    """The `most` likeliest peaks: `lane` (sorted), `backbone`, `rt_s`, `log_coelution`, `lead` and `irt_misfit`."""
    peaks = _detect(run, backbones, table, chosen)
    if len(peaks) <= most:
        return peaks
    promise = peaks.log_coelution + peaks.lead - tunables.DETECTION_IRT_WEIGHT * peaks.irt_misfit
    peaks = _best(peaks, promise.to_numpy(), tunables.SIEVED_FOR_EACH_DESCRIBED * most)
    backbone, rt_s = peaks.backbone.to_numpy(copy=True), peaks.rt_s.to_numpy(copy=True)

    def sieve(lane: int, part: slice) -> np.ndarray:
        return sieve_peaks(run.lanes[lane], run.surveys[lane], backbones, backbone[part], rt_s[part])

    prior = tunables.SIEVE_LEAD_WEIGHT * peaks.lead - tunables.SIEVE_IRT_WEIGHT * peaks.irt_misfit
    return _best(peaks, np.concatenate(run.by_lane(peaks.lane.to_numpy(), sieve)) + prior.to_numpy(), most)


def _best(peaks: pd.DataFrame, scores: np.ndarray, most: int) -> pd.DataFrame:
    if len(peaks) <= most:
        return peaks
    return peaks[scores >= np.partition(scores, -most)[-most]].reset_index(drop=True)


def _detect(run: IndexedRun, backbones: Backbones, table: pd.DataFrame, chosen: np.ndarray) -> pd.DataFrame:
    """Each backbone is sought in the lanes that isolate it, while its isomers' iRTs are within the tolerance."""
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
        apex, score = detect_peaks(lane, sigma_scans, backbones, backbone, first, stop)
        # Where a window moves, a precursor near its edge is this lane's for a part of the run only.
        mz = backbones.mz[backbone, None] - run.pieces[number].shift_mz[np.rint(apex).astype(int)]
        score *= (own.lower_mz <= mz) & (mz < own.upper_mz)
        owner, slot = np.nonzero(score > tunables.LESSER_PEAK_SHARE * score[:, :1])
        score, rival = score[owner, slot], score[owner, (slot == 0).astype(int)]
        rt_s = np.interp(apex[owner, slot], np.arange(len(lane.rt_s)), lane.rt_s)
        misfit = _irt_misfit(backbones, backbone[owner], irt_at(rt_s), calibration.irt_sigma)
        return {
            "lane": np.full(len(owner), number, np.int32),
            "backbone": backbone[owner],
            "rt_s": rt_s,
            "log_coelution": np.log(score + _NOISE_SCORE),
            "lead": (score - rival) / (score + rival + _NOISE_SCORE),
            "irt_misfit": misfit.astype(np.float32),
        }

    parts = run.by_lane(lanes, detect)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

"""Find and describe the candidate peaks of some backbones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia.dreamdia_network.layout import FOLDS
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.columns import Feature as F
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.classifier import Labels
from phosdia.search.identification.detection import detect_peaks
from phosdia.search.identification.features import describe_peaks

# A lesser peak is described only if it scores this share of its backbone's best.
_LESSER_PEAK_SHARE = 0.4


@dataclass(frozen=True)
class Candidates:
    """`peaks` has `lane` (sorted), `backbone`, `rt_s`, and in `row` the library row that fits best."""

    peaks: pd.DataFrame
    features: np.ndarray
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
            + 0.5 * self.features[:, F.heavy_log_odds]
            + self.features[:, F.correlation_top]
        )

    def explained(self) -> np.ndarray:
        """How much signal each peak accounts for, in log odds, less what it takes from others' isotopes.

        This decides between two peptides that share ions. A classifier cannot: both are far from any decoy.
        """
        own = [F.log_odds_capped, F.other_log_odds, F.short_log_odds, F.double_log_odds, F.heavy_log_odds]
        own += [F.ms1_log_odds, F.ms1_heavy_log_odds]
        borrowed = 20 * self.features[:, F.light_share] + 8 * self.features[:, F.ms1_light_ratio]
        return self.features[:, own].sum(axis=1) - borrowed


def find_candidates(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, chosen: np.ndarray, most: int
) -> Candidates:
    peaks = detect_candidates(run, backbones, table, chosen, most)
    backbone, rt_s, calibration = (
        peaks.backbone.to_numpy(copy=True),
        peaks.rt_s.to_numpy(copy=True),
        run.calibration,
    )
    features, rows = (
        np.empty((len(peaks), len(F)), np.float32),
        np.empty(len(peaks), np.int32),
    )

    def describe(lane: int, part: slice) -> None:
        features[part], rows[part] = describe_peaks(
            run.lanes[lane],
            calibration.fragments.accuracy,
            run.surveys[lane],
            calibration.precursors.accuracy,
            calibration.sigma_s,
            backbones,
            backbone[part],
            rt_s[part],
        )

    run.by_lane(peaks.lane.to_numpy(), describe)
    error = np.zeros(len(peaks))
    if calibration.irt_at is not None:
        error = (backbones.irt[rows] - calibration.irt_at(rt_s)) / calibration.irt_sigma
    extra = (np.log(peaks.coelution + 0.05), peaks.lead, error, np.abs(error), np.log1p(error**2 / 3))
    features[:, F.coelution :] = np.column_stack(extra)
    labels = Labels(
        backbone % (len(table) // 2),
        table.decoy.to_numpy()[backbone],
        (table.family.to_numpy()[backbone] % FOLDS).astype(np.int8),
    )
    return Candidates(peaks[["lane", "backbone", "rt_s"]].assign(row=rows), features, labels)


def detect_candidates(
    run: IndexedRun, backbones: Backbones, table: pd.DataFrame, chosen: np.ndarray, most: int
) -> pd.DataFrame:
    """The peaks of the `chosen` backbones; if there are over `most`, those with the best co-elution."""
    calibration = run.calibration
    chosen = chosen[np.argsort(backbones.mz[chosen], kind="stable")]
    bounds = np.searchsorted(backbones.mz[chosen], [(c.lower_mz, c.upper_mz) for c in run.coverage])
    members = np.concatenate([chosen[first:stop] for first, stop in bounds])
    lanes = np.repeat(np.arange(len(bounds)), np.diff(bounds).ravel())
    lowest = table.lowest_irt.to_numpy()[members] - calibration.irt_tolerance
    highest = table.highest_irt.to_numpy()[members] + calibration.irt_tolerance

    def detect(number: int, part: slice) -> dict[str, np.ndarray]:
        lane = run.lanes[number]
        eluting = calibration.irt_at(lane.rt_s) if calibration.irt_at else np.zeros(len(lane.rt_s))
        first, stop = np.searchsorted(eluting, lowest[part]), np.searchsorted(eluting, highest[part], "right")
        backbone, first, stop = (values[first < stop] for values in (members[part], first, stop))
        sigma_scans = calibration.sigma_s * (len(lane.rt_s) - 1) / (lane.rt_s[-1] - lane.rt_s[0])
        apex, score = detect_peaks(
            lane, calibration.fragments.accuracy, sigma_scans, backbones, backbone, first, stop
        )
        owner, slot = np.nonzero(score > _LESSER_PEAK_SHARE * score[:, :1])
        rival = score[owner, (slot == 0).astype(int)]
        return {
            "lane": np.full(len(owner), number, np.int32),
            "backbone": backbone[owner],
            "rt_s": np.interp(apex[owner, slot], np.arange(len(lane.rt_s)), lane.rt_s),
            "coelution": score[owner, slot],
            "lead": (score[owner, slot] - rival) / (score[owner, slot] + rival + 0.05),
        }

    parts = run.by_lane(lanes, detect)
    peaks = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    if len(peaks) > most:
        peaks = peaks[peaks.coelution >= np.partition(peaks.coelution, -most)[-most]].reset_index(drop=True)
    return peaks

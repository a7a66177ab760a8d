"""A run indexed for searching, under one calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from phosdia.curves import ZERO, Curve
from phosdia.formats.runs.scans import Run
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.lanes import Lane, MassAccuracy, index_peaks
from phosdia.search.extraction.windows import Coverage, survey_scans

Result = TypeVar("Result")

FWHM_IN_SIGMAS = 2.355
_FLOOR_QUANTILE = 0.1
_WHOLE_MZ = np.arange(3200) + 0.5
_PEAKS_A_TASK = 2048


@dataclass(frozen=True)
class MassCalibration:
    """The error in ppm is the sum of the two curves; `accuracy` describes what is left."""

    accuracy: MassAccuracy
    by_rt: Curve = ZERO
    by_mz: Curve = ZERO

    @classmethod
    def wide(cls, tolerance_ppm: float) -> "MassCalibration":
        return cls(MassAccuracy(tolerance_ppm, tolerance_ppm / 2.5, 0.0))


@dataclass(frozen=True)
class Calibration:
    """`irt_at` gives the iRT that elutes at a time; without it the whole run is searched.

    iRT is modelled on time, not the reverse, because the error is in the predicted iRT. So a run that
    covers a sliver of the gradient simply gets a nearly level curve.
    """

    fragments: MassCalibration
    precursors: MassCalibration
    fwhm_s: float
    irt_at: Curve | None = None
    irt_sigma: float = np.inf
    irt_tolerance: float = np.inf

    @property
    def sigma_s(self) -> float:
        return self.fwhm_s / FWHM_IN_SIGMAS


class IndexedRun:
    """`lanes[i]` belongs to `coverage[i]`, and `surveys[i]` is the MS1 lane that goes with it."""

    def __init__(self, run: Run, coverage: list[Coverage], threads: int) -> None:
        self.coverage, self.threads, self._run = coverage, threads, run
        self._floors = _floors(run)
        self.noise, self._survey_noise = (self._typical_floor(level) for level in (2, 1))
        self.cycle_s = float(np.median([np.median(np.diff(run.rt_s[c.scans])) for c in coverage]))
        self.span_s = (float(run.rt_s.min()), float(run.rt_s.max()))
        self.lanes: list[Lane] = []
        self.surveys: list[Lane] = []

    def apply(self, calibration: Calibration) -> None:
        """Index the peaks with the calibration's mass errors taken out."""
        self.calibration, self.lanes, self.surveys = calibration, [], []
        voltages = sorted({c.faims_v for c in self.coverage})
        work = [(survey_scans(self._run, v), calibration.precursors, self._survey_noise) for v in voltages]
        work += [(c.scans, calibration.fragments, self.noise) for c in self.coverage]
        lanes = thread_map(lambda task: self._lane(*task), work, self.threads)
        self.lanes = lanes[len(voltages) :]
        self.surveys = [lanes[voltages.index(c.faims_v)] for c in self.coverage]

    def by_lane(
        self, lanes: np.ndarray, work: Callable[[int, slice], Result], size: int = _PEAKS_A_TASK
    ) -> list[Result]:
        """Call `work(lane, rows)` in threads on the pieces of the sorted `lanes`; once even if it is empty."""
        bounds = np.searchsorted(lanes, np.arange(len(self.lanes) + 1))
        tasks = [
            (lane, slice(bounds[lane] + piece.start, bounds[lane] + piece.stop))
            for lane in np.flatnonzero(np.diff(bounds)).tolist()
            for piece in chunks(bounds[lane + 1] - bounds[lane], size)
        ]
        return thread_map(lambda task: work(*task), tasks or [(0, slice(0, 0))], self.threads)

    def _typical_floor(self, level: int) -> float:
        floors = self._floors[(self._run.level == level) & (self._floors > 0)]
        return float(np.median(floors)) if len(floors) else 1.0

    def _lane(self, scans: np.ndarray, masses: MassCalibration, noise: float) -> Lane:
        run, rt_s = self._run, self._run.rt_s[scans]
        floor = np.where(self._floors[scans] > 0, self._floors[scans] / noise, 1.0).astype(np.float32)
        ppm = masses.by_rt(rt_s), masses.by_mz(_WHOLE_MZ)
        return Lane(rt_s, floor, *index_peaks(run.starts, run.mz, run.intensity, scans, noise, *ppm))


def _floors(run: Run) -> np.ndarray:
    """A low quantile of each scan's intensities, from an even sample of its peaks; 0 for an empty scan."""
    samples = 64
    counts = np.diff(run.starts)
    filled = np.flatnonzero(counts)
    sample = run.intensity[run.starts[filled, None] + counts[filled, None] * np.arange(samples) // samples]
    floors = np.zeros(len(counts))
    floors[filled] = np.sort(sample, axis=1)[:, int(_FLOOR_QUANTILE * samples)]
    return floors

"""A run's index under one calibration: its lanes, and how they lie to one another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from phosdia.curves import ZERO, Curve
from phosdia.parallel import chunks, thread_map
from phosdia.run_index.layout import Piece, RunIndex
from phosdia.search.extraction.expected_mobility import MobilityCalibration
from phosdia.search.extraction.lanes import Lane, MassAccuracy
from phosdia.search.extraction.mobility_gate import Gate, MobilityAccuracy, shares_below

Result = TypeVar("Result")

FWHM_IN_SIGMAS = 2.355
# The mass error by m/z is tabulated at these, and is level above them.
_WHOLE_MZ = np.arange(3200) + 0.5
# Work is shared among threads in tasks of one lane and at most this many peaks.
_PEAKS_A_TASK = 2048
# Before calibration, the tolerance is taken to be this many standard deviations of the mass error.
_WIDE_TOLERANCE_SIGMAS = 2.5
# A lane is another's neighbour if it begins within this of the other's end: a precursor's second isotope at charge 2.
_NEIGHBOUR_MZ = 1.0
# Before calibration, a single ion scatters a little more than a timsTOF's mobility peak of 0.014 1/K0 implies.
_WIDE_GATE = MobilityAccuracy(tolerance=0.022, steady=0.004, faint=0.006)
NO_LANE = -1


@dataclass(frozen=True)
class MassCalibration:
    """The error in ppm is the sum of the two curves; `accuracy` describes what is left."""

    accuracy: MassAccuracy
    by_rt: Curve = ZERO
    by_mz: Curve = ZERO
    gate: MobilityAccuracy = _WIDE_GATE  # how the same ions scatter in mobility

    @classmethod
    def wide(cls, tolerance_ppm: float) -> "MassCalibration":
        return cls(MassAccuracy(tolerance_ppm, tolerance_ppm / _WIDE_TOLERANCE_SIGMAS, 0.0))


@dataclass(frozen=True)
class Calibration:
    """`irt_at` gives the iRT that elutes at a time; without it the whole run is searched.

    iRT is modelled on time, not the reverse, because the error is in the predicted iRT. So a run that
    covers a sliver of the gradient simply gets a nearly level curve.
    """

    fragments: MassCalibration
    precursors: MassCalibration
    fwhm_s: float  # the median peak's full width at half its height
    log_width_by_rt: Curve = ZERO  # ln of a peak's width over that median
    irt_at: Curve | None = None
    irt_sigma: float = np.inf
    irt_tolerance: float = np.inf
    mobility: MobilityCalibration = field(default_factory=lambda: MobilityCalibration({}, {}))

    def sigma_at(self, rt_s: np.ndarray) -> np.ndarray:
        return self.fwhm_s / FWHM_IN_SIGMAS * np.exp(self.log_width_by_rt(rt_s))


class Neighbours(NamedTuple):
    """The numbers of a lane's adjacent lanes, or NO_LANE."""

    below: int
    above: int


class Lanes(NamedTuple):
    """All that shows a precursor. A lane that the run lacks has no scans."""

    own: Lane
    below: Lane  # the next window down, whose edge passes some of a precursor that lies close to it
    above: Lane  # the next window up, which gets the precursor's heavier isotopes
    survey: Lane  # MS1


class IndexedRun:
    """`lanes[i]` shows the precursors of `ranges[i]`. Heights are in multiples of `noise`."""

    def __init__(self, index: RunIndex, threads: int) -> None:
        self.ranges, self.noise, self.threads = index.ranges, index.noise, threads
        self.pieces, self._surveys = index.pieces, index.surveys
        self.survey_noise = index.survey_noise  # of which the heights in MS1 are multiples
        self.has_mobility = any(len(piece.mobilities) for piece in self.pieces)
        self._shares_below = {
            id(piece): shares_below(piece.mobilities) for piece in (*self.pieces, *self._surveys.values())
        }
        # The mean of two quartiles, since staggered windows give a lane a short and a long interval in turn.
        self.intervals_s = [
            float(np.quantile(np.diff(own.rt_s), [0.25, 0.75]).mean()) + 1e-9 for own in self.pieces
        ]
        self.cycle_s = float(np.median(self.intervals_s))
        times = [piece.rt_s for piece in (*self.pieces, *self._surveys.values()) if len(piece.rt_s)]
        self.span_s = (float(min(own[0] for own in times)), float(max(own[-1] for own in times)))
        self.neighbours = [
            Neighbours(below=self._neighbour(lane, -1), above=self._neighbour(lane, 1))
            for lane in range(len(self.pieces))
        ]

    def apply(self, calibration: Calibration) -> None:
        """Costs next to nothing: the index stays as it is."""
        self.calibration = calibration
        self.lanes = self._calibrated(self.pieces, calibration.fragments)
        surveys = dict(
            zip(self._surveys, self._calibrated([*self._surveys.values()], calibration.precursors))
        )
        self.surveys = [surveys[own.faims_v] for own in self.ranges]

    def lanes_around(self, lane: int) -> Lanes:
        own = self.lanes[lane]
        below, above = (
            own._replace(rt_s=own.rt_s[:0]) if other == NO_LANE else self.lanes[other]
            for other in self.neighbours[lane]
        )
        return Lanes(own, below, above, self.surveys[lane])

    def lanes_holding(
        self, mz: np.ndarray, faims_v: float, mobility: np.ndarray | float = np.nan
    ) -> np.ndarray:
        """The lane at this voltage for each precursor, or NO_LANE. Of several tiers, the most central in mobility."""
        found, best_margin = np.full(len(mz), NO_LANE), np.full(len(mz), -np.inf)
        lower_mz, upper_mz, voltages, tiers, lowest, highest = np.array(self.ranges).T
        for tier in np.unique(tiers[voltages == faims_v]):
            lanes = np.flatnonzero((voltages == faims_v) & (tiers == tier))
            lane = lanes[np.maximum(np.searchsorted(lower_mz[lanes], mz, "right") - 1, 0)]
            margin = np.nan_to_num(np.minimum(mobility - lowest[lane], highest[lane] - mobility))
            is_better = (lower_mz[lane] <= mz) & (mz < upper_mz[lane]) & (margin > best_margin)
            found[is_better], best_margin[is_better] = lane[is_better], margin[is_better]
        return found

    def shared_scans(self, lane: int) -> np.ndarray:
        """The share of one lane's scans that each lane has too, as where windows are staggered."""
        shares, scans = np.zeros(len(self.pieces)), self.pieces[lane].number
        for onwards in (range(lane, len(self.pieces)), range(lane - 1, -1, -1)):
            for other in onwards:
                shares[other] = np.isin(scans, self.pieces[other].number).mean()
                if not shares[other]:
                    break
        return shares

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

    def _neighbour(self, lane: int, direction: int) -> int:
        """The adjacent lane, unless the two share scans: those would count twice."""
        lower, upper = sorted((lane, lane + direction))
        if lower < 0 or upper >= len(self.ranges):
            return NO_LANE
        if len({(self.ranges[own].faims_v, self.ranges[own].tier) for own in (lower, upper)}) > 1:
            return NO_LANE
        is_near = self.ranges[upper].lower_mz - self.ranges[lower].upper_mz < _NEIGHBOUR_MZ
        is_shared = np.isin(self.pieces[lower].number, self.pieces[upper].number).any()
        return lane + direction if is_near and not is_shared else NO_LANE

    def _calibrated(self, pieces: list[Piece], masses: MassCalibration) -> list[Lane]:
        ppm_by_mz = masses.by_mz(_WHOLE_MZ)
        return [
            Lane(
                **{name: values for name, values in piece._asdict().items() if name in Lane._fields},
                ppm_by_scan=masses.by_rt(piece.rt_s),
                ppm_by_mz=ppm_by_mz,
                accuracy=masses.accuracy,
                sigma_s=self.calibration.sigma_at(piece.rt_s),
                shares_below=self._shares_below[id(piece)],
                gate=Gate(np.nan, 1.0, masses.gate),
            )
            for piece in pieces
        ]

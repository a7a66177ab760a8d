"""Accepted peaks, at which any ion can be measured against the peak's own shape."""

import copy

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.extraction.indexed_run import FWHM_IN_SIGMAS, IndexedRun
from phosdia.search.extraction.measurement import BELLS, IonQueries, measure_ions, reference_profiles

# A peak counts at another FAIMS voltage if it has this share of its height there. Less is mostly other ions' signal.
_LEAST_AT_OTHER_VOLTAGE = 0.05


class AcceptedPeaks:
    """`peaks` has `lane` (sorted), `backbone`, `row`, `rt_s` and, if the run has any, `mobility`."""

    def __init__(self, run: IndexedRun, backbones: Backbones, peaks: pd.DataFrame) -> None:
        self.run, self.backbones = run, backbones
        self.lanes, self.backbone, self.rows, self.rt_s = (
            peaks[name].to_numpy(copy=True) for name in ("lane", "backbone", "row", "rt_s")
        )
        self.mobility = (
            peaks.mobility.to_numpy(float, copy=True) if "mobility" in peaks else np.full(len(peaks), np.nan)
        )
        parts = run.by_lane(
            self.lanes,
            lambda lane, part: reference_profiles(
                run.lanes[lane], backbones, self.rows[part], self.rt_s[part], self.mobility[part]
            ),
        )
        self.profiles, self.heights = (np.concatenate(values) for values in zip(*parts))

    def __len__(self) -> int:
        return len(self.rows)

    def time_beside(self, peak: np.ndarray, widths: float | np.ndarray) -> np.ndarray:
        """So many peak widths (at half height) after the apex of each `peak`."""
        return self.rt_s[peak] + widths * FWHM_IN_SIGMAS * self.run.calibration.sigma_at(self.rt_s[peak])

    def beside(self, widths: float | np.ndarray) -> "AcceptedPeaks":
        """Gaussian peaks of the same heights, so many peak widths later."""
        moved = copy.copy(self)
        moved.rt_s = self.time_beside(np.arange(len(self)), widths)
        moved.profiles = BELLS
        return moved

    def measure(self, peak: np.ndarray, mz: np.ndarray, charge: np.ndarray) -> np.ndarray:
        """The `columns.Measure`s of ions that are in order of `peak`."""
        first, stop = (peak[0], peak[-1] + 1) if len(peak) else (0, 0)
        backbone, profiles = self.backbone[first:stop], self.profiles[first:stop]
        ions = IonQueries(
            rt_s=self.rt_s[first:stop],
            mobility=self.mobility[first:stop],
            precursor_mz=self.backbones.mz[backbone],
            precursor_charge=self.backbones.charge[backbone],
            starts=np.searchsorted(peak, np.arange(first, stop + 1)),
            mz=mz,
            charge=charge,
        )
        parts = self.run.by_lane(
            self.lanes[first:stop],
            lambda lane, part: measure_ions(self.run.lanes[lane], ions.of_peaks(part), profiles[part]),
        )
        return np.concatenate(parts)

    def areas_at_other_voltages(self, peak: np.ndarray, mz: np.ndarray, charge: np.ndarray) -> np.ndarray:
        """The areas that these ions have, at the same time, in the lanes of the run's other FAIMS voltages.

        A precursor may pass at several voltages, and which of them scores best is chance. Its quantity is their sum.
        """
        areas, peaks = np.zeros(len(peak), np.float32), np.unique(peak)
        voltage = np.array([own.faims_v for own in self.run.ranges])
        for other in np.unique(voltage):
            lanes = self.run.lanes_holding(self.backbones.mz[self.backbone[peaks]], other)
            chosen = np.flatnonzero((lanes >= 0) & (voltage[self.lanes[peaks]] != other))
            if not len(chosen):
                continue
            chosen = chosen[np.argsort(lanes[chosen], kind="stable")]
            own = peaks[chosen]
            table = {"lane": lanes[chosen], "backbone": self.backbone[own], "row": self.rows[own]}
            there = AcceptedPeaks(self.run, self.backbones, pd.DataFrame(table).assign(rt_s=self.rt_s[own]))
            starts, ions = ragged.select(np.searchsorted(peak, np.arange(len(self) + 1)), own)
            owner = ragged.owners(starts)
            is_there = there.heights >= _LEAST_AT_OTHER_VOLTAGE * self.heights[own]
            areas[ions] += there.measure(owner, mz[ions], charge[ions])[:, M.area] * is_there[owner]
        return areas

"""Accepted peaks, at which any ion can be measured against the peak's own shape."""

import numpy as np
import pandas as pd

from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.extraction.measurement import measure_ions, reference_profiles


class AcceptedPeaks:
    """`peaks` has `lane` (sorted), `backbone`, `row` and `rt_s`."""

    def __init__(self, run: IndexedRun, backbones: Backbones, peaks: pd.DataFrame) -> None:
        self.run, self.backbones = run, backbones
        self.lanes, self.backbone, self.rows, self.rt_s = (
            peaks[name].to_numpy(copy=True) for name in ("lane", "backbone", "row", "rt_s")
        )
        self._shape = (run.calibration.fragments.accuracy, run.calibration.sigma_s)
        parts = run.by_lane(
            self.lanes,
            lambda lane, part: reference_profiles(
                run.lanes[lane], *self._shape, backbones, self.rows[part], self.rt_s[part]
            ),
        )
        self.profiles, self.heights = (np.concatenate(values) for values in zip(*parts))

    def __len__(self) -> int:
        return len(self.rows)

    def measure(self, peak: np.ndarray, mz: np.ndarray, charge: np.ndarray) -> np.ndarray:
        """The `columns.Measure`s of ions that are in order of `peak`."""
        first, stop = (peak[0], peak[-1] + 1) if len(peak) else (0, 0)
        starts = np.searchsorted(peak, np.arange(first, stop + 1))
        rt_s, profiles = self.rt_s[first:stop], self.profiles[first:stop]

        def measure_part(lane: int, part: slice) -> np.ndarray:
            own = starts[part.start : part.stop + 1]
            ions = slice(own[0], own[-1])
            return measure_ions(
                self.run.lanes[lane],
                *self._shape,
                rt_s[part],
                profiles[part],
                own - own[0],
                mz[ions],
                charge[ions],
            )

        return np.concatenate(self.run.by_lane(self.lanes[first:stop], measure_part))

"""The instrument's own calibrations: m/z from the time of flight, and 1/K0 from the mobility scan."""

from typing import NamedTuple

import numpy as np


class MzCalibration(NamedTuple):
    """A row of the table of that name. With t = index x DigitizerTimebase + DigitizerDelay,

        t = C0 + 10^6 s / sqrt(C1 k) + (C2 / k) s^2 + C3 s^3,    m/z = s^2 - C4
        k = 1 + (dC1 (T1 - the frame's T1) + dC2 (T2 - the frame's T2)) / 10^6

    where k corrects for the flight tube's temperatures. That is exact for model 1. Model 2 gives C3 and C4 another
    meaning, and leaving them out errs by under 5 ppm, which the search's own calibration takes up.
    """

    ModelType: float
    DigitizerTimebase: float
    DigitizerDelay: float
    T1: float
    T2: float
    dC1: float
    dC2: float
    C0: float
    C1: float
    C2: float
    C3: float
    C4: float

    def mz(self, index: np.ndarray, frame_t1: float, frame_t2: float) -> np.ndarray:
        k = np.float64(1 + (self.dC1 * (self.T1 - frame_t1) + self.dC2 * (self.T2 - frame_t2)) / 1e6)
        cubic, offset = (self.C3, self.C4) if self.ModelType == 1 else (0.0, 0.0)
        linear, square = 1e6 / np.sqrt(self.C1 * k), self.C2 / k
        flight = index * self.DigitizerTimebase + (self.DigitizerDelay - self.C0)
        s = flight / (linear / 2 + np.sqrt(linear**2 / 4 + square * flight))
        if cubic:
            # The cubic term is so small that one step of Newton's method is enough.
            s -= cubic * s**3 / (linear + 2 * square * s + 3 * cubic * s**2)
        return s * s - offset


class TimsCalibration(NamedTuple):
    """A row of the table of that name. The voltage falls evenly during a ramp:

    V = C2 + (C3 - C2) / C1 x (scan - C4 - C0),    1/K0 = 1 / (C6 + C7 / V)
    """

    ModelType: float
    C0: float
    C1: float
    C2: float
    C3: float
    C4: float
    C6: float
    C7: float

    def mobility(self, scan: np.ndarray) -> np.ndarray:
        voltage = self.C2 + (self.C3 - self.C2) * (scan - self.C4 - self.C0) / self.C1
        return 1 / (self.C6 + self.C7 / voltage)

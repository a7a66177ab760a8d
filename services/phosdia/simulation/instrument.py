"""A simple DIA instrument: Gaussian peaks that may tail, counted ions, isotopes, mass error and noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phosdia import ragged
from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.formats.runs.scans import Scan
from phosdia.simulation.sample import Sample


@dataclass(frozen=True)
class Method:
    gradient_s: float = 300.0
    cycle_s: float = 1.5
    sigma_s: float = 2.2
    first_mz: float = 400.0
    window_mz: float = 40.0
    windows: int = 20
    offset_ppm: float = 4.0
    scatter_ppm: float = 2.0
    fewest_ions: int = 3
    noise_peaks: int = 120
    # How far analytes differ, as standard deviations of the logarithm: in width, and in MS1 against MS2.
    width_spread: float = 0.0
    survey_spread: float = 0.0
    tailing: float = 0.0  # a peak's back is wider than its front by this share
    flicker: float = 0.0  # of each centroid's height, beyond ion counting; also of the logarithm

    def covers(self, mz: np.ndarray) -> np.ndarray:
        return (mz >= self.first_mz) & (mz < self.first_mz + self.windows * self.window_mz)


class _Ions(NamedTuple):
    mz: np.ndarray
    charge: np.ndarray
    at_apex: np.ndarray
    apex_s: np.ndarray
    sigma_s: np.ndarray


def acquire(
    sample: Sample, apex_s: np.ndarray, ions: np.ndarray, method: Method, rng: np.random.Generator
) -> list[Scan]:
    """The scans of one run in which each analyte's base peak reaches `ions` at `apex_s`."""
    cycles = np.arange(0, method.gradient_s, method.cycle_s)
    mz, charge = sample.analytes.mz.to_numpy(), sample.analytes.charge.to_numpy()
    sigma_s = method.sigma_s * _factors(method.width_spread, mz.shape, rng)
    precursors = _Ions(mz, charge, 4 * ions * _factors(method.survey_spread, mz.shape, rng), apex_s, sigma_s)
    scans = [Scan(1, rt_s, *peaks) for rt_s, peaks in zip(cycles, _record(cycles, precursors, method, rng))]
    for window in range(method.windows):
        lower = method.first_mz + window * method.window_mz
        inside = np.flatnonzero((mz >= lower) & (mz < lower + method.window_mz))
        spectra = sample.spectra.take(inside)
        owner = inside[ragged.owners(spectra.starts)]
        times = cycles + method.cycle_s * (window + 1) / (method.windows + 1)
        heights = ions[owner] * spectra.intensity
        fragments = _Ions(spectra.mz, spectra.charge, heights, apex_s[owner], sigma_s[owner])
        recorded = _record(times, fragments, method, rng)
        scans += [
            Scan(2, rt_s, *peaks, lower, lower + method.window_mz) for rt_s, peaks in zip(times, recorded)
        ]
    return sorted(scans, key=lambda scan: scan.rt_s)


def _factors(spread: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Log-normal around 1. Without a spread nothing is drawn, so a seed's other draws stay the same."""
    return rng.lognormal(0, spread, shape) if spread else np.ones(shape)


def _record(
    times: np.ndarray, eluting: _Ions, method: Method, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    mz, charge, ions, apex_s, sigma_s = eluting
    reach = int(4 * method.sigma_s / method.cycle_s) + 1
    scan = np.searchsorted(times, apex_s)[:, None, None] + np.arange(-reach, reach + 1)[:, None]
    sigmas = (times[0] + scan * method.cycle_s - apex_s[:, None, None]) / sigma_s[:, None, None]
    shape = np.exp(-0.5 * (sigmas / (1 + method.tailing * (sigmas > 0))) ** 2)
    isotope = np.arange(3)
    envelope = (mz * charge / MASS_OF_EQUAL_ISOTOPES)[:, None, None] ** isotope / np.array([1, 1, 2])
    counts = rng.poisson(ions[:, None, None] * shape * envelope)
    scan, place = np.broadcast_arrays(scan, (mz[:, None] + isotope * ISOTOPE_STEP / charge[:, None])[:, None])
    seen = (counts >= method.fewest_ions) & (scan >= 0) & (scan < len(times))
    noise = method.noise_peaks * len(times)
    scan = np.concatenate([scan[seen], rng.integers(len(times), size=noise)])
    place = np.concatenate([place[seen], rng.uniform(150, 1500, noise)])
    counts = np.concatenate([counts[seen], method.fewest_ions + rng.exponential(2, noise)])
    place *= 1 + 1e-6 * rng.normal(method.offset_ppm, method.scatter_ppm * np.sqrt(1 + 10 / counts))
    counts *= _factors(method.flicker, counts.shape, rng)
    order = np.lexsort((place, scan))
    cuts = np.searchsorted(scan[order], np.arange(1, len(times)))
    return list(zip(np.split(place[order], cuts), np.split(100 * counts[order], cuts)))

"""The unmixed traces of many peaks at once, as arrays by peak, ion and scan."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import TypeVar

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.formats.library import Library
from phosdia.parallel import thread_map
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER
from phosdia.search.extraction.indexed_run import NO_LANE, IndexedRun
from phosdia.search.extraction.lanes import Lane
from phosdia.search.extraction.unmixing import Analytes, unmix
from phosdia.search.revisit.schemas import ISOTOPES
from phosdia.search.revisit.tunables import UNMIXING_STEPS

Result = TypeVar("Result")

# About so many are worked on at once. That bounds the memory, and changes no result.
_PEAKS_AT_ONCE = 2000


@dataclass(frozen=True)
class Traces:
    """A peak with fewer ions or scans than others is filled up with zeros. Heights are in multiples of the noise."""

    # By peak:
    rt_s: np.ndarray
    sigma_s: np.ndarray
    # By peak and scan:
    is_scan: np.ndarray
    times_s: np.ndarray
    floor: np.ndarray
    from_s: np.ndarray  # halfway to the scan before
    until_s: np.ndarray  # and to the next
    # By peak and ion:
    is_ion: np.ndarray
    intensity: np.ndarray
    # By peak, ion and scan:
    recorded: np.ndarray
    own: np.ndarray  # the part of that which no other analyte explains

    def take(self, peaks: slice | np.ndarray, ions: slice = slice(None)) -> "Traces":
        by_ion = ("is_ion", "intensity", "recorded", "own")
        names = [field.name for field in fields(self)]
        return Traces(*(getattr(self, name)[(peaks, ions) if name in by_ion else peaks] for name in names))

    def bells(self, apex_s: np.ndarray) -> np.ndarray:
        """A Gaussian peak of height 1 for each."""
        distance = ((self.times_s - apex_s[:, None]) / self.sigma_s[:, None]).astype(np.float32)
        return np.exp(-0.5 * distance**2) * self.is_scan


def in_lanes(run: IndexedRun, plan: Library, peaks: pd.DataFrame) -> pd.DataFrame:
    """The `peaks`, which have their `precursor`, once for each FAIMS voltage at which a `lane` holds them."""
    mz, mobility = plan.precursors.mz.to_numpy()[peaks.precursor], peaks.mobility.to_numpy()
    voltages = sorted({own.faims_v for own in run.ranges})
    shown = pd.concat(peaks.assign(lane=run.lanes_holding(mz, voltage, mobility)) for voltage in voltages)
    return shown[shown.lane != NO_LANE].reset_index(drop=True)


def in_batches(run: IndexedRun, peaks: pd.DataFrame, work: Callable[[pd.DataFrame], Result]) -> list[Result]:
    """Call `work` in threads on the peaks of some whole lanes at a time, in order of `lane`."""
    peaks = peaks.sort_values("lane", kind="stable")
    lanes = peaks.lane.to_numpy()
    cuts = np.unique(np.append(np.searchsorted(lanes, lanes[::_PEAKS_AT_ONCE]), len(lanes)))
    return thread_map(work, [peaks[first:stop] for first, stop in pairwise(cuts)], run.threads)


def by_lane(peaks: pd.DataFrame) -> list[tuple[int, slice]]:
    """The rows of each lane of a batch."""
    lanes, firsts, counts = np.unique(peaks.lane.to_numpy(), return_index=True, return_counts=True)
    return [(lane, slice(first, first + count)) for lane, first, count in zip(lanes, firsts, counts)]


def fragment_traces(run: IndexedRun, plan: Library, peaks: pd.DataFrame) -> Traces:
    """Of all the plan's ions. A peak takes part in the unmixing if it `is_mixed`."""
    starts, ions = ragged.select(plan.fragments.starts, peaks.precursor.to_numpy())
    return _traces(
        run.lanes, peaks, starts, plan.fragments.mz[ions], plan.fragments.intensity[ions], FRAGMENTS_AN_ISOMER
    )


def isotope_traces(run: IndexedRun, plan: Library, peaks: pd.DataFrame) -> Traces:
    mz, heights = isotope_envelopes(plan, peaks.precursor.to_numpy())
    return _traces(
        run.surveys, peaks, ISOTOPES * np.arange(len(peaks) + 1), mz.ravel(), heights.ravel(), ISOTOPES
    )


def isotope_envelopes(plan: Library, precursors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By precursor and isotope, the m/z and the height against the first. The number of extra neutrons is Poisson."""
    mz, charge = (plan.precursors[name].to_numpy()[precursors, None] for name in ("mz", "charge"))
    neutrons = np.arange(ISOTOPES)
    heights = (mz * charge / MASS_OF_EQUAL_ISOTOPES) ** neutrons / np.cumprod(np.maximum(neutrons, 1))
    return mz + neutrons * ISOTOPE_STEP / charge, heights


def _traces(
    lanes: list[Lane],
    peaks: pd.DataFrame,
    starts: np.ndarray,
    mz: np.ndarray,
    intensity: np.ndarray,
    width: int,
) -> Traces:
    """With room for `width` ions at least. A lane without scans leaves its peaks without any."""
    rt_s, mobility, counts = peaks.rt_s.to_numpy(), peaks.mobility.to_numpy(), np.diff(starts)
    intensity = intensity * np.repeat(peaks.is_mixed.to_numpy(), counts)
    fits = []
    for number, rows in by_lane(peaks):
        lane = lanes[number]
        ions, own_starts = slice(starts[rows.start], starts[rows.stop]), starts[rows.start : rows.stop + 1]
        if len(lane.rt_s):
            analytes = Analytes(
                rt_s[rows], own_starts - own_starts[0], mz[ions], intensity[ions], mobility[rows]
            )
            fits.append((lane, rows, unmix(lane, analytes, UNMIXING_STEPS)))

    scans = np.arange(max((fit.scans.max() for *_, fit in fits), default=1))
    is_ion = np.arange(counts.max(initial=width)) < counts[:, None]
    by_scan, by_both = (len(peaks), len(scans)), (*is_ion.shape, len(scans))
    traces = Traces(
        rt_s=rt_s,
        sigma_s=np.ones(len(peaks)),
        is_scan=np.zeros(by_scan, bool),
        times_s=np.zeros(by_scan),
        floor=np.ones(by_scan, np.float32),
        from_s=np.zeros(by_scan),
        until_s=np.zeros(by_scan),
        is_ion=is_ion,
        intensity=np.zeros(is_ion.shape, np.float32),
        recorded=np.zeros(by_both, np.float32),
        own=np.zeros(by_both, np.float32),
    )
    traces.intensity[is_ion] = intensity
    for lane, rows, fit in fits:
        scan = np.minimum(fit.first[:, None] + scans, len(lane.rt_s) - 1)
        # A scan at the run's edge stands for as long beyond it as within.
        padded_s = np.pad(lane.rt_s, 1, "reflect", reflect_type="odd")
        halfway_s, recorded = (padded_s[:-1] + padded_s[1:]) / 2, fit.heights[:, : len(scans)]
        own = traces.take(rows)
        own.sigma_s[:], own.is_scan[:] = (
            np.interp(own.rt_s, lane.rt_s, lane.sigma_s),
            scans < fit.scans[:, None],
        )
        own.times_s[:], own.floor[:] = lane.rt_s[scan], lane.floor[scan]
        own.from_s[:], own.until_s[:] = halfway_s[scan], halfway_s[scan + 1]
        own.recorded[own.is_ion], own.own[own.is_ion] = recorded, recorded * fit.shares[:, : len(scans)]
    return traces

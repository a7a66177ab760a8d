"""Measure every precursor of the plan at its time in one run: the areas of its signals, and its traces."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.fdr import best_of_each
from phosdia.formats.library import Library
from phosdia.formats.traces import encode_heights, encode_times
from phosdia.search.extraction.indexed_run import NO_LANE, IndexedRun
from phosdia.search.revisit import tunables
from phosdia.search.revisit.areas import bounds_s, integrate
from phosdia.search.revisit.schemas import FRAGMENTS, NEIGHBOUR, SIGNALS, SURVEY
from phosdia.search.revisit.timing import near_isomers
from phosdia.search.revisit.unmixed import Traces, fragment_traces, in_batches, in_lanes, isotope_traces

# The stored heights start at this share of the noise, since a scan's floor may lie below the run's.
_UNIT = 0.25


class Measured(NamedTuple):
    """A row for each precursor that a window of the run holds at its time, in the plan's order."""

    precursor: np.ndarray
    areas: np.ndarray  # by signal, in the file's units x seconds
    cosines: np.ndarray
    traces: pa.Table  # those of the `formats.traces.TRACE_COLUMNS` from `start_s` on


def measure_peaks(run: IndexedRun, plan: Library, peaks: pd.DataFrame) -> Measured | None:
    """`peaks` has `precursor`, `rt_s`, `mobility`, `width_s`, `isomers`, and whether each `is_mixed` with the others.

    None if no window holds any.
    """
    # MS1 cannot tell isomers apart.
    own, other = near_isomers(peaks, peaks)
    has_isomer = np.isin(np.arange(len(peaks)), own[(own != other) & peaks.is_mixed.to_numpy()[other]])
    peaks = peaks.assign(has_isomer=has_isomer)
    shown = in_lanes(
        run, plan, peaks[peaks.rt_s.between(run.span_s[0] - run.cycle_s, run.span_s[1] + run.cycle_s)]
    )
    if shown.empty:
        return None
    # A lane's guests are the precursors of the windows beside it that it lets through in part.
    guests = shown.assign(lane=_next_lanes(run, plan, shown), is_guest=True)
    areas, cosines = np.zeros((2, len(shown), SIGNALS), np.float32)

    def measure(batch: pd.DataFrame) -> pa.Table:
        traces, is_guest = fragment_traces(run, plan, batch), batch.is_guest.to_numpy()
        theirs, rows = (
            integrate(traces.take(is_guest, FRAGMENTS), has_own_profile=False),
            batch.index[is_guest],
        )
        areas[rows, NEIGHBOUR], cosines[rows, NEIGHBOUR] = theirs.filled * run.noise, theirs.cosines

        own, fragments = batch[~is_guest], traces.take(~is_guest)
        in_window, rows = integrate(fragments, has_own_profile=True), own.index
        is_quantified = fragments.intensity[:, FRAGMENTS] > 0
        areas[rows, FRAGMENTS] = in_window.filled[:, FRAGMENTS] * is_quantified * run.noise
        cosines[rows, FRAGMENTS] = in_window.cosines[:, FRAGMENTS]

        isotopes = isotope_traces(run, plan, own)
        in_survey = integrate(isotopes, has_own_profile=False)
        areas[rows, SURVEY] = in_survey.filled * ~own.has_isomer.to_numpy()[:, None] * run.survey_noise
        cosines[rows, SURVEY] = in_survey.cosines
        return _encoded(run, fragments, in_window.recorded, isotopes).append_column("row", pa.array(rows))

    everyone = pd.concat([shown.assign(is_guest=False), guests[guests.lane != NO_LANE]])
    traces = pa.concat_tables(in_batches(run, everyone, measure))
    traces = traces.drop_columns("row").take(np.argsort(traces["row"]))

    # A precursor may pass at several FAIMS voltages. Its areas are their sum, and the tallest stands for it otherwise.
    precursor, number = np.unique(shown.precursor.to_numpy(), return_inverse=True)
    totals = areas[:, FRAGMENTS].sum(axis=1)
    tallest = best_of_each(number, totals)
    summed = areas[tallest]
    counts = totals >= tunables.LEAST_AT_OTHER_VOLTAGE * totals[tallest][number]
    counts[tallest] = False
    np.add.at(summed, number[counts], areas[counts])
    return Measured(precursor, summed, cosines[tallest], traces.take(tallest))


def _next_lanes(run: IndexedRun, plan: Library, shown: pd.DataFrame) -> np.ndarray:
    """The adjacent lane that gets a good part of each precursor, or NO_LANE."""
    mz, charge = (plan.precursors[name].to_numpy()[shown.precursor] for name in ("mz", "charge"))
    lower_mz, upper_mz = np.array([(own.lower_mz, own.upper_mz) for own in run.ranges])[shown.lane].T
    below, above = np.array(run.neighbours)[shown.lane].T
    is_above = mz + ISOTOPE_STEP / charge > upper_mz - tunables.EDGE_MZ
    return np.select([is_above, mz < lower_mz + tunables.EDGE_MZ], [above, below], NO_LANE)


def _encoded(run: IndexedRun, fragments: Traces, areas: np.ndarray, isotopes: Traces) -> pa.Table:
    scans, ions = fragments.is_scan.sum(axis=1), fragments.is_ion.sum(axis=1)
    heights = fragments.recorded[fragments.is_ion[:, :, None] & fragments.is_scan[:, None]]
    columns: dict[str, np.ndarray | pa.Array] = {"unit": np.full(len(scans), _UNIT * run.noise)}
    columns["start_s"], columns["stop_s"] = bounds_s(fragments.rt_s, fragments.sigma_s)
    times_s = fragments.times_s[fragments.is_scan]
    columns["first_s"], columns["intervals_cs"] = encode_times(ragged.starts_of(scans), times_s)
    columns["heights"] = encode_heights(ragged.starts_of(scans * ions), heights / _UNIT)
    columns["areas"] = encode_heights(ragged.starts_of(ions), areas[fragments.is_ion] / _UNIT)

    starts, times_s = ragged.starts_of(isotopes.is_scan.sum(axis=1)), isotopes.times_s[isotopes.is_scan]
    heights = isotopes.recorded[:, 0][isotopes.is_scan] * (run.survey_noise / run.noise)
    columns["ms1_first_s"], columns["ms1_intervals_cs"] = encode_times(starts, times_s)
    columns["ms1_heights"] = encode_heights(starts, heights / _UNIT)
    return pa.table(columns)

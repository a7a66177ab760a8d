"""The cohort's calls with their quantities.

Quantities need one precursor in all runs, and the report needs all precursors of one run. So the calls, which come
in parts by sequence, are sorted on disk into parts by run.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from phosdia.quantification.normalisation import Normalisation, loading_offsets, note_unnormalised
from phosdia.search.cohort import tunables
from phosdia.search.cohort.calls import CohortCalls, with_columns
from phosdia.search.cohort.quantities import precursor_quantities
from phosdia.search.cohort.revisits import with_measures
from phosdia.search.cohort.schemas import CALLS
from phosdia.search.cohort.spill import Spill
from phosdia.search.revisit.schemas import FRAGMENTS

_ADDED_HERE = ("quantity", "quality", "fragment_areas", "normalised", "flr")
_OF_CALLS = [name for name in CALLS.columns if name not in _ADDED_HERE]


class QuantifiedCalls:
    """`measures` is from `revisits.measures_by_sequence`. Contaminants' backbones take no part in normalisation."""

    def __init__(
        self, calls: CohortCalls, measures: Iterator[pa.Table], *, is_contaminant: np.ndarray, scratch: Path
    ) -> None:
        self._source, self._is_contaminant = calls, is_contaminant
        self._calls = Spill(scratch / "calls", calls.part_count)
        self._anchors: list[np.ndarray] = []
        for called, measured in zip(calls.parts(), measures, strict=True):
            part, areas, cosines = with_measures(called, measured, calls.site_modification)
            precursor = np.unique(part["precursor"].to_numpy(), return_inverse=True)[1]
            quantity, quality = precursor_quantities(precursor, areas, cosines)
            self._keep_anchors(part, precursor, quantity)
            # The area of a fragment without any signal was filled in, and is no measurement.
            recorded = areas[:, FRAGMENTS] * (cosines[:, FRAGMENTS] > 0)
            kept = with_columns(
                part.select(_OF_CALLS),
                quantity=quantity,
                quality=quality,
                fragment_areas=pa.FixedSizeListArray.from_arrays(recorded.ravel(), recorded.shape[1]),
            )
            self._calls.add(kept, part["run"].to_numpy() * np.int64(calls.part_count) // len(calls.sizes))

    def by_run(self, normalisation: Normalisation, names: Sequence[str]) -> Iterator[pa.Table]:
        """The `schemas.CALLS` of some runs at a time, in order of run and precursor. They can be had once."""
        log_quantities, anchor_rt_s = np.concatenate(self._anchors, axis=1)
        note_unnormalised(log_quantities, normalisation, names)
        offsets = loading_offsets(log_quantities, normalisation, anchor_rt_s)
        for calls in self._calls:
            precursor = self._source.sorted_row[calls["precursor"].to_numpy()]
            order = np.lexsort((precursor, calls["run"].to_numpy()))
            calls = with_columns(calls, precursor=precursor).take(order)
            rt_s, normalised = calls["rt_s"].to_numpy(), calls["quantity"].to_numpy().copy()
            for run, first, count in zip(
                *np.unique(calls["run"].to_numpy(), return_index=True, return_counts=True)
            ):
                own = slice(first, first + count)
                normalised[own] /= 2 ** offsets[run](rt_s[own])
            flr = self._source.error_rates(calls)
            yield CALLS.checked(with_columns(calls, normalised=normalised, flr=flr))

    def _keep_anchors(self, calls: pa.Table, precursor: np.ndarray, quantity: np.ndarray) -> None:
        """The log quantities and times of this part's share of the precursors that normalisation looks at."""
        run_counts = np.bincount(precursor[~self._is_contaminant[calls["backbone"].to_numpy()]])
        common = np.flatnonzero(run_counts >= tunables.ANCHOR_SHARE * run_counts.max(initial=0))
        chosen = common[: tunables.MOST_ANCHORS // self._source.part_count + 1]
        rows = np.flatnonzero(np.isin(precursor, chosen))
        anchor, run = np.searchsorted(chosen, precursor[rows]), calls["run"].to_numpy()[rows]
        anchors = np.full((2, len(chosen), len(self._source.sizes)), np.nan, np.float32)
        anchors[:, anchor, run] = np.log2(quantity[rows]), calls["rt_s"].to_numpy()[rows]
        self._anchors.append(anchors)

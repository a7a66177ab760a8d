"""Every run's final calls and quantities, worked out for a share of the sequences at a time.

Pooling and quantities need one sequence in all runs, and the report needs all sequences of one run. So the rows
are sorted twice on disk: into parts by sequence, and then into parts by run.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.chemistry.notation import format_peptides
from phosdia.formats.library import peptides_of
from phosdia.formats.stored import stored_details
from phosdia.quantification.normalisation import Normalisation, loading_offsets, note_unnormalised
from phosdia.search.cohort import tunables
from phosdia.search.cohort.alignment import Alignment
from phosdia.search.cohort.quantities import precursor_quantities
from phosdia.search.cohort.schemas import CALLS, CANDIDATES
from phosdia.search.cohort.site_calls import call_sites
from phosdia.search.cohort.spill import Spill
from phosdia.search.localisation.decoy_sites import FlrTally
from phosdia.search.schemas import DECOY_CALLS, PEAKS

_CANDIDATES_AT_ONCE = 400_000
_LEFT_OUT = -1  # in place of a part's number
_OF_PRECURSORS = ["precursor", "backbone", "template", "charge", "sequence", "modifications", "n_terminal"]
_OF_CALLS = [name for name in CALLS.columns if name not in ("precursor", "quantity", "normalised", "flr")]


@dataclass(frozen=True)
class SearchedRun:
    result: Path  # the folder of its search
    first_result: Path | None = None  # that of its search in the first pass, if `result` is of the second

    def peaks(self) -> pa.Table:
        return PEAKS.read(self.result / "peaks.parquet")


class CohortCalls:
    """`precursors` has the distinct ones, in order of their text; `findings` the runs that report each backbone.

    `backbones` has each one's `pair`, `family`, `partner` and whether it `is_accepted` over the cohort. Those that
    are marked in `is_contaminant` take no part in normalisation.
    """

    def __init__(
        self,
        runs: Sequence[SearchedRun],
        backbones: pd.DataFrame,
        *,
        pooled: bool,
        scratch: Path,
        is_contaminant: np.ndarray | None = None,
    ) -> None:
        sizes = np.array([stored_details(run.result / "peaks.parquet", "peaks")["rows"] for run in runs])
        self._runs, self._parts = runs, int(sizes.sum()) // _CANDIDATES_AT_ONCE + 1
        self.findings, self._tally = np.zeros(len(backbones), int), FlrTally()
        self._calls = Spill(scratch / "calls", self._parts)
        self._anchors: list[np.ndarray] = []
        self._is_contaminant = np.zeros(len(backbones), bool) if is_contaminant is None else is_contaminant

        part_of_run = (np.cumsum(sizes) - sizes) // _CANDIDATES_AT_ONCE
        alignment = Alignment(reference=runs[int(sizes.argmax())].peaks())
        distinct: list[pa.Table] = []
        for candidates, decoy_calls in self._by_sequence(backbones, alignment, scratch):
            calls = call_sites(candidates, decoy_calls.to_pandas(), pooled=pooled, tally=self._tally)
            _, firsts, precursor = np.unique(
                calls["precursor"].to_numpy(), return_index=True, return_inverse=True
            )
            quantity = precursor_quantities(
                precursor,
                starts=ragged.starts_of(pc.list_value_length(calls["areas"]).to_numpy()),
                areas=pc.list_flatten(calls["areas"]).to_numpy(),
                cosines=pc.list_flatten(calls["cosines"]).to_numpy(),
            )
            self._keep_anchors(calls, precursor, quantity)
            in_earlier_parts = sum(map(len, distinct))
            kept = _with_columns(
                calls.select(_OF_CALLS), quantity=quantity, precursor=precursor + in_earlier_parts
            )
            self._calls.add(kept, part_of_run[calls["run"].to_numpy()])
            distinct.append(calls.select(_OF_PRECURSORS).take(firsts))

        found = pa.concat_tables(distinct).combine_chunks()
        found = found.append_column("text", format_peptides(peptides_of(found)))
        order = pc.sort_indices(found, [("text", "ascending"), ("charge", "ascending")]).to_numpy()
        self.precursors, self._sorted_row = found.take(order), np.argsort(order)

    def by_run(self, normalisation: Normalisation, names: Sequence[str]) -> Iterator[pa.Table]:
        """The `schemas.CALLS` of some runs at a time, in order of run and precursor. They can be had once."""
        log_quantities, anchor_rt_s = np.concatenate(self._anchors, axis=1)
        note_unnormalised(log_quantities, normalisation, names)
        offsets = loading_offsets(log_quantities, normalisation, anchor_rt_s)
        for calls in self._calls:
            precursor = self._sorted_row[calls["precursor"].to_numpy()]
            order = np.lexsort((precursor, calls["run"].to_numpy()))
            calls = _with_columns(calls, precursor=precursor).take(order)
            rt_s, normalised = calls["rt_s"].to_numpy(), calls["quantity"].to_numpy().copy()
            for run, first, count in zip(
                *np.unique(calls["run"].to_numpy(), return_index=True, return_counts=True)
            ):
                own = slice(first, first + count)
                normalised[own] /= 2 ** offsets[run](rt_s[own])
            has_choice = calls["isomers"].to_numpy() > 1
            flr = np.where(has_choice, self._tally.rates(calls["confidence"].to_numpy()), 0.0)
            yield CALLS.checked(_with_columns(calls, normalised=normalised, flr=flr))

    def _by_sequence(
        self, backbones: pd.DataFrame, alignment: Alignment, scratch: Path
    ) -> Iterator[tuple[pa.Table, pa.Table]]:
        """All runs' candidates and decoy calls, in parts that each hold whole sequences.

        Entrapments, and backbones that the cohort does not accept, are left out.
        """
        candidates = Spill(scratch / "candidates", self._parts)
        decoy_calls = Spill(scratch / "decoys", self._parts)
        pairs, is_accepted = backbones.pair.to_numpy(), backbones.is_accepted.to_numpy()
        part_of_backbone = (backbones.family.to_numpy() % np.uint64(self._parts)).astype(np.int32)
        part_of_backbone[~is_accepted | (backbones.partner > 0)] = _LEFT_OUT
        for number, run in enumerate(self._runs):
            peaks = run.peaks()
            backbone = np.searchsorted(pairs, peaks["pair"].to_numpy())
            self.findings[backbone[is_accepted[backbone]]] += 1  # once for a backbone, however many its rows
            table = _with_columns(
                peaks,
                run=np.full(len(peaks), number, np.int32),
                backbone=backbone,
                aligned_s=alignment.times(peaks),
                is_new=_is_new(peaks, run.first_result),
            )
            part = part_of_backbone[backbone]
            candidates.add(CANDIDATES.checked(table).filter(part != _LEFT_OUT), part[part != _LEFT_OUT])

            peak = peaks["peak"].to_numpy()
            part_of_peak = np.full(peak.max(initial=0) + 1, _LEFT_OUT, np.int32)
            part_of_peak[peak] = part
            decoys = DECOY_CALLS.read(run.result / "decoy_calls.parquet")
            decoys = _with_columns(decoys, run=np.full(len(decoys), number, np.int32))
            part = part_of_peak[decoys["peak"].to_numpy()]
            decoy_calls.add(decoys.filter(part != _LEFT_OUT), part[part != _LEFT_OUT])
        return zip(candidates, decoy_calls)

    def _keep_anchors(self, calls: pa.Table, precursor: np.ndarray, quantity: np.ndarray) -> None:
        """The log quantities and times of this part's share of the precursors that normalisation looks at."""
        run_counts = np.bincount(precursor[~self._is_contaminant[calls["backbone"].to_numpy()]])
        common = np.flatnonzero(run_counts >= tunables.ANCHOR_SHARE * run_counts.max(initial=0))
        chosen = common[: tunables.MOST_ANCHORS // self._parts + 1]
        rows = np.flatnonzero(np.isin(precursor, chosen))
        anchor, run = np.searchsorted(chosen, precursor[rows]), calls["run"].to_numpy()[rows]
        anchors = np.full((2, len(chosen), len(self._runs)), np.nan, np.float32)
        anchors[:, anchor, run] = np.log2(quantity[rows]), calls["rt_s"].to_numpy()[rows]
        self._anchors.append(anchors)


def _with_columns(table: pa.Table, **columns: np.ndarray) -> pa.Table:
    """Added, or in place of those of the same names."""
    return pa.table(dict(zip(table.column_names, table.columns)) | columns)


def _is_new(peaks: pa.Table, first_result: Path | None) -> np.ndarray:
    """Whether the first pass lacked each row's backbone. False throughout for a run that had no first pass."""
    if first_result is None:
        return np.zeros(len(peaks), bool)
    now, before = (
        backbone_fingerprints(peptides_of(table), table["charge"].to_numpy())
        for table in (peaks, SearchedRun(first_result).peaks())
    )
    return ~np.isin(now, before)

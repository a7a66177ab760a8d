"""Every run's final calls and quantities, worked out for a share of the sequences at a time."""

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
from phosdia.formats.stored import read_stored, stored_details
from phosdia.quantification.normalisation import Normalisation, loading_offsets
from phosdia.search.cohort.alignment import Alignment
from phosdia.search.cohort.quantities import precursor_quantities
from phosdia.search.cohort.site_calls import call_sites
from phosdia.search.cohort.spill import Spill
from phosdia.search.localisation.decoy_sites import FlrTally

_CANDIDATES_AT_ONCE, _MOST_ANCHORS = 400_000, 12_000
_OF_PRECURSORS = ["precursor", "backbone", "template", "charge", "sequence", "modifications", "n_terminal"]
_OF_CALLS = [
    "run", "rt_s", "aligned_s", "q", "pep", "is_new", "isomers", "share", "confidence", "own_confidence",
    "leans_on_other_runs", "site_probabilities",
]  # fmt: skip


@dataclass(frozen=True)
class SearchedRun:
    result: Path
    first_result: Path | None = None


class CohortCalls:
    """`precursors` has the distinct ones, in order of their text; `findings` the runs that report each backbone.

    `backbones` has each one's `pair`, `family`, `partner` and whether it `is_accepted` over the cohort.
    """

    def __init__(
        self, runs: Sequence[SearchedRun], backbones: pd.DataFrame, pooled: bool, scratch: Path
    ) -> None:
        sizes = np.array([stored_details(run.result / "peaks.parquet", "peaks")["rows"] for run in runs])
        self._runs, self._parts = runs, int(sizes.sum()) // _CANDIDATES_AT_ONCE + 1
        self.findings, self._tally = np.zeros(len(backbones), int), FlrTally()
        self._calls = Spill(scratch / "calls", self._parts)
        self._anchors: list[np.ndarray] = []
        block_of_run = (np.cumsum(sizes) - sizes) // _CANDIDATES_AT_ONCE
        distinct: list[pa.Table] = []
        for candidates, decoy_calls in self._by_sequence(backbones, runs[int(sizes.argmax())], scratch):
            calls = call_sites(candidates, decoy_calls.to_pandas(), pooled, self._tally)
            _, firsts, precursor = np.unique(
                calls["precursor"].to_numpy(), return_index=True, return_inverse=True
            )
            starts = ragged.starts_of(pc.list_value_length(calls["areas"]).to_numpy())
            areas, cosines = (pc.list_flatten(calls[name]).to_numpy() for name in ("areas", "cosines"))
            quantity = precursor_quantities(precursor, starts, areas, cosines)
            self._keep_anchors(calls, precursor, quantity)
            kept = calls.select(_OF_CALLS).append_column("quantity", pa.array(quantity))
            kept = kept.append_column("precursor", pa.array(precursor + sum(map(len, distinct))))
            self._calls.add(kept, block_of_run[calls["run"].to_numpy()])
            distinct.append(calls.select(_OF_PRECURSORS).take(firsts))
        found = pa.concat_tables(distinct).combine_chunks()
        found = found.append_column("text", format_peptides(peptides_of(found)))
        order = pc.sort_indices(found, [("text", "ascending"), ("charge", "ascending")]).to_numpy()
        self.precursors, self._place = found.take(order), np.argsort(order)

    def by_run(self, normalisation: Normalisation) -> Iterator[pa.Table]:
        """Once, some runs at a time, with `normalised` and `flr`. `precursor` is a row of `precursors`."""
        logs, rt_s = np.concatenate(self._anchors, axis=1)
        offsets = loading_offsets(logs, normalisation, rt_s)
        for calls in self._calls:
            precursor = self._place[calls["precursor"].to_numpy()]
            order = np.lexsort((precursor, calls["run"].to_numpy()))
            calls = (
                calls.drop_columns("precursor").append_column("precursor", pa.array(precursor)).take(order)
            )
            times, normalised = calls["rt_s"].to_numpy(), calls["quantity"].to_numpy().copy()
            for run, first, count in zip(
                *np.unique(calls["run"].to_numpy(), return_index=True, return_counts=True)
            ):
                normalised[first : first + count] /= 2 ** offsets[run](times[first : first + count])
            flr = np.where(
                calls["isomers"].to_numpy() > 1, self._tally.rates(calls["confidence"].to_numpy()), 0.0
            )
            yield calls.append_column("normalised", pa.array(normalised)).append_column("flr", pa.array(flr))

    def _by_sequence(
        self, backbones: pd.DataFrame, reference: SearchedRun, scratch: Path
    ) -> Iterator[tuple[pa.Table, pa.Table]]:
        """All runs' candidates and decoy calls, in parts that each hold whole sequences."""
        candidates, decoy_calls = (
            Spill(scratch / "candidates", self._parts),
            Spill(scratch / "decoys", self._parts),
        )
        alignment = Alignment(read_stored(reference.result / "peaks.parquet", "peaks"))
        pairs, is_accepted = backbones.pair.to_numpy(), backbones.is_accepted.to_numpy()
        share = (backbones.family.to_numpy() % np.uint64(self._parts)).astype(np.int32)
        share[~is_accepted | (backbones.partner > 0)] = -1
        for number, run in enumerate(self._runs):
            peaks = read_stored(run.result / "peaks.parquet", "peaks")
            backbone = np.searchsorted(pairs, peaks["pair"].to_numpy())
            self.findings[backbone[is_accepted[backbone]]] += 1
            added = {
                "run": np.full(len(peaks), number, np.int32),
                "backbone": backbone,
                "aligned_s": alignment.times(peaks),
                "is_new": _is_new(peaks, run.first_result),
            }
            part, peak = share[backbone], peaks["peak"].to_numpy()
            table = pa.table(dict(zip(peaks.column_names, peaks.columns)) | added)
            candidates.add(table.filter(part >= 0), part[part >= 0])
            part_of_peak = np.full(peak.max(initial=0) + 1, -1, np.int32)
            part_of_peak[peak] = part
            decoys = read_stored(run.result / "decoy_calls.parquet", "decoy-calls").replace_schema_metadata()
            part = part_of_peak[decoys["peak"].to_numpy()]
            decoys = decoys.append_column("run", pa.array(np.full(len(decoys), number, np.int32)))
            decoy_calls.add(decoys.filter(part >= 0), part[part >= 0])
        return zip(candidates, decoy_calls)

    def _keep_anchors(self, calls: pa.Table, precursor: np.ndarray, quantity: np.ndarray) -> None:
        """The log quantities and times of this part's share of the precursors that normalisation looks at."""
        counts = np.bincount(precursor)
        chosen = np.flatnonzero(counts >= counts.max(initial=0) / 2)[: _MOST_ANCHORS // self._parts + 1]
        rows = np.flatnonzero(np.isin(precursor, chosen))
        anchors = np.full((2, len(chosen), len(self._runs)), np.nan, np.float32)
        anchors[:, np.searchsorted(chosen, precursor[rows]), calls["run"].to_numpy()[rows]] = (
            np.log2(quantity[rows]),
            calls["rt_s"].to_numpy()[rows],
        )
        self._anchors.append(anchors)


def _is_new(peaks: pa.Table, first_result: Path | None) -> np.ndarray:
    """False throughout for a run that had no first pass."""
    if first_result is None:
        return np.zeros(len(peaks), bool)
    now, before = (
        backbone_fingerprints(peptides_of(table), table["charge"].to_numpy())
        for table in (peaks, read_stored(first_result / "peaks.parquet", "peaks"))
    )
    return ~np.isin(now, before)

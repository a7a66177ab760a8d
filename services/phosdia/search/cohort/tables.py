"""The rows of report.parquet and sites.parquet."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia import ragged
from phosdia.chemistry.isomers import possible_sites
from phosdia.chemistry.notation import format_peptides
from phosdia.formats.library import Library
from phosdia.quantification.site_names import name_sites
from phosdia.search.cohort.other_tools import ColumnsForOtherTools
from phosdia.search.cohort.schemas import REPORT, SITE_COLUMNS_FROM_REPORT, SITES

_RESIDUE = r"(?:\(UniMod:\d+\))?[A-Z](?:\(UniMod:\d+\))?"  # the first may follow an N-terminal modification
# What follows a residue in `Site.Occupancy.Probabilities`: {0.000} to {1.000} by thousandths, and then nothing.
_PROBABILITY_TEXTS = pa.array([*(f"{{{n / 1000:.3f}}}" for n in range(1001)), ""])
_NO_PROBABILITY = len(_PROBABILITY_TEXTS) - 1


class CohortTables:
    """What is the same in every run is worked out once for each precursor.

    `described` has each one's protein columns and `Global.Q.Value`.
    """

    def __init__(
        self,
        precursors: Library,
        *,
        described: pd.DataFrame,
        proteins: pd.DataFrame,
        runs: list[str],
        for_other_tools: ColumnsForOtherTools,
    ) -> None:
        peptides, listed = precursors.peptides, precursors.precursors
        texts = format_peptides(peptides).cast(pa.string())
        charges = pa.array(listed.charge.to_numpy(np.int64))
        self.site_modification = peptides.site_modification
        self._for_other_tools = for_other_tools
        self._runs = pa.array(runs, pa.string())
        self._residue_starts, self._is_modified = peptides.starts, peptides.modified_site_counts() > 0
        spaced = pc.utf8_rtrim_whitespace(pc.replace_substring_regex(texts, _RESIDUE, r"\0 "))
        self._residue_texts = pc.list_flatten(pc.split_pattern(spaced, " "))
        self._precursors = pa.table(
            {
                "Precursor.Id": pc.binary_join_element_wise(texts, charges.cast(pa.string()), ""),
                "Modified.Sequence": texts,
                "Stripped.Sequence": peptides.sequences(),
                "Precursor.Charge": charges,
                "Precursor.Mz": listed.mz.to_numpy(),
                "iRT": listed.irt.to_numpy(),
                **{name: pa.array(values) for name, values in described.items()},
            }
        )
        self._is_site = possible_sites(peptides) & np.repeat(self._is_modified, peptides.lengths)
        self._site_of_residue = np.cumsum(self._is_site) - 1
        sites = name_sites(peptides, np.flatnonzero(self._is_site), described, proteins)
        sites["Is.Called"] = peptides.modified_sites()[self._is_site]
        self._sites = pa.Table.from_pandas(sites, preserve_index=False).replace_schema_metadata()

    def report_rows(self, calls: pa.Table) -> pa.Table:
        """From `schemas.CALLS` to `schemas.REPORT`."""
        precursor = calls["precursor"].to_numpy()
        own, is_unmodified = self._precursors.take(precursor), ~self._is_modified[precursor]

        def nan_as_null(name: str, unit: float = 1) -> pa.Array:
            return pa.array(calls[name].to_numpy() / unit, from_pandas=True)

        def if_modified(values: pa.ChunkedArray) -> pa.ChunkedArray:
            return pc.if_else(is_unmodified, None, values)

        columns = {
            "Run": self._runs.take(calls["run"]),
            **dict(zip(own.column_names, own.columns)),
            "RT": calls["rt_s"].to_numpy() / 60,
            "RT.Start": nan_as_null("start_s", unit=60),
            "RT.Stop": nan_as_null("stop_s", unit=60),
            "RT.Aligned": nan_as_null("aligned_s", unit=60),
            "IM": nan_as_null("mobility"),
            "Predicted.IM": nan_as_null("expected_mobility"),
            "Q.Value": calls["q"],
            "Peptidoform.Q.Value": nan_as_null("form_q"),
            "PEP": calls["pep"],
            "Second.Pass.Only": calls["is_new"],
            "Borrowed": np.isfinite(calls["borrowed_q"].to_numpy()),
            "Borrowed.Q.Value": nan_as_null("borrowed_q"),
            "Quantity.Quality": nan_as_null("quality"),
            "Precursor.Quantity": nan_as_null("quantity"),
            "Precursor.Normalised": nan_as_null("normalised"),
            "PTM.Site.Confidence": if_modified(calls["confidence"]),
            "PTM.Site.Confidence.Own": if_modified(nan_as_null("own_confidence")),
            "PTM.Site.From.Other.Runs": calls["leans_on_other_runs"],
            "PTM.Site.FLR": if_modified(nan_as_null("flr")),
            "PTM.Isomer.Share": calls["share"],
            "Site.Occupancy.Probabilities": if_modified(self._occupancies(calls, own["Precursor.Charge"])),
        }
        report = pa.table(columns)
        return REPORT.checked(pa.table(columns | self._for_other_tools.of(calls, report)))

    def site_rows(self, calls: pa.Table, report: pa.Table) -> pa.Table:
        """From `schemas.CALLS` and their rows of the report to `schemas.SITES`."""
        starts, residues = ragged.select(self._residue_starts, calls["precursor"].to_numpy())
        is_site = self._is_site[residues]
        call = ragged.owners(starts)[is_site]
        sites = self._sites.take(self._site_of_residue[residues[is_site]])
        sites = sites.append_column(
            "Probability", pc.list_flatten(calls["site_probabilities"]).filter(is_site)
        )
        for name in ("Run", *SITE_COLUMNS_FROM_REPORT):
            sites = sites.append_column(name, report[name].take(call))
        return SITES.checked(sites)

    def _occupancies(self, calls: pa.Table, charges: pa.ChunkedArray) -> pa.ChunkedArray:
        """Such as `AS(UniMod:21){0.980}T{0.020}K2`."""
        starts, residues = ragged.select(self._residue_starts, calls["precursor"].to_numpy())
        probabilities = pc.list_flatten(calls["site_probabilities"]).to_numpy()
        thousandths = np.rint(np.clip(probabilities, 0, 1) * 1000).astype(int)
        stated = _PROBABILITY_TEXTS.take(np.where(self._is_site[residues], thousandths, _NO_PROBABILITY))
        marked = pc.binary_join_element_wise(self._residue_texts.take(residues), stated, "")
        peptides = pc.binary_join(pa.LargeListArray.from_arrays(starts, marked), "")
        return pc.binary_join_element_wise(peptides, charges.cast(pa.string()), "")

"""The rows of report.parquet and sites.parquet."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia import ragged
from phosdia.chemistry.isomers import phospho_sites
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.notation import format_peptides
from phosdia.formats.library import Library
from phosdia.quantification.site_names import name_sites

_RESIDUE = re.compile(r"(?:^\(UniMod:\d+\))?[A-Z](?:\(UniMod:\d+\))?")
_SHARES = pa.array([*(f"{{{n / 1000:.3f}}}" for n in range(1001)), ""])
_BESIDE_SITES = [
    "PTM.Site.FLR",
    "PTM.Site.From.Other.Runs",
    "Precursor.Id",
    "RT",
    "Precursor.Quantity",
    "Precursor.Normalised",
]


class CohortTables:
    """What is the same in every run is worked out once for each precursor.

    `described` has each one's protein columns and `Global.Q.Value`.
    """

    def __init__(
        self, precursors: Library, described: pd.DataFrame, proteins: pd.DataFrame, runs: list[str]
    ) -> None:
        peptides, listed = precursors.peptides, precursors.precursors
        texts, self._runs = format_peptides(peptides).cast(pa.string()), pa.array(runs, pa.string())
        charges = pa.array(listed.charge.to_numpy(np.int64))
        self._starts, self._has_phosphate = peptides.starts, peptides.phosphate_counts() > 0
        self._residues = pa.array(
            [own for text in texts.to_pylist() for own in _RESIDUE.findall(text)], pa.string()
        )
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
        self._is_site = phospho_sites(peptides) & np.repeat(self._has_phosphate, peptides.lengths)
        self._site_number = np.cumsum(self._is_site) - 1
        sites = name_sites(peptides, np.flatnonzero(self._is_site), described, proteins)
        sites["Is.Called"] = peptides.modifications[self._is_site] == PHOSPHO
        self._sites = pa.Table.from_pandas(sites, preserve_index=False).replace_schema_metadata()

    def rows(self, calls: pa.Table) -> tuple[pa.Table, pa.Table]:
        """Of the report and of the sites. Each call's `precursor` is its row among the cohort's."""
        precursor = calls["precursor"].to_numpy()
        starts, residues = ragged.select(self._starts, precursor)
        probabilities, is_site = (
            pc.list_flatten(calls["site_probabilities"]).to_numpy(),
            self._is_site[residues],
        )
        own, lacks_phosphate = self._precursors.take(precursor), ~self._has_phosphate[precursor]
        shares = _SHARES.take(
            np.where(is_site, np.rint(np.clip(probabilities, 0, 1) * 1000).astype(int), 1001)
        )
        marked = pc.binary_join_element_wise(self._residues.take(residues), shares, "")
        occupancies = pc.binary_join(pa.LargeListArray.from_arrays(starts, marked), "")
        occupancies = pc.binary_join_element_wise(occupancies, own["Precursor.Charge"].cast(pa.string()), "")

        def of_phosphopeptides(values: pa.ChunkedArray) -> pa.ChunkedArray:
            return pc.if_else(lacks_phosphate, None, values)

        report = pa.table(
            {
                "Run": self._runs.take(calls["run"]),
                **dict(zip(own.column_names, own.columns)),
                "RT": calls["rt_s"].to_numpy() / 60,
                "RT.Aligned": pa.array(calls["aligned_s"].to_numpy() / 60, from_pandas=True),
                "Q.Value": calls["q"],
                "PEP": calls["pep"],
                "Second.Pass.Only": calls["is_new"],
                "Precursor.Quantity": pa.array(calls["quantity"].to_numpy(), from_pandas=True),
                "Precursor.Normalised": pa.array(calls["normalised"].to_numpy(), from_pandas=True),
                "PTM.Site.Confidence": of_phosphopeptides(calls["confidence"]),
                "PTM.Site.Confidence.Own": of_phosphopeptides(calls["own_confidence"]),
                "PTM.Site.From.Other.Runs": calls["leans_on_other_runs"],
                "PTM.Site.FLR": of_phosphopeptides(pa.array(calls["flr"].to_numpy(), from_pandas=True)),
                "PTM.Isomer.Share": calls["share"],
                "Site.Occupancy.Probabilities": of_phosphopeptides(occupancies),
            }
        )
        owner = ragged.owners(starts)[is_site]
        sites = self._sites.take(self._site_number[residues[is_site]]).add_column(
            0, "Run", report["Run"].take(owner)
        )
        sites = sites.append_column("Probability", pa.array(probabilities[is_site]))
        for name in _BESIDE_SITES:
            sites = sites.append_column(name, report[name].take(owner))
        return report, sites

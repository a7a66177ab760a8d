"""Normalisation on standards: the proteins, peptides or sites that the user knows to be equal in all samples.

    log2 y[f, s] = level[f] + offset[s] + noise        for the standard's feature f in the sample s

The offsets are medians, as in Tukey's median polish, so that one bad feature does not move a sample.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import counted, listed, note_unused
from phosdia.formats.site_list import accessions_of
from phosdia.formats.stored import read_stored_rows
from phosdia.quantification.rollup import Quantities

log = logging.getLogger(__name__)

NO_STANDARDS = "NO_STANDARDS"
# The columns that may name a standard, in a job's report and in other tools' tables.
_NAMING = ("Protein.Group", "Protein.Ids", "Genes", "Protein", "Gene", "Site", "peptide", "Stripped.Sequence")
# The levels and offsets are renewed in turn this often, which matters only where values are missing.
_ROUNDS = 10


def standards_among(measured: Quantities, names: Collection[str]) -> Quantities:
    """The rows that one of the `names` fits, with that as their one feature, `standard`."""
    fitting = _fitting(measured.features, names)
    return Quantities(fitting.to_frame("standard"), measured.runs, measured.values[fitting.index])


def standards_of_job(
    report: Path, runs: list[str], names: Collection[str], of_sites: pd.DataFrame
) -> Quantities:
    """The raw quantities of their precursors, modified or not. `of_sites` has the `Site` of each `Precursor.Id`."""
    by_site, parts = _fitting(of_sites[["Site"]], names), []
    site_of = dict(zip(of_sites["Precursor.Id"][by_site.index], by_site))
    for part in read_stored_rows(report, "report", ["Run", "Precursor.Id", "Precursor.Quantity", *_NAMING]):
        rows = part.to_pandas()
        firsts = rows.drop_duplicates("Precursor.Id").set_index("Precursor.Id")
        standard = rows["Precursor.Id"].map(site_of | _fitting(firsts, names).to_dict())
        parts.append(rows.assign(standard=standard).dropna(subset="standard"))
    rows = pd.concat(parts).query("`Precursor.Quantity` > 0")
    matrix = (
        rows.groupby(["standard", "Precursor.Id", "Run"])["Precursor.Quantity"]
        .sum()
        .unstack()
        .reindex(columns=runs)
    )
    return Quantities(matrix.index.to_frame(index=False)[["standard"]], runs, matrix.to_numpy(np.float32))


def normalised_on(
    sites: Quantities, standards: Quantities, names: Collection[str], source: Path
) -> tuple[Quantities, str]:
    """And how, as the end of "They were ...". Both have the same columns, and neither is normalised yet."""
    found = standards.features.standard.unique().tolist()
    if not found:
        raise InputError(
            NO_STANDARDS,
            f"{source} has no quantity of {listed(list(names))} to normalise on. Name accessions, genes, peptides or "
            "sites that were measured.",
        )
    note_unused(
        source, [name for name in names if name not in set(found)], "standard", "they were not measured"
    )
    logs = pd.DataFrame(np.log2(standards.values.astype(float)))
    logs = logs[logs.count(axis=1) >= min(2, len(sites.runs))]
    if lacking := [run for run, count in zip(sites.runs, logs.count()) if not count]:
        raise InputError(
            NO_STANDARDS,
            f"{source}: {listed(lacking)} cannot be normalised, having no quantity of the standards that another run "
            "has too. Name more standards, or leave those runs out of the design.",
        )
    offsets = pd.Series(0.0, logs.columns)
    for _ in range(_ROUNDS):
        offsets = logs.sub((logs - offsets).mean(axis=1), axis=0).median()
    factors = (2 ** (offsets - offsets.mean())).to_numpy(sites.values.dtype)
    log.warning(
        "Normalised on %s of %s (%s). The largest factor between two samples was %.2f.",
        counted(len(logs), "feature"),
        counted(len(found), "standard"),
        listed(found),
        factors.max() / factors.min(),
    )
    how = f"normalised by the median ratio of the standards {listed(found)}"
    return replace(sites, values=sites.values / factors), how


def _fitting(features: pd.DataFrame, names: Collection[str]) -> pd.Series:
    """For the rows that one of the `names` fits, in any letter case, that name. Any member of a protein group does."""
    columns = [features[name].astype("str") for name in _NAMING if name in features]
    if "peptide" in features:
        columns.append(features.peptide.str.replace(r"\([^)]*\)|\[[^\]]*\]", "", regex=True))
    keys = accessions_of(pd.Series(list(names), dtype="str")).str.upper()
    stated = accessions_of(pd.concat(columns).str.split(";").explode().astype("str").str.strip()).str.upper()
    fitting = stated.map(dict(zip(keys, names))).dropna()
    return fitting[~fitting.index.duplicated()].sort_index().astype("str")

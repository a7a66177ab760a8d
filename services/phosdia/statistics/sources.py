"""Site and protein quantities from a job's tables, another tool's report, or a plain matrix."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.notation import parse_valid
from phosdia.errors import InputError
from phosdia.formats.design import plain_design, read_design
from phosdia.formats.results.quantities import (
    Matrix,
    as_intensities,
    describe_precursors,
    is_long_report,
    read_long_report,
)
from phosdia.formats.stored import stored_details
from phosdia.quantification.normalisation import Normalisation, loading_offsets
from phosdia.quantification.rollup import Quantities, roll_up
from phosdia.quantification.site_matrix import SITE_KEYS, Cutoff, SitePrecursors, called_sites
from phosdia.quantification.site_names import name_sites
from phosdia.statistics.matrix_sites import describe_sites, with_proteins

log = logging.getLogger(__name__)

_MARK = re.compile(r"[A-Z]|\[Phospho[^\]:]*: *([\d.,]+) *%\]|\{([\d.]+)\}|\[[^\]]*\]|\([^)]*\)")


@dataclass(frozen=True)
class Source:
    """`design` is a table, or the samples themselves. `scale` and `normalisation` are for plain matrices."""

    path: Path
    design: Path | pd.DataFrame
    scale: str
    normalisation: Normalisation

    def design_for(self, runs: list[str]) -> pd.DataFrame:
        design = (
            read_design(self.design, runs, complete=False) if isinstance(self.design, Path) else self.design
        )
        for run in design.run[~design.run.isin(runs)][:1]:
            raise InputError(
                "BAD_DESIGN", f"{self.path} has no run {run!r}. Give a design that names its runs."
            )
        return design


@dataclass(frozen=True)
class Measured:
    """The runs are in the design's order. `precursors` is None for a matrix of sites."""

    sites: Quantities
    precursors: SitePrecursors | None
    design: pd.DataFrame
    normalisation: str = ""


def read_sites(source: Source, cutoff: Cutoff, proteins: pd.DataFrame) -> Measured:
    how = ""
    if source.path.is_dir():
        runs = stored_details(source.path / "sites.parquet", "sites")["runs"]
        design, parts = source.design_for(runs), called_sites(source.path / "sites.parquet")
    else:
        rows, design = _read(source)
        if source.normalisation != "none" and not is_long_report(source.path):
            how = "normalised by their median ratio"
        if isinstance(rows, Quantities):
            sites = replace(rows, features=with_proteins(rows.features, proteins))
            return Measured(sites, None, design, how)
        runs, parts = rows.Run.unique().tolist(), iter([_called_sites(rows, proteins, source.path)])
    if 0 < len(design) < len(runs):
        log.warning("%d runs are not in the design, and were left out.", len(runs) - len(design))
    cutoff = replace(cutoff, conditions=dict(zip(design.run, design.condition)))
    precursors = SitePrecursors.of(parts, design.run.tolist() or runs, cutoff, with_raw=True)
    return Measured(precursors.sites(), precursors, design, how)


def read_proteins(source: Source) -> tuple[Quantities, pd.DataFrame]:
    """With the features `Protein.Group` and `Genes`; and the design. A report's phosphopeptides do not count."""
    source = (
        replace(source, path=source.path / "proteins.tsv", scale="linear", normalisation="none")
        if source.path.is_dir()
        else source
    )
    rows, design = _read(source)
    if isinstance(rows, Quantities):
        own = rows.features
        names = pd.DataFrame({"Protein.Group": own.Site, "Genes": own.Gene})
        return replace(rows, features=names), design
    keys = ["Protein.Group", "Genes", "Precursor.Id"]
    matrix = rows[~rows.peptide.str.contains(f"UniMod:{PHOSPHO})", regex=False)].pivot(
        index=keys, columns="Run", values="quantity"
    )
    matrix = matrix.reindex(columns=design.run.tolist() or matrix.columns)
    return roll_up(
        Quantities(matrix.index.to_frame(index=False), matrix.columns.tolist(), matrix.to_numpy()), keys[:1]
    ), design


def read_changes(path: Path, proteins: pd.DataFrame) -> Quantities:
    """A matrix of log2 fold changes. Its `runs` are the comparisons."""
    table, names, values = Matrix(path).read()
    return Quantities(with_proteins(describe_sites(table), proteins), names, values)


def _read(source: Source) -> tuple[pd.DataFrame | Quantities, pd.DataFrame]:
    """The rows of precursors in runs, or else the matrix as it is."""
    if is_long_report(source.path):
        rows = read_long_report(source.path)
        stated = rows.drop_duplicates("Run")
        design = source.design_for(stated.Run.tolist())
        if design.empty and (stated.condition != "").all():
            design = plain_design(stated.Run.tolist(), stated.condition.tolist())
        return rows, design
    matrix = Matrix(source.path)
    design = source.design_for(matrix.columns)
    table, runs, values = matrix.read(design.run.tolist() or None)
    values = as_intensities(values, source.scale, source.path)
    values /= 2 ** np.array([curve.y[0] for curve in loading_offsets(np.log2(values), source.normalisation)])
    if "peptide" not in table or "site" in table:
        features = describe_sites(table)
        return roll_up(Quantities(features, runs, values), SITE_KEYS), design
    row, column = np.nonzero(values > 0)
    rows = describe_precursors(table).take(row).reset_index(drop=True)
    rows = rows.assign(
        Run=pd.array(runs, "str").take(column), confidence=table.numbers("probability")[row], probabilities=""
    )
    rows = rows[rows.peptide != ""].assign(quantity=values[row, column][rows.peptide != ""])
    total = rows.groupby(["Run", "Precursor.Id"]).quantity.transform("sum")
    return rows.assign(quantity=total, raw=total).drop_duplicates(
        ["Run", "Precursor.Id"], ignore_index=True
    ), design


def _called_sites(rows: pd.DataFrame, proteins: pd.DataFrame, path: Path) -> pa.Table:
    """As a job's sites.parquet has them."""
    number, texts = pd.factorize(rows.peptide)
    peptides = parse_valid(texts.tolist())
    residues = np.flatnonzero(peptides.modifications == PHOSPHO)
    if not len(residues):
        raise InputError(
            "BAD_TABLE", f"{path} holds no phosphopeptide. Export the peptides with their modifications."
        )
    sites = name_sites(peptides, residues, rows.take(np.unique(number, return_index=True)[1]), proteins)
    if sites.Position.isna().mean() > 0.5:
        log.warning("Most sites are named on their peptides, and no kinase can match them. Give their FASTA.")
    starts, site = ragged.select(ragged.starts_of(peptides.phosphate_counts()), number)
    offsets, own = ragged.positions(peptides.starts)[residues[site]], rows.take(ragged.owners(starts))
    code, marked = pd.factorize(own.probabilities)
    stated = [_site_probabilities(text) for text in marked.tolist()]
    probability = np.array(
        [stated[text].get(offset, np.nan) for text, offset in zip(code.tolist(), offsets.tolist())]
    )
    measured = {
        "Run": own.Run.array,
        "Precursor.Id": own["Precursor.Id"].array,
        "Probability": np.where(np.isnan(probability), own.confidence, probability),
        "PTM.Site.FLR": np.nan,
        "Precursor.Quantity": own.raw.to_numpy(),
        "Precursor.Normalised": own.quantity.to_numpy(),
    }
    return pa.Table.from_pandas(sites.take(site).assign(**measured), preserve_index=False)


def _site_probabilities(text: str) -> dict[int, float]:
    """By residue, from Spectronaut's `S[Phospho (STY): 98%]` or DIA-NN's `S(UniMod:21){0.98}`."""
    probabilities, offset = {}, -1
    for mark in _MARK.finditer(text):
        offset += len(mark[0]) == 1
        if mark[1] or mark[2]:
            probabilities[offset] = float(mark[2] or mark[1].replace(",", ".")) / (1 if mark[2] else 100)
    return probabilities

"""Other tools' quantities: long reports of Spectronaut and DIA-NN, and plain matrices."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.notation import format_peptides, parse_peptides
from phosdia.errors import InputError
from phosdia.formats.design import without_folder
from phosdia.formats.results.reports import MAX_Q
from phosdia.formats.tables import Column, Table, columns_present, header_of, read_table
from phosdia.formats.tables.numbers import MISSING, tidied

log = logging.getLogger(__name__)

_optional = partial(Column, required=False)
_RUN = Column("run", ("Run", "R.FileName", "File.Name"))
_PEPTIDES = (
    "Modified.Sequence",
    "EG.ModifiedSequence",
    "EG.ModifiedPeptide",
    "EG.PrecursorId",
    "ModifiedPeptide",
)
_DESCRIBING = (
    _optional("charge", ("Precursor.Charge", "FG.Charge", "Charge", "Charges")),
    _optional("id", ("EG.PrecursorId",)),
    _optional("Protein.Group", ("Protein.Group", "PG.ProteinGroups", "PG.ProteinAccessions", "Uniprot_IDs",
                                "PTM.ProteinId", "Protein", "Proteins", "Protein IDs", "Accession", "UniProt")),
    _optional("Genes", ("Genes", "PG.Genes", "Gene", "Gene names")),
    _optional("start", ("PEP.PeptidePosition",)),
)  # fmt: skip
_OF_REPORTS = (
    _RUN,
    Column("peptide", _PEPTIDES),
    Column(
        "quantity",
        ("Precursor.Normalised", "EG.TotalQuantity (Settings)", "FG.Quantity", "Precursor.Quantity"),
    ),
    _optional("raw", ("Precursor.Quantity", "FG.MS2RawQuantity")),
    _optional("condition", ("R.Condition",)),
    _optional("q", ("Q.Value", "EG.Qvalue")),
    _optional("global q", ("Global.Q.Value",)),
    _optional("decoy", ("Decoy", "EG.IsDecoy")),
    _optional("imputed", ("EG.IsImputed",)),
    _optional("confidence", ("PTM.Site.Confidence", "EG.PTMAssayProbability")),
    _optional("probabilities", ("Site.Occupancy.Probabilities", "EG.PTMLocalizationProbabilities")),
    *_DESCRIBING,
)
_OF_MATRICES = (
    _optional("site", ("Site", "PTM.CollapseKey", "Phosphosite", "site_id")),
    _optional("name", ("ID", "Name", "Feature")),
    _optional("peptide", (*_PEPTIDES, "Peptide", "Peptides")),
    _optional("position", ("Position", "PTM.SiteLocation")),
    _optional("residue", ("Residue", "PTM.SiteAA", "Amino acid")),
    _optional("multiplicity", ("Multiplicity", "PTM.Multiplicity")),
    _optional("window", ("Sequence.Window", "PTM.FlankingRegion")),
    _optional("all sites", ("All.Sites",)),
    _optional("probability", ("Best.Probability", "Localization prob")),
    _optional("proteotypic", ("Proteotypic",)),
    *_DESCRIBING,
)
_NO_QUANTITY = ("Filtered", "Profiled", "#NUM!", "-Inf")
_PIVOT_DECORATION = re.compile(r"^\[\d+\] |\.(PG|PEP|EG|FG|PTM)\.\w*Quantity.*$|^'(?=[=+@-])")
_HIGHEST_LOGARITHM = 60


def is_long_report(path: Path) -> bool:
    return len(columns_present(path, _OF_REPORTS[:2])) == 2


def read_long_report(path: Path) -> pd.DataFrame:
    """A row for each run and identified precursor: `describe_precursors`, and what was measured of it."""
    table = read_table(path, _OF_REPORTS)
    quantity, raw, q, global_q, confidence = (
        table.numbers(name, _NO_QUANTITY) for name in ("quantity", "raw", "q", "global q", "confidence")
    )
    is_identified = ((q <= MAX_Q) | np.isnan(q).all()) & ~(global_q > MAX_Q) & ~table.flags("imputed")
    kept = np.flatnonzero(is_identified & (quantity > 0) & ~table.flags("decoy"))
    if not len(kept):
        raise InputError(
            "BAD_TABLE", f"{path} holds no quantity with a q-value of at most 1%. Check its filters."
        )
    table = table.take(kept)
    codes, runs = table.categories("run")
    names = [without_folder(name) for name in runs.to_pylist()]
    rows = describe_precursors(table).assign(
        Run=pd.array(names if len(set(names)) == len(names) else runs.to_pylist(), "str").take(codes),
        condition=table.strings("condition").replace("Not Defined", ""),
        quantity=quantity[kept],
        raw=np.where(raw > 0, raw, quantity)[kept],
        # DIA-NN writes zeros when it was not asked to localise.
        confidence=confidence[kept] if (confidence > 0).any() else np.nan,
        probabilities=table.strings("probabilities"),
    )
    return rows[rows.peptide != ""].drop_duplicates(["Run", "Precursor.Id"], ignore_index=True)


def describe_precursors(table: Table) -> pd.DataFrame:
    """`peptide` in our notation, or empty if it cannot be read; `Precursor.Id`, its proteins and its `start`."""
    codes, texts = table.categories("peptide")
    stated = texts.to_pandas()
    peptides, problems = parse_peptides(stated.str.replace(r"[./]\d+$", "", regex=True).tolist())
    unread = np.flatnonzero(np.isin(codes, list(problems)))
    if 2 * len(unread) > len(table):
        raise table.error(
            unread[0], f"{stated[codes[unread[0]]]!r}: {problems[codes[unread[0]]]}. Check the column."
        )
    if len(unread):
        place, reason = table.place(unread[0]), problems[codes[unread[0]]]
        log.warning(
            "%s: left out %d rows for their peptide, as on %s: %s.", table.path, len(unread), place, reason
        )
    peptide = format_peptides(peptides).to_pandas().mask(stated.index.isin(list(problems)), "").take(codes)
    peptide, charge = (
        peptide.reset_index(drop=True),
        table.strings("charge").str.replace(r"[.,]0+$", "", regex=True),
    )
    if "charge" not in table:
        charge = (
            table.strings("id" if "id" in table else "peptide")
            .str.extract(r"[./](\d+)$", expand=False)
            .fillna("")
        )
    return pd.DataFrame(
        {
            "peptide": peptide,
            "Precursor.Id": peptide + charge,
            "Protein.Group": table.strings("Protein.Group"),
            "Genes": table.strings("Genes"),
            "start": _starts(table),
        }
    )


def _starts(table: Table) -> np.ndarray:
    """The first of each peptide's places, which Spectronaut separates by commas within a protein."""
    codes, stated = table.categories("start")
    texts = tidied(stated).to_pandas().str.replace(r"^(\d{1,2})[ .'](\d{3})\b", r"\1\2", regex=True)
    is_doubtful = texts.str.fullmatch(r"\d{1,2},\d{3}")
    if is_doubtful.any() and not stated.to_pandas().str.contains(r"\d{4}").any():
        example = texts[is_doubtful].iloc[0]
        log.warning("%s: ignored peptide positions such as %r, which may be one or two.", table.path, example)
        texts = texts.mask(is_doubtful, "")
    return texts.str.extract(r"^([0-9]+)", expand=False).astype(float).to_numpy()[codes]


class Matrix:
    """A table with a row for each site, precursor or protein, and a column for each run."""

    def __init__(self, path: Path) -> None:
        self.path, self._header = path, header_of(path, _OF_MATRICES)
        self._described = columns_present(path, _OF_MATRICES)
        if not {column.name for column in self._described} & {
            "site",
            "name",
            "peptide",
            "Protein.Group",
            "Genes",
        }:
            self._described = {_optional("name", tuple(self._header[:1]), index=0): 0, **self._described}
        self._columns: dict[str, list[int]] = {}
        for index, cell in enumerate(self._header):
            if cell.strip() and index not in self._described.values():
                self._columns.setdefault(without_folder(_PIVOT_DECORATION.sub("", cell.strip())), []).append(
                    index
                )

    @property
    def columns(self) -> list[str]:
        """Those that may be runs."""
        return list(self._columns)

    def read(self, runs: Sequence[str] | None = None) -> tuple[Table, list[str], np.ndarray]:
        """The describing columns, the runs and their numbers. Without `runs`, all columns that hold numbers."""
        wanted = []
        for name in self.columns if runs is None else runs:
            if len(self._columns[name]) > 1:
                raise InputError(
                    "BAD_TABLE", f"{self.path} has two columns for the run {name!r}. Rename one."
                )
            [index] = self._columns[name]
            wanted.append(
                Column(f"quantity of {name}", (self._header[index],), runs is not None, index=index)
            )
        table = read_table(self.path, (*self._described, *wanted))
        wanted = [column for column in wanted if runs is not None or _holds_numbers(table, column.name)]
        if not wanted or not len(table):
            raise InputError(
                "BAD_TABLE",
                f"{self.path} holds no quantities. Give a row to each site and a column to each run.",
            )
        values = np.column_stack([table.numbers(column.name, _NO_QUANTITY) for column in wanted])
        return table, [column.name.removeprefix("quantity of ") for column in wanted], values


def as_intensities(values: np.ndarray, scale: str, path: Path) -> np.ndarray:
    """`scale` is the setting statistics.matrix_scale. Missing values become NaN."""
    is_small = not (values > _HIGHEST_LOGARITHM).any()
    if scale == "detect" and is_small:
        log.warning(
            "%s has no value above %d, and was read as log2. statistics.matrix_scale changes that.",
            path,
            _HIGHEST_LOGARITHM,
        )
    if scale == "linear" or (scale == "detect" and not is_small):
        return np.where(values > 0, values, np.nan)
    if not is_small:
        raise InputError(
            "BAD_TABLE",
            f"{path} holds {np.nanmax(values):g}, which is no logarithm. Change statistics.matrix_scale.",
        )
    # Among logarithms of intensities, a zero stands for a missing value.
    return 2 ** np.where(
        (values == 0) & ~(values < 0).any() & (np.nanmax(values, initial=0) > 15), np.nan, values
    )


def _holds_numbers(table: Table, name: str) -> bool:
    """Or what is meant as such, so that a column of ill-written ones is refused and not passed over."""
    texts = tidied(table.categories(name)[1]).to_pandas()
    texts = texts[~texts.isin([*MISSING, *map(str.lower, _NO_QUANTITY)])]
    return bool(texts.str.fullmatch(r"\W?[.,]?\d[\d.,' ]*(e[-+]?\d+)?\W?").mean() > 0.5)

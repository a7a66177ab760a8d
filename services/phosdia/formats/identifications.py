"""Which peptide each DDA spectrum is: from MaxQuant's msms.txt, a PEPREC file, a plain table, or the MGF."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.chemistry.notation import parse_peptides
from phosdia.errors import InputError
from phosdia.formats.peak_lists import Identified, PeakLists
from phosdia.formats.peptide_list import PEPTIDE_COLUMNS, peptide_rows
from phosdia.formats.tables import Column, read_table

log = logging.getLogger(__name__)

_COLUMNS = (
    *PEPTIDE_COLUMNS,
    Column("title", ("spec_id", "title", "spectrum"), required=False),
    Column("scan", ("scan", "scan number", "ScanNum"), is_number=True, required=False),
    Column("file", ("raw file", "file", "run"), required=False),
    Column("modifications", ("modifications",), required=False),
    Column("reverse", ("reverse",), required=False),
)
_PRECURSOR_TOLERANCE_MZ = 0.1


def read_identifications(path: Path) -> pd.DataFrame:
    """A peptide list's columns, and `title`, `scan` (or -1) and `file`. MaxQuant's decoys are left out."""
    table = read_table(path, _COLUMNS, separators="\t,; ")
    if not len(table):
        raise InputError("BAD_TABLE", f"{path} lists no identification under its header. Export it again.")
    if "title" not in table and "scan" not in table:
        raise InputError(
            "MISSING_COLUMN", f"{path} does not say which spectrum a row is. Add a column scan or title."
        )
    rows = peptide_rows(table).assign(title=table.texts("title"), file=table.texts("file"))
    scans = np.nan_to_num(table.numbers("scan"), nan=-1)
    for row in np.flatnonzero((scans != np.rint(scans)) | (np.abs(scans) > 1e15))[:1]:
        raise table.error(row, f"the scan {scans[row]:g} is not a whole number. Write it with no separator.")
    rows["scan"] = scans.astype(np.int64)
    rows["peptide"] = [_with_peprec(*pair) for pair in zip(rows.peptide, table.texts("modifications"))]
    return rows[~table.flags("reverse")].reset_index(drop=True)


def identify_spectra(spectra: PeakLists, path: Path | None) -> Identified:
    """The spectra that have a readable peptide of their precursor's mass. Without a table, MGF's SEQ is used."""
    table = spectra.table.assign(proteins="", decoy=False, number=range(len(spectra)))
    if path:
        rows = read_identifications(path)
        keys = ["title"] if rows.title.isin(table.title[table.title != ""]).any() else ["scan"]
        keys += ["file"] if keys == ["scan"] and rows.file.isin(table.file).any() else []
        if keys == ["scan"] and max(table.file.nunique(), rows.file.nunique()) > 1:
            raise InputError(
                "BAD_TABLE", f"{path} names none of the spectra's files. Name them in a column raw file."
            )
        stated = rows.drop_duplicates(keys)[[*keys, "peptide", "charge", "proteins"]]
        table = table.drop(columns=["peptide", "proteins"]).merge(stated, on=keys, suffixes=("_seen", ""))
        if len(table) < len(rows):
            log.warning("%s: %d rows name no given spectrum, or repeat one.", path, len(rows) - len(table))
        table["charge"] = table.charge.where(table.charge > 0, table.pop("charge_seen"))
    table = table[table.peptide != ""].reset_index(drop=True)
    peptides, problems = parse_peptides(table.peptide.tolist())
    charges = np.maximum(table.charge.to_numpy(), 1)

    def fits(mz: np.ndarray) -> np.ndarray:
        """The instrument may have picked a later isotope."""
        offsets = table.mz.to_numpy()[:, None] - mz[:, None] - np.arange(4) * ISOTOPE_STEP / charges[:, None]
        return np.abs(offsets).min(axis=1) <= _PRECURSOR_TOLERANCE_MZ

    usable = ~np.isin(np.arange(len(table)), list(problems))
    if usable.any():
        peptides = peptides.alkylated(usable & ~fits(peptides.mz(charges)))
        usable &= fits(peptides.mz(charges))
    source = path or "The spectra"
    if not usable.any():
        raise InputError(
            "NO_IDENTIFICATIONS",
            f"{source}: no spectrum has a peptide of its mass. Give the table of its identifications.",
        )
    if not usable.all():
        row = int(np.argmin(usable))
        reason = problems.get(row, "it does not have the precursor's mass")
        log.warning(
            "%s: left out %d identifications, such as %r: %s.",
            source,
            (~usable).sum(),
            table.peptide[row],
            reason,
        )
    chosen = replace(spectra.take(table.number.to_numpy()), table=table.drop(columns="number"))
    return Identified(peptides, chosen).take(np.flatnonzero(usable))


def _with_peprec(peptide: str, modifications: str) -> str:
    """PEPREC lists modifications apart, as `3|Oxidation|0|Acetyl`, with 0 for the N-terminus."""
    parts = modifications.split("|")
    if len(parts) % 2 or not all(place.isdecimal() for place in parts[::2]):
        return peptide
    for place, name in sorted(zip(map(int, parts[::2]), parts[1::2]), reverse=True):
        if name.lower() == "pyro_glu":
            name = "Glu->pyro-Glu" if peptide.startswith("E") else "Gln->pyro-Glu"
        peptide = f"{peptide[:place]}[{name}]{peptide[place:]}"
    return peptide

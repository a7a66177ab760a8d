"""Which peptide each DDA spectrum is: from MaxQuant's msms.txt, pepXML, PEPREC, a plain table, or the MGF."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.chemistry.notation import parse_peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out
from phosdia.formats.odd_entries import sound_entries
from phosdia.formats.peak_lists import Identified, PeakLists
from phosdia.formats.peptide_list import PEPTIDE_COLUMNS, peptide_rows
from phosdia.formats.results.pepxml import confident_hits, is_pepxml
from phosdia.formats.tables import Column, read_table

_COLUMNS = (
    *PEPTIDE_COLUMNS,
    Column("title", ("spec_id", "title", "spectrum"), required=False),
    Column("scan", ("scan", "scan number", "ScanNum"), is_number=True, required=False),
    Column("file", ("raw file", "file", "run"), required=False),
    Column("reverse", ("reverse", "decoy", "is decoy"), required=False),
)
_PRECURSOR_TOLERANCE_MZ = 0.1


def read_identifications(path: Path) -> pd.DataFrame:
    """A peptide list's columns, and `title`, `scan` (or -1) and `file`. Decoys are left out."""
    if is_pepxml(path):
        return _of_pepxml(path)
    table = read_table(path, _COLUMNS, separators="\t,; ")
    if not len(table):
        raise InputError("BAD_TABLE", f"{path} lists no identification under its header. Export it again.")
    if "title" not in table and "scan" not in table:
        raise InputError(
            "MISSING_COLUMN", f"{path} does not say which spectrum a row is. Add a column scan or title."
        )
    table = table.without(table.flags("reverse"), "they are decoys")
    rows = peptide_rows(table).assign(title=table.texts("title"), file=table.texts("file"))
    scans = np.nan_to_num(table.numbers("scan"), nan=-1)
    for row in np.flatnonzero((scans != np.rint(scans)) | (np.abs(scans) > 1e15))[:1]:
        raise table.error(row, f"the scan {scans[row]:g} is not a whole number. Write it with no separator.")
    rows["scan"] = scans.astype(np.int64)
    return rows


def _of_pepxml(path: Path) -> pd.DataFrame:
    hits = confident_hits(path)
    if hits.empty:
        raise InputError("BAD_TABLE", f"{path} holds no confident target identification. Check its filters.")
    hits = hits.rename(columns={"spectrum": "title", "run": "file"}).reset_index(drop=True)
    return hits[["peptide", "proteins", "genes", "charge", "title", "file", "scan"]]


def identify_spectra(
    spectra: PeakLists, path: Path | None, site_modification: SiteModification = PHOSPHORYLATION
) -> Identified:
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
        note_left_out(path, len(rows) - len(stated), "row", "an earlier row names the same spectrum")
        unmatched = len(stated) - len(table.drop_duplicates(keys))
        note_left_out(path, unmatched, "row", f"no given spectrum has their {' and '.join(keys)}")
        table["charge"] = table.charge.where(table.charge > 0, table.pop("charge_seen"))
    table = table[table.peptide != ""].reset_index(drop=True)
    peptides, problems = parse_peptides(table.peptide.tolist(), site_modification=site_modification)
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
    note_left_out(source, len(spectra) - len(table), "spectrum", "no peptide is given for them")
    problems = (
        dict.fromkeys(np.flatnonzero(~usable).tolist(), "it does not have the precursor's mass") | problems
    )
    sound = sound_entries(
        source, len(table), problems, lambda row: repr(table.peptide[row]), "identification", tolerated=1
    )
    chosen = replace(spectra.take(table.number.to_numpy()), table=table.drop(columns="number"))
    return Identified(peptides, chosen).take(sound)

"""Tables of identifications: MaxQuant's msms.txt and evidence.txt, FragPipe's psm.tsv, and DIA reports."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.formats.libraries.mobilities import MOBILITY_COLUMNS, mobility_cells
from phosdia.formats.libraries.spectra import explained_ions
from phosdia.formats.libraries.transitions import FRAGMENT_MZ
from phosdia.formats.library import Library
from phosdia.formats.peak_lists import Identified, PeakLists
from phosdia.formats.quantities.layouts import diann
from phosdia.formats.quantities.screening import MAX_Q, Q_VALUES_FOR_SITES, without_doubted
from phosdia.formats.results.matches import Spectra, library_of_matches
from phosdia.formats.tables import Column, Table, columns_present, read_table

__all__ = ["MAX_Q", "is_report", "read_report"]

_optional = partial(Column, required=False)
_PEPTIDE = Column(
    "peptide", ("Modified sequence", "EG.ModifiedPeptide", "EG.ModifiedSequence", "EG.PrecursorId")
)
_FRAGPIPE = (Column("peptide", ("Peptide",)), Column("modifications", ("Assigned Modifications",)))
_COLUMNS = (
    _optional("charge", ("Precursor.Charge", "FG.Charge", "Charge"), True),
    _optional("spectronaut id", ("EG.PrecursorId",)),
    _optional("mz", ("Precursor.Mz", "FG.PrecMz", "Calculated M/Z", "m/z"), True),
    _optional(
        "rt",
        (
            "EG.iRTEmpirical",
            "EG.ApexRT",
            "EG.MeanApexRT",
            "Calibrated retention time",
            "Retention time",
            "Retention",
            "RT",
        ),
        True,
    ),
    _optional("run", ("Run", "R.FileName", "Raw file", "Spectrum File", "File.Name", "Experiment")),
    _optional("score", ("Hyperscore", "Score", "CScore", "EG.Cscore", "Precursor.Quantity"), True),
    _optional("q-value", ("Q.Value", "EG.Qvalue")),
    *(_optional(name, diann.REPORT.roles[name]) for name in Q_VALUES_FOR_SITES),
    _optional(
        "site_probability", ("PTM.Site.Confidence", "EG.PTMAssayProbability", "Localization prob"), True
    ),
    _optional(
        "proteins", ("Protein.Group", "PG.ProteinGroups", "PG.ProteinAccessions", "Proteins", "Protein ID")
    ),
    _optional("genes", ("Genes", "PG.Genes", "Gene names", "Gene")),
    _optional("decoy", ("Reverse", "Decoy", "EG.IsDecoy", "Is Decoy")),
    _optional("masses", ("Masses", "Fragment.Info")),
    _optional("heights", ("Intensities", "Fragment.Quant.Raw")),
    _optional("fragment m/z", ("F.FrgMz",), True),
    _optional("area", ("F.PeakArea", "F.NormalizedPeakArea", "F.MeasuredRelativeIntensity"), True),
    *MOBILITY_COLUMNS,
)


def is_report(path: Path) -> bool:
    present = columns_present(path, (FRAGMENT_MZ, _PEPTIDE, _FRAGPIPE[1]))
    return bool(present) and FRAGMENT_MZ not in present


def read_report(path: Path, site_modification: SiteModification = PHOSPHORYLATION) -> Library:
    """The targets whose q-values are at most 1%, or all if there are none: MaxQuant and FragPipe filter their own."""
    is_fragpipe = bool(columns_present(path, _FRAGPIPE[1:]))
    table = read_table(path, (*(_FRAGPIPE if is_fragpipe else [_PEPTIDE]), *_COLUMNS))
    table = table.without(table.flags("decoy"), "they are decoys")
    table = without_doubted(table, Q_VALUES_FOR_SITES, Table.without)
    table = table.without((table.strings("peptide") == "").to_numpy(), "they have no peptide")
    matches = pd.DataFrame(
        {name: table.numbers(name) for name in ("charge", "mz", "rt", "score", "site_probability")}
        | {name: table.strings(name) for name in ("peptide", "run", "proteins", "genes")}
        | mobility_cells(table)
    )
    if is_fragpipe:
        matches["peptide"] = list(map(_with_assigned, matches.peptide, table.texts("modifications")))
    if "spectronaut id" in table:
        matches["peptide"] = matches.peptide.str.replace(r"\.\d+$", "", regex=True)
        suffixes = table.strings("spectronaut id").str.extract(r"\.(\d+)$", expand=False).astype(float)
        matches["charge"] = matches.charge.fillna(suffixes)
    # DIA-NN writes zeros when it was not asked to localise.
    if not (matches.site_probability > 0).any():
        matches["site_probability"] = np.nan
    if "fragment m/z" in table and "area" in table:
        return _of_fragment_rows(matches, table, site_modification)
    has_peaks = "masses" in table and "heights" in table
    return library_of_matches(
        matches, path, table.place, site_modification, _listed_spectra(table) if has_peaks else None
    )


def _with_assigned(sequence: str, assigned: str) -> str:
    """FragPipe lists modifications as `4C(57.0214), N-term(42.0106)`."""
    residues = ["", *sequence]
    for position, terminus, mass in re.findall(r"(?:(\d+)[A-Z]|([NC])-term)\(([-\d.]+)\)", assigned):
        place = min(int(position), len(sequence)) if position else 0 if terminus == "N" else len(sequence)
        residues[place] += f"[{'' if mass.startswith('-') else '+'}{mass}]"
    return "".join(residues)


def _listed_spectra(table: Table) -> Spectra:
    """From cells of numbers between semicolons. DIA-NN puts a label before each m/z, as in `y3^1/371.24`."""
    columns = table.strings("masses"), table.strings("heights")

    def peaks(row: int) -> tuple[np.ndarray, np.ndarray]:
        try:
            masses, heights = (
                [
                    float(item.rpartition("/")[2].replace(",", "."))
                    for item in column[row].split(";")
                    if item.strip()
                ]
                for column in columns
            )
        except ValueError:
            raise table.error(row, "its peaks are not numbers between semicolons. Export it again.") from None
        return np.array(masses[: len(heights)]), np.array(heights[: len(masses)])

    return lambda rows, peptides, charges: _explained(peptides, charges, [peaks(row) for row in rows])


def _of_fragment_rows(rows: pd.DataFrame, table: Table, site_modification: SiteModification) -> Library:
    """Spectronaut's report with a row for each fragment."""
    mz, area = table.numbers("fragment m/z")[rows.index], table.numbers("area")[rows.index]
    groups = list(rows.groupby(["run", "peptide", "charge"], sort=False, dropna=False).indices.values())
    members = {rows.index[own[0]]: own for own in groups}
    matches = rows.loc[list(members)].assign(score=[np.nansum(area[own]) for own in groups])

    def spectra(labels: np.ndarray, peptides: Peptides, charges: np.ndarray) -> Fragments:
        return _explained(peptides, charges, [(mz[members[label]], area[members[label]]) for label in labels])

    return library_of_matches(matches, table.path, table.place, site_modification, spectra)


def _explained(
    peptides: Peptides, charges: np.ndarray, peaks: list[tuple[np.ndarray, np.ndarray]]
) -> Fragments:
    return explained_ions(Identified(peptides, PeakLists.of(pd.DataFrame({"charge": charges}), peaks)))

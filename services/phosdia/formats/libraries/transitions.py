"""Libraries with a row for each fragment, as DIA-NN, Spectronaut and OpenSWATH write them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.annotation import annotate
from phosdia.chemistry.fragments import LOSS_NAMES, SERIES, Fragments
from phosdia.chemistry.notation import format_peptides, parse_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.errors import InputError
from phosdia.formats.library import Library, Origin
from phosdia.formats.tables import Column, Table, read_table

log = logging.getLogger(__name__)

PEPTIDE_HEADERS = (
    "ModifiedPeptide", "Modified.Sequence", "ModifiedPeptideSequence", "FullUniModPeptideName",
    "FullPeptideName", "LabeledPeptide", "PeptideSequence", "StrippedPeptide",
)  # fmt: skip
PROTEIN_HEADERS = (
    "ProteinGroup",
    "ProteinGroups",
    "Protein.Ids",
    "UniProtIds",
    "ProteinId",
    "UniprotID",
    "Protein",
)
GENE_HEADERS = ("Genes", "GeneName", "Gene")
FRAGMENT_MZ = Column("fragment m/z", ("ProductMz", "FragmentMz", "Q3"), is_number=True)
_COLUMNS = (
    Column("peptide", PEPTIDE_HEADERS),
    Column("precursor charge", ("PrecursorCharge", "Charge"), is_number=True),
    Column("precursor m/z", ("PrecursorMz", "Q1"), is_number=True, required=False),
    Column(
        "retention time",
        ("iRT", "Tr_recalibrated", "NormalizedRetentionTime", "RT", "RetentionTime", "RT_detected"),
        True,
    ),
    FRAGMENT_MZ,
    Column(
        "intensity", ("LibraryIntensity", "RelativeIntensity", "RelativeFragmentIntensity"), is_number=True
    ),
    Column("ion series", ("FragmentType", "FragmentIonType"), required=False),
    Column("ion number", ("FragmentSeriesNumber", "FragmentNumber"), is_number=True, required=False),
    Column("ion charge", ("FragmentCharge", "ProductCharge"), is_number=True, required=False),
    Column("loss", ("FragmentLossType",), required=False),
    Column("proteins", (*PROTEIN_HEADERS, "ProteinName"), required=False),
    Column("genes", GENE_HEADERS, required=False),
    Column("decoy", ("Decoy", "IsDecoy"), required=False),
    Column("detecting", ("DetectingTransition", "detecting_transition"), required=False),
    Column("origin", ("Origin",), required=False),
    Column("interfered", ("Interfered",), required=False),
)
MAX_CHARGE = 20
_PRECURSOR_TOLERANCE_MZ = 0.05


def read_transitions(path: Path, with_interfered: bool = False, decoys: bool = False) -> Library:
    return library_from_table(read_table(path, _COLUMNS), with_interfered, decoys)


def library_from_table(table: Table, with_interfered: bool = False, decoys: bool = False) -> Library:
    """The targets, or else the decoys, with every m/z recomputed from its peptidoform and checked.

    Fragments that the file marks as interfered are left out, or else come last with a NaN intensity.
    """
    table = _targets_or_decoys(table, decoys)
    if not len(table):
        raise InputError("BAD_LIBRARY", f"{table.path} holds no target fragments. Export the library again.")
    peptide_codes, texts = table.categories("peptide")
    charges = _checked(table, "precursor charge", 1, MAX_CHARGE, whole=True).astype(np.uint8)
    precursor, _ = pd.factorize(peptide_codes.astype(np.int64) * 256 + charges)
    intensity = _checked(table, "intensity", 0, np.inf).astype(np.float32)
    interfered = table.flags("interfered")
    intensity[interfered] = 0
    rows = _by_precursor_and_intensity(precursor, intensity)
    intensity[interfered & with_interfered] = np.nan
    starts = ragged.starts_of(np.bincount(precursor))
    firsts = rows[starts[:-1]]

    peptides, problems = parse_peptides(texts.take(peptide_codes[firsts]))
    for number, reason in problems.items():
        text = texts[peptide_codes[firsts[number]]].as_py()
        others = f" ({len(problems):,} precursors have such a fault)" if len(problems) > 1 else ""
        raise table.error(firsts[number], f"{text!r}: {reason}{others}. Correct or remove it.", "BAD_LIBRARY")
    peptides = _reconcile_masses(table, peptides, charges[firsts], firsts)

    precursors = pd.DataFrame(
        {
            "charge": charges[firsts],
            "mz": peptides.mz(charges[firsts]),
            "irt": _checked(table, "retention time", -1e9, 1e9)[firsts].astype(np.float32),
        }
    )
    for name in ("proteins", "genes"):
        codes, values = table.categories(name)
        precursors[name] = values.take(codes[firsts]).to_pandas()
    precursors["origin"] = _positions(table, "origin", [origin.name for origin in Origin])[firsts]
    stated = Fragments(
        starts,
        _checked(table, "fragment m/z", 1, 1e5).astype(np.float32)[rows],
        intensity[rows],
        _positions(table, "ion series", list(SERIES))[rows],
        _small_integers(table.numbers("ion number"))[rows],
        _small_integers(table.numbers("ion charge"))[rows],
        _positions(table, "loss", LOSS_NAMES)[rows],
    )
    return _with_explained_fragments(table, Library(peptides, precursors, stated), rows)


def _targets_or_decoys(table: Table, decoys: bool) -> Table:
    """OpenSWATH's transitions that only serve to tell isomers apart have no intensity, and are left out."""
    kept = np.flatnonzero(
        (table.flags("decoy") == decoys) & (table.flags("detecting") | ("detecting" not in table))
    )
    return table.take(kept)


def _checked(table: Table, name: str, lowest: float, highest: float, whole: bool = False) -> np.ndarray:
    values = table.numbers(name)
    sound = (values >= lowest) & (values <= highest) & np.isfinite(values)
    if whole:
        sound &= values == np.rint(values)
    for row in np.flatnonzero(~sound)[:1]:
        what = "missing" if np.isnan(values[row]) else f"{values[row]:g}, which cannot be"
        raise table.error(row, f"the {name} is {what}. Correct or remove the row.", "BAD_LIBRARY")
    return values


def _by_precursor_and_intensity(precursor: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    # The bits of floats that are not negative sort as the floats do.
    return np.argsort((precursor.astype(np.int64) << 32) - np.abs(intensity).view(np.int32), kind="stable")


def _small_integers(values: np.ndarray) -> np.ndarray:
    return np.where((values >= 0) & (values < 256), values, 0).astype(np.uint8)


def _positions(table: Table, name: str, known: list[str]) -> np.ndarray:
    """An unknown text counts as the first known one; the m/z check then corrects it."""
    codes, texts = table.categories(name)
    position = {text.lower(): number for number, text in enumerate(known)}
    return np.array([position.get(text.lower(), 0) for text in texts.to_pylist()], np.uint8)[codes]


def _reconcile_masses(table: Table, peptides: Peptides, charges: np.ndarray, rows: np.ndarray) -> Peptides:
    """Some tools leave the fixed carbamidomethyl of cysteine unwritten; the precursor m/z tells."""
    stated = table.numbers("precursor m/z")[rows]
    differs = np.abs(peptides.mz(charges) - stated) > _PRECURSOR_TOLERANCE_MZ
    if not differs.any():
        return peptides
    alkylated = peptides.alkylated(differs)
    for number in np.flatnonzero(np.abs(alkylated.mz(charges) - stated) > _PRECURSOR_TOLERANCE_MZ)[:1]:
        raise table.error(
            rows[number],
            f"the precursor m/z is {stated[number]:.4f}, but {format_peptides(peptides)[number]} at charge "
            f"{charges[number]} has {peptides.mz(charges)[number]:.4f}. Write every modification into the peptide.",
            "BAD_LIBRARY",
        )
    return alkylated


def _with_explained_fragments(table: Table, library: Library, rows: np.ndarray) -> Library:
    ions, explained = annotate(library.peptides, library.precursors.charge.to_numpy(), library.fragments)
    if explained.mean() < 0.5:
        raise table.error(
            rows[np.argmin(explained)],
            "this fragment m/z, like most in the file, fits no ion of its peptide. Check the columns.",
            "BAD_LIBRARY",
        )
    if not explained.all():
        where = table.place(rows[np.argmin(explained)])
        count = len(explained) - explained.sum()
        log.warning(
            "%s: left out %d fragments that fit no ion of their peptide, as on %s.", table.path, count, where
        )
    ions = ions.keep(explained & (ions.intensity != 0))
    filled = np.flatnonzero(ragged.sums(ions.intensity > 0, ions.starts))
    if not len(filled):
        raise InputError("BAD_LIBRARY", f"{table.path} has no fragment with an intensity. Export it again.")
    if len(filled) < len(library):
        log.warning(
            "%s: left out %d precursors that have no usable fragment.", table.path, len(library) - len(filled)
        )
    library = replace(library, fragments=ions)
    library = library if len(filled) == len(library) else library.take(filled)
    ions = library.fragments
    base_peaks = np.repeat(np.fmax.reduceat(ions.intensity, ions.starts[:-1]), np.diff(ions.starts))
    return replace(library, fragments=replace(ions, intensity=ions.intensity / base_peaks))

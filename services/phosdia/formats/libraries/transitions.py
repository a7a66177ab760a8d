"""Libraries with a row for each fragment, as DIA-NN, Spectronaut and OpenSWATH write them."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.annotation import annotate
from phosdia.chemistry.fragments import LOSS_NAMES, SERIES, Fragments, pack_kinds
from phosdia.chemistry.isomers import free_sites
from phosdia.chemistry.notation import parse_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.libraries.mobilities import MOBILITY_COLUMNS, mobility_cells, stated_mobilities
from phosdia.formats.libraries.spectra import DECOYS_UNUSED
from phosdia.formats.library import MAX_CHARGE, Library, Origin
from phosdia.formats.odd_entries import sound_entries
from phosdia.formats.protein_names import are_all_decoys
from phosdia.formats.tables import Column, Table, read_table
from phosdia.formats.tables.numbers import DECIMAL_MARKS, MISSING, is_one_of, parse_numbers, tidied
from phosdia.machine.freed_memory import release_memory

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
# A library keeps no more than single precision, and its table then takes half the memory.
_number = partial(Column, is_number=True, is_single=True)
FRAGMENT_MZ = _number("fragment m/z", ("ProductMz", "FragmentMz", "Q3"))
_COLUMNS = (
    Column("peptide", PEPTIDE_HEADERS),
    _number("precursor charge", ("PrecursorCharge", "Charge")),
    _number("precursor m/z", ("PrecursorMz", "Q1"), required=False),
    _number(
        "retention time",
        ("iRT", "Tr_recalibrated", "NormalizedRetentionTime", "RT", "RetentionTime", "RT_detected"),
    ),
    FRAGMENT_MZ,
    _number("intensity", ("LibraryIntensity", "RelativeIntensity", "RelativeFragmentIntensity")),
    Column("ion series", ("FragmentType", "FragmentIonType"), required=False),
    _number("ion number", ("FragmentSeriesNumber", "FragmentNumber"), required=False),
    _number("ion charge", ("FragmentCharge", "ProductCharge"), required=False),
    Column("loss", ("FragmentLossType",), required=False),
    Column("proteins", (*PROTEIN_HEADERS, "ProteinName"), required=False),
    Column("genes", GENE_HEADERS, required=False),
    Column("decoy", ("Decoy", "IsDecoy"), required=False),
    Column("detecting", ("DetectingTransition", "detecting_transition"), required=False),
    Column("origin", ("Origin",), required=False),
    Column("interfered", ("Interfered",), required=False),
)
_NUMBERS = [column.name for column in _COLUMNS if column.is_number]
_PRECURSOR_TOLERANCE_MZ = 0.05
_RANGES = {"precursor charge": (1, MAX_CHARGE), "fragment m/z": (1, 1e5), "intensity": (0, 1e38)}
_MOST_TIME = 1e9


def read_transitions(
    path: Path,
    with_interfered: bool = False,
    decoys: bool = False,
    site_modification: SiteModification = PHOSPHORYLATION,
) -> Library:
    return library_from_table(
        read_table(path, (*_COLUMNS, *MOBILITY_COLUMNS)), with_interfered, decoys, site_modification
    )


def library_from_table(
    table: Table,
    with_interfered: bool = False,
    decoys: bool = False,
    site_modification: SiteModification = PHOSPHORYLATION,
) -> Library:
    """The targets, or else the decoys, with every m/z recomputed from its peptidoform and checked.

    Fragments that the file marks as interfered are left out, or else come last with a NaN intensity.
    """
    table = _targets_or_decoys(table, decoys)
    if not len(table):
        raise InputError("BAD_LIBRARY", f"{table.path} holds no target fragments. Export the library again.")
    table = _with_possible_numbers(_with_readable_numbers(table))
    table, precursor, peptides = _with_sound_precursors(table, site_modification)

    intensity = table.singles("intensity").copy()
    interfered = table.flags("interfered")
    intensity[interfered] = 0
    rows = _by_precursor_and_intensity(precursor, intensity)
    intensity[interfered] = np.nan
    stated = Fragments(
        ragged.starts_of(np.bincount(precursor)),
        table.singles("fragment m/z")[rows],
        intensity[rows],
        _positions(table, "ion series", list(SERIES))[rows],
        _small_integers(table.singles("ion number"))[rows],
        _small_integers(table.singles("ion charge"))[rows],
        _positions(table, "loss", LOSS_NAMES)[rows],
    )
    precursors = _precursors(table, rows, stated.starts)
    charges = precursors.charge.to_numpy()
    has_no_mz = np.isnan(table.singles("precursor m/z")[rows[stated.starts[:-1]]])
    mobility = precursors[["charge"]].assign(**mobility_cells(table, rows[stated.starts[:-1]]))
    # From here on the table only says where a row is.
    table = table.select([])
    release_memory()
    peptides = _alkylated_if_ions_say_so(peptides, charges, stated, has_no_mz)
    precursors.insert(1, "mz", peptides.mz(charges))
    precursors.insert(3, "ion_mobility", stated_mobilities(mobility, precursors.mz.to_numpy(), table.path))
    return _with_usable_fragments(table, Library(peptides, precursors, stated), rows, with_interfered)


def _targets_or_decoys(table: Table, decoys: bool) -> Table:
    """OpenSWATH's transitions that only serve to tell isomers apart have no intensity, and are left out."""
    if "decoy" in table:
        is_decoy = table.flags("decoy")
    else:
        codes, names = table.categories("proteins")
        is_decoy = np.array([are_all_decoys(text) for text in names.to_pylist()])[codes]
    is_idle = (is_decoy == decoys) & ~table.flags("detecting") & ("detecting" in table)
    note_left_out(table.path, 0 if decoys else int(is_decoy.sum()), "row", DECOYS_UNUSED)
    note_left_out(table.path, int(is_idle.sum()), "row", "the file marks them as not for detection")
    return table.take(np.flatnonzero((is_decoy == decoys) & ~is_idle))


def _with_readable_numbers(table: Table) -> Table:
    """Without the rows that have a word, such as a spreadsheet's `#VALUE!`, in place of a number."""
    problems = {}
    for name in (name for name in _NUMBERS if name in table and not table.is_numeric(name)):
        try:
            table.numbers(name)
        except InputError:
            codes, texts = table.categories(name)
            plain = tidied(texts)
            readings = np.fmax(*(parse_numbers(plain, mark) for mark in DECIMAL_MARKS))
            for row in np.flatnonzero((np.isnan(readings) & ~is_one_of(plain, MISSING))[codes]).tolist():
                problems[row] = f"the {name} {texts[codes[row]].as_py()!r} is not a plain number"
    return _without(table, problems)


def _with_possible_numbers(table: Table) -> Table:
    """A missing retention time is no fault, as it can be predicted."""
    beyond = np.flatnonzero(np.abs(table.singles("retention time")) > _MOST_TIME)
    problems = dict.fromkeys(beyond.tolist(), "the retention time is too large to be one")
    for name, (lowest, highest) in _RANGES.items():
        values = table.singles(name)
        is_sound = (values >= lowest) & (values <= highest)
        if name == "precursor charge":
            is_sound &= values == np.rint(values)
        for row in np.flatnonzero(~is_sound).tolist():
            what = "missing" if np.isnan(values[row]) else f"{values[row]:g}, which cannot be"
            problems[row] = f"the {name} is {what}"
    return _without(table, problems)


def _without(table: Table, problems: dict[int, str]) -> Table:
    return (
        table.take(sound_entries(table.path, len(table), problems, table.place, "row")) if problems else table
    )


def _with_sound_precursors(
    table: Table, site_modification: SiteModification
) -> tuple[Table, np.ndarray, Peptides]:
    """The rows whose peptide can be read and has the stated m/z; the number of each one's precursor; the peptides.

    Some tools leave the fixed carbamidomethyl of cysteine unwritten, and the precursor m/z tells.
    """
    codes, texts = table.categories("peptide")
    precursor, keys = _numbered(codes, table.singles("precursor charge").astype(np.uint8))
    texts, charges, sizes = texts.take(keys // 256), keys % 256, np.bincount(precursor)
    peptides, problems = parse_peptides(texts, site_modification=site_modification)
    stated = table.singles("precursor m/z")

    def differs(own: Peptides) -> tuple[np.ndarray, np.ndarray]:
        """The rows that do, and the precursors in which all do."""
        is_off = np.abs(own.mz(charges).astype(np.float32)[precursor] - stated) > _PRECURSOR_TOLERANCE_MZ
        return is_off, np.bincount(precursor[is_off], minlength=len(keys)) == sizes

    is_off, is_all_off = differs(peptides)
    if is_all_off.any():
        is_off, is_all_off = differs(peptides := peptides.alkylated(is_all_off))
    if not problems and not is_off.any():
        return table, precursor, peptides

    def place(number: int) -> str:
        row = int(np.argmax(precursor == number))
        shown = f"{table.place(row)}, {texts[number].as_py()[:300]!r}"
        if number in problems:
            return shown
        return f"{shown} at m/z {stated[row]:.4f} in place of {peptides.mz(charges)[number]:.4f}"

    reason = "the peptide does not have the stated m/z. Write every modification and label into it"
    wrong_mass = dict.fromkeys(np.flatnonzero(is_all_off).tolist(), reason)
    sound = sound_entries(table.path, len(keys), wrong_mass | problems, place, "precursor")
    is_kept = np.isin(precursor, sound)
    reason = "their precursor m/z is not their peptide's, as if they had a label that is not written"
    rest = table.take(np.flatnonzero(is_kept)).without(is_off[is_kept], reason)
    return rest, np.searchsorted(sound, precursor[is_kept & ~is_off]), peptides.take(sound)


def _numbered(codes: np.ndarray, charges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's precursor, numbered as they first appear; and each precursor's peptide code * 256 + charge."""
    firsts = np.flatnonzero(np.append(True, (codes[1:] != codes[:-1]) | (charges[1:] != charges[:-1])))
    numbers, keys = pd.factorize(codes[firsts].astype(np.int64) * 256 + charges[firsts])
    return np.repeat(numbers.astype(np.int32), np.diff(firsts, append=len(codes))), keys


def _precursors(table: Table, rows: np.ndarray, starts: np.ndarray) -> pd.DataFrame:
    """Precursor i has the table's `rows[starts[i]:starts[i + 1]]`. The first, its strongest, speaks for it."""
    firsts, times = rows[starts[:-1]], table.singles("retention time")[rows]
    earliest, latest = np.fmin.reduceat(times, starts[:-1]), np.fmax.reduceat(times, starts[:-1])
    if several := int((latest > earliest).sum()):
        log.warning(
            "%s gives several retention times for %s. That of the strongest fragment was taken.",
            table.path,
            counted(several, "precursor"),
        )
    irt = times[starts[:-1]]
    return pd.DataFrame(
        {
            "charge": table.singles("precursor charge")[firsts].astype(np.uint8),
            "irt": np.where(np.isnan(irt), earliest, irt),
            **{name: _names(table, name, rows, starts) for name in ("proteins", "genes")},
            "origin": _positions(table, "origin", [origin.name for origin in Origin])[firsts],
        }
    )


def _names(table: Table, column: str, rows: np.ndarray, starts: np.ndarray) -> pd.Series:
    """A precursor that is listed under several proteins belongs to them all."""
    codes, texts = table.categories(column)
    codes = codes[rows]
    names = texts.take(codes[starts[:-1]]).to_pandas()
    mixed = np.flatnonzero(np.minimum.reduceat(codes, starts[:-1]) < np.maximum.reduceat(codes, starts[:-1]))
    listed = (";".join(texts.take(codes[starts[at] : starts[at + 1]]).to_pylist()) for at in mixed)
    if len(mixed):
        names.iloc[mixed] = [";".join(sorted(set(text.split(";")) - {""})) for text in listed]
    return names


def _by_precursor_and_intensity(precursor: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    # The bits of floats that are not negative sort as the floats do.
    keys = precursor.astype(np.int64)
    keys <<= 32
    keys -= np.abs(intensity).view(np.int32)
    return np.argsort(keys, kind="stable")


def _small_integers(values: np.ndarray) -> np.ndarray:
    return np.where((values >= 0) & (values < 256), values, 0).astype(np.uint8)


def _positions(table: Table, name: str, known: list[str]) -> np.ndarray:
    """An unknown text counts as the first known one; the m/z check then corrects it."""
    codes, texts = table.categories(name)
    position = {text.lower(): number for number, text in enumerate(known)}
    return np.array([position.get(text.lower(), 0) for text in texts.to_pylist()], np.uint8)[codes]


def _alkylated_if_ions_say_so(
    peptides: Peptides, charges: np.ndarray, ions: Fragments, is_open: np.ndarray
) -> Peptides:
    """For those without a precursor m/z. They decide together, as a peptide may list no ion with its cysteine."""
    if not is_open.any():
        return peptides
    rows = np.flatnonzero(is_open & (ragged.sums(free_sites(peptides, "C"), peptides.starts) > 0))
    alkylated = peptides.alkylated(is_open)
    bare, with_it = (
        annotate(own.take(rows), charges[rows], ions.take(rows))[1].sum() for own in (peptides, alkylated)
    )
    return alkylated if with_it > bare else peptides


def _with_usable_fragments(
    table: Table, library: Library, rows: np.ndarray, with_interfered: bool
) -> Library:
    ions, explained = annotate(library.peptides, library.precursors.charge.to_numpy(), library.fragments)
    if explained.mean() < 0.5:
        raise table.error(
            rows[np.argmin(explained)],
            "this fragment m/z, like most in the file, fits no ion of its peptide. Check the columns.",
            "BAD_LIBRARY",
        )

    def without(is_left_out: np.ndarray, reason: str, example: str = "") -> Fragments:
        note_left_out(table.path, int(is_left_out.sum()), "fragment", reason, example)
        return ions.keep(~is_left_out)

    example = "" if explained.all() else table.place(rows[np.argmin(explained)])
    ions = without(~explained, "the m/z fits no ion of the peptide", example)
    ions = without(np.isnan(ions.intensity) & (not with_interfered), "the file marks them as interfered")
    ions = without(ions.intensity == 0, "their intensity is 0")
    ions = without(
        _is_repeat(ions), "the same ion of the same precursor is listed before, as strong or stronger"
    )
    filled = np.flatnonzero(ragged.sums(ions.intensity > 0, ions.starts))
    if not len(filled):
        raise InputError("BAD_LIBRARY", f"{table.path} has no fragment with an intensity. Export it again.")
    note_left_out(table.path, len(library) - len(filled), "precursor", "no usable fragment is left")
    library = replace(library, fragments=ions)
    library = library if len(filled) == len(library) else library.take(filled)
    ions = library.fragments
    base_peaks = np.repeat(np.fmax.reduceat(ions.intensity, ions.starts[:-1]), np.diff(ions.starts))
    return replace(library, fragments=replace(ions, intensity=ions.intensity / base_peaks))


def _is_repeat(ions: Fragments) -> np.ndarray:
    keys = (ragged.owners(ions.starts).astype(np.int64) << 32) + pack_kinds(ions)
    # Sorting is the quicker way to see that there is none, as is usual.
    return np.zeros(len(keys), bool) if np.diff(np.sort(keys)).all() else pd.Index(keys).duplicated()

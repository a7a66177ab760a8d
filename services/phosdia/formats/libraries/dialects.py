"""A library as a table with a row for each fragment, in each tool's dialect."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from phosdia import ragged
from phosdia.chemistry.fragments import LOSS_NAMES, LOSSES, SERIES
from phosdia.chemistry.isomers import determines_site
from phosdia.chemistry.masses import composition
from phosdia.chemistry.modifications import MODIFICATION_NAMES
from phosdia.chemistry.notation import format_peptides
from phosdia.formats.libraries.mzspeclib import mzpaf_labels
from phosdia.formats.library import Library, Origin, mobilities_of, origins_of, site_modification_of_parts
from phosdia.formats.spreadsheet import as_text
from phosdia.formats.stored import write_stored_parts

Dialect = Callable[[Library], pa.Table]

# How DIA-NN and OpenSWATH write an unknown ion mobility.
_NO_MOBILITY, _NO_OPENSWATH_MOBILITY = 0.0, -1.0
_SAYS_NOTHING = {
    "Genes": "",
    "Interfered": False,
    "Origin": "unknown",
    "IonMobility": _NO_MOBILITY,
    "PrecursorIonMobility": _NO_OPENSWATH_MOBILITY,
}
_JOINT = pa.scalar("_", pa.large_string())
_SPECTRONAUT_SITES = {1: "Protein N-term", 4: "C", 7: "NQ", 21: "STY", 35: "M", 121: "K"}
_SPECTRONAUT_NAMES = {121: "GlyGly"}  # where they are not UniMod's
_TRANSITIONS_A_PRECURSOR, _SITE_DETERMINING_A_PRECURSOR = 6, 4


def transition_table(library: Library) -> pa.Table:
    """DIA-NN's dialect, and ours. Names are large strings: a column of plain ones holds only 2 GB."""
    fragments, precursors = library.fragments, library.precursors
    rows, origins, interfered = (
        ragged.owners(fragments.starts),
        origins_of(library),
        np.isnan(fragments.intensity),
    )
    columns = {
        "ModifiedPeptide": format_peptides(library.peptides).take(rows),
        "PeptideSequence": library.peptides.sequences().take(rows),
        "PrecursorCharge": pa.array(precursors.charge, pa.int32()).take(rows),
        "PrecursorMz": pa.array(precursors.mz.round(5)).take(rows),
        "Tr_recalibrated": pa.array(precursors.irt).take(rows),
        "ProteinGroup": pa.array(precursors.proteins, pa.large_string()).take(rows),
        "Genes": pa.array(precursors.genes, pa.large_string()).take(rows),
        "ProductMz": fragments.mz,
        "LibraryIntensity": np.nan_to_num(fragments.intensity),
        "FragmentType": pa.array(list(SERIES)).take(fragments.series),
        "FragmentSeriesNumber": fragments.ordinal.astype(np.int32),
        "FragmentCharge": fragments.charge.astype(np.int32),
        "FragmentLossType": pa.array(LOSS_NAMES).take(fragments.loss),
        "Interfered": interfered,
        "Origin": pa.array([origin.name.lower() for origin in Origin]).take(origins[rows]),
        "IonMobility": _mobilities(library, _NO_MOBILITY),
    }
    return pa.table(columns)


def _mobilities(library: Library, unknown: float) -> np.ndarray:
    """For each fragment."""
    return np.repeat(np.nan_to_num(mobilities_of(library), nan=unknown), np.diff(library.fragments.starts))


def spectronaut_table(library: Library) -> pa.Table:
    ours = transition_table(library)

    def label(found: re.Match[str]) -> str:
        sites = _SPECTRONAUT_SITES.get(unimod := int(found[1]))
        sites = "K" if unimod == 1 and found.start() else sites
        name = _SPECTRONAUT_NAMES.get(unimod, MODIFICATION_NAMES[unimod])
        return f"[{name} ({sites})]" if sites else f"[{name}]"

    texts = [
        "_" + re.sub(r"\(UniMod:(\d+)\)", label, text) + "_"
        for text in format_peptides(library.peptides).to_pylist()
    ]
    modified = pa.array(texts, pa.large_string()).take(ragged.owners(library.fragments.starts))
    return pa.table(
        {
            "ModifiedPeptide": modified,
            "LabeledPeptide": modified,
            "StrippedPeptide": ours["PeptideSequence"],
            **{name: ours[name] for name in ("PrecursorCharge", "PrecursorMz")},
            "iRT": ours["Tr_recalibrated"],
            "FragmentMz": ours["ProductMz"],
            "RelativeIntensity": pc.multiply(ours["LibraryIntensity"], pa.scalar(100, pa.float32())),
            "FragmentType": ours["FragmentType"],
            "FragmentNumber": ours["FragmentSeriesNumber"],
            "FragmentCharge": ours["FragmentCharge"],
            "FragmentLossType": pa.array(map(_spectronaut_loss, LOSS_NAMES)).take(library.fragments.loss),
            "ProteinGroups": ours["ProteinGroup"],
            **{name: ours[name] for name in ("Genes", "IonMobility")},
        }
    )


def _spectronaut_loss(name: str) -> str:
    """It names the plain losses, and spells out the others like `1(+H2+O)1(+H3+O4+P)`."""
    if name in ("noloss", "H3PO4", "H2O", "NH3"):
        return name
    spelled = []
    for part in sorted(name.split("+")):
        atoms = sorted(composition(LOSSES[part.lstrip("23")]).items())
        formula = "".join(f"+{element}{count if count > 1 else ''}" for element, count in atoms)
        spelled.append(f"{part[0] if part[0].isdecimal() else 1}({formula})")
    return "".join(spelled)


def openswath_table(library: Library) -> pa.Table:
    ours, labels = transition_table(library), pa.array(mzpaf_labels(library.fragments), pa.large_string())
    modified = pc.replace_substring_regex(ours["ModifiedPeptide"], r"^\(", ".(")
    group = pc.binary_join_element_wise(modified, ours["PrecursorCharge"].cast(pa.large_string()), _JOINT)
    return pa.table(
        {
            **{name: ours[name] for name in ("PrecursorMz", "ProductMz", "PrecursorCharge")},
            "ProductCharge": ours["FragmentCharge"],
            "LibraryIntensity": pc.multiply(ours["LibraryIntensity"], pa.scalar(10_000, pa.float32())),
            "NormalizedRetentionTime": ours["Tr_recalibrated"],
            "PeptideSequence": ours["PeptideSequence"],
            "ModifiedPeptideSequence": modified,
            "ProteinId": ours["ProteinGroup"],
            "GeneName": ours["Genes"],
            **{name: ours[name] for name in ("FragmentType", "FragmentSeriesNumber")},
            "Annotation": labels,
            "TransitionGroupId": group,
            "TransitionId": pc.binary_join_element_wise(group, labels, _JOINT),
            "Decoy": np.zeros(len(ours), np.int8),
            "PrecursorIonMobility": _mobilities(library, _NO_OPENSWATH_MOBILITY),
        }
    )


def targeted_table(library: Library) -> pa.Table:
    """For SRM and PRM: the strongest ions, and the strongest of those that tell the isomer from another."""
    ions = library.fragments
    telling = determines_site(library.peptides, ions)
    counted = ragged.starts_of(telling)
    rank = counted[:-1] - counted[ions.starts[ragged.owners(ions.starts)]]
    wanted = (ragged.positions(ions.starts) < _TRANSITIONS_A_PRECURSOR) | (
        telling & (rank < _SITE_DETERMINING_A_PRECURSOR)
    )
    ours = transition_table(replace(library, fragments=ions.keep(wanted)))
    names = {"Tr_recalibrated": "iRT", "FragmentCharge": "ProductCharge", "ProteinGroup": "Protein"}
    ours = ours.rename_columns([names.get(name, name) for name in ours.column_names])
    return ours.add_column(ours.num_columns - 1, "SiteDetermining", pa.array(telling[wanted]))


def write_transitions(library: Library, path: Path) -> None:
    """In our dialect: as Parquet for that suffix, otherwise as TSV."""
    write_table([library], path, transition_table, "," if path.suffix == ".csv" else "\t")


def write_table(parts: Iterable[Library], path: Path, dialect: Dialect, separator: str = "\t") -> None:
    if path.suffix == ".parquet":
        site_modification, parts = site_modification_of_parts(parts)
        tables = _without_idle_columns(map(dialect, parts))
        write_stored_parts(tables, path, "transitions", site_modification=str(site_modification))
        return

    def plain(part: Library) -> Library:
        names = {name: _plain(part.precursors[name], separator) for name in ("proteins", "genes")}
        return replace(part, precursors=part.precursors.assign(**names))

    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
    with path.open("wb") as file:
        for table in _without_idle_columns(map(dialect, map(plain, parts))):
            if not file.tell():
                file.write((separator.join(table.column_names) + "\n").encode())
            pyarrow.csv.write_csv(table, file, options)


def _without_idle_columns(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Parts are samples of the whole, so the first tells which optional columns say nothing."""
    idle = None
    for table in tables:
        if idle is None:
            optional = (name for name in _SAYS_NOTHING if name in table.column_names)
            idle = [
                name
                for name in optional
                if pc.all(pc.equal(table[name], _SAYS_NOTHING[name]), min_count=0).as_py()
            ]
        yield table.drop_columns(idle)


def _plain(names: pd.Series, separator: str) -> pd.Series:
    """Few tools read quoted cells."""
    return as_text(names).str.replace(f'[\t\r\n"{separator}]', " ", regex=True)

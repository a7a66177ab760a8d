"""Spectral libraries as text: NIST's MSP and SpectraST's sptxt, which differ little."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from phosdia.chemistry.masses import ELEMENTS, RESIDUE_MASS
from phosdia.chemistry.modifications import MODIFICATION_MASS, MODIFICATION_NAMES
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.files import first_bytes, glance, read_text
from phosdia.formats.library import Origin
from phosdia.formats.peak_lists import NO_PEAKS, Identified, peak_table
from phosdia.formats.protein_names import are_all_decoys, is_decoy_name, listed_proteins

_TIMES, _NO_PROTEIN = ("irt", "retentiontime", "rtinseconds", "rt"), "unknown"
_UNREAD = {"peptide": "", "charge": 0, "proteins": "", "decoy": False, "origin": Origin.MEASURED}
_NAME = re.compile(r"(?im)^Name:[ \t]*(\S+?)/(\d+)")
_COUNT = re.compile(r"(?im)^Num ?peaks:[ \t]*(\d+)")
_MODIFICATION = re.compile(r"(-?\d{1,9}),[A-Z^],([^/]+?)(?=/|\)\(-?\d+,|$)")


def is_msp(path: Path) -> bool:
    text = glance(first_bytes(path, 1 << 20)).replace("\r", "\n").replace("\xa0", " ")
    return bool(_NAME.search(text) and _COUNT.search(text))


def write_msp(library: Identified, labels: Sequence[str], path: Path) -> None:
    """As sptxt for that suffix. `labels` annotates each peak."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        write_entries(library, labels, file, path.suffix == ".sptxt")


def write_entries(
    library: Identified, labels: Sequence[str], file: TextIO, is_sptxt: bool, before: int = 0
) -> None:
    """`before` entries were written already."""
    peptides, spectra = library.peptides, library.spectra
    precursor_mz, sequences = peptides.mz(library.charges), peptides.sequences().to_pylist()
    for row, (sequence, entry) in enumerate(zip(sequences, spectra.table.itertuples())):
        accessions = [
            peptides.n_terminal[row],
            *peptides.modifications[peptides.starts[row] : peptides.starts[row + 1]],
        ]
        placed = {at: unimod for at, unimod in enumerate(accessions, -1) if unimod}
        # sptxt puts the N-terminus at -1, and MSP on the first residue.
        listed = "".join(
            f"/{at if is_sptxt else max(at, 0)},{sequence[max(at, 0)]},{MODIFICATION_NAMES[unimod]}"
            for at, unimod in placed.items()
        )
        protein = ("DECOY_" if entry.decoy else "") + (re.sub(r'[\s"]', "_", entry.proteins) or _NO_PROTEIN)
        comment = (
            f"Mods={len(placed)}{listed} Parent={precursor_mz[row]:.5f} Protein={'1/' * is_sptxt}{protein}"
        )
        comment += f" iRT={entry.rt:.3f}" * bool(np.isfinite(entry.rt)) + " Remark=DECOY" * bool(entry.decoy)
        comment += f" Origin={Origin(getattr(entry, 'origin', Origin.SIMULATED)).name.lower()}"
        if np.isfinite(mobility := getattr(entry, "ion_mobility", np.nan)):
            comment += f" IonMobility={mobility:.5f}"
        mz, intensity = spectra.peaks(row)
        # NIST and SpectraST both count the protons in MW.
        weight = f"MW: {precursor_mz[row] * entry.charge:.4f}\n"
        if is_sptxt:
            name = _with_masses(sequence, placed)
            head = f"Name: {name}/{entry.charge}\nLibID: {before + row}\n{weight}"
            head += (
                f"PrecursorMZ: {precursor_mz[row]:.4f}\nStatus: Normal\nFullName: X.{name}.X/{entry.charge}\n"
            )
        else:
            head = f"Name: {sequence}/{entry.charge}\n{weight}"
        file.write(f"{head}Comment: {comment}\n{'NumPeaks' if is_sptxt else 'Num peaks'}: {len(mz)}\n")
        quote, heights = "" if is_sptxt else '"', 10_000 * intensity / intensity.max(initial=1e-30)
        own = labels[spectra.starts[row] : spectra.starts[row + 1]]
        file.writelines(
            f"{x:.4f}\t{y:.1f}\t{quote}{label}{quote}\n"
            for x, y, label in zip(mz.tolist(), heights.tolist(), own)
        )
        file.write("\n")


def read_msp(path: Path, site_modification: SiteModification = PHOSPHORYLATION) -> Identified:
    entries = []
    blocks = re.split(r"(?im)^(?=Name:)", read_text(path).replace("\xa0", " "))[1:]
    if not blocks:
        raise InputError("BAD_LIBRARY", f"{path} has no entry that begins with Name:. Export it again.")
    for number, block in enumerate(blocks, 1):
        try:
            entries.append(_entry(block))
        except ValueError as reason:
            is_cut = number == len(blocks) > 1
            entries.append(
                (_UNREAD | {"problem": f"{reason}{', so the file looks truncated' * is_cut}"}, NO_PEAKS)
            )
    return Identified.parsed(
        pd.DataFrame([row for row, _ in entries]), [peaks for _, peaks in entries], path, site_modification
    )


def _entry(block: str) -> tuple[dict[str, Any], tuple[np.ndarray, np.ndarray]]:
    named, counted = _NAME.match(block), _COUNT.search(block)
    if not named or not counted:
        raise ValueError("it lacks a name like PEPTIDE/2, or its number of peaks")
    (name, charge), count = named.groups(), counted[1]
    head, values = block[named.end() : counted.start()], peak_table(block[counted.end() :])
    if len(values) != int(count):
        raise ValueError(f"it has {len(values)} of its {count} peaks")
    pairs = re.findall(r"(?m)^(\w+): *(\S+) *$", head) + re.findall(r'\b(\w+)=("[^"]*"|\S+)', head)
    fields = {key.lower(): value.strip('"') for key, value in pairs}
    proteins = listed_proteins(fields.get("protein", ""))
    is_decoy = "DECOY" in fields.get("remark", "") or proteins == "DECOY" or are_all_decoys(proteins)
    # A decoy is named after its target's proteins.
    names = [
        name.removeprefix("DECOY_") for name in proteins.split(";") if is_decoy or not is_decoy_name(name)
    ]
    row = {
        "peptide": _peptide(name, fields.get("mods", "")),
        "charge": int(charge),
        "mz": fields.get("parent", fields.get("precursormz")),
        "rt": float(next((fields[key] for key in _TIMES if fields.get(key)), "nan").split(",")[0]),
        "ion_mobility": fields.get("ionmobility", fields.get("ion_mobility")),
        "ccs": fields.get("ccs"),
        "proteins": ";".join(name for name in names if name != _NO_PROTEIN),
        "decoy": is_decoy,
        "origin": Origin.__members__.get(fields.get("origin", "").upper(), Origin.MEASURED),
    }
    return row, (values[:, 0], values[:, 1])


def _with_masses(sequence: str, placed: dict[int, int]) -> str:
    text = f"n[{ELEMENTS['H'] + MODIFICATION_MASS[placed[-1]]:.0f}]" if -1 in placed else ""
    for at, residue in enumerate(sequence):
        text += (
            f"{residue}[{RESIDUE_MASS[ord(residue)] + MODIFICATION_MASS[placed[at]]:.0f}]"
            if at in placed
            else residue
        )
    return text


def _peptide(name: str, listed: str) -> str:
    """The comment's named modifications are surer than the name's rounded masses."""
    placed = _MODIFICATION.findall(
        listed.removesuffix(")") if listed.lstrip("0123456789").startswith("(") else listed
    )
    if not placed:
        return name
    residues = ["", *re.sub(r"\[[^]]*\]?|\([^)]*\)?|[a-z]", "", name)]
    for at, modification in placed:
        if not -1 <= int(at) < len(residues) - 1:
            raise ValueError(f"its modification at {at} lies outside the peptide")
        # MSP has no place for the N-terminus, and puts its acetyl on the first residue.
        is_cap = int(at) == 0 and modification == "Acetyl" and residues[1][0] != "K"
        residues[0 if is_cap else int(at) + 1] += f"[{modification}]"
    return "".join(residues)

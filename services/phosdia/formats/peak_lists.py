"""Whole spectra, annotated or not, with what is known of their precursors."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.notation import parse_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.formats.files import UNREADABLE, unreadable
from phosdia.formats.library import MAX_CHARGE, Library, mobilities_of, origins_of
from phosdia.formats.odd_entries import sound_entries

NO_PEAKS = (np.zeros(0), np.zeros(0))
# The stated m/z may be an average mass, that of the fourth isotope, or the centre of an ion trap's window.
_TOLERANCE_DA, _TOLERANCE_MZ = 3.5, 1.5


def peak_table(text: str) -> np.ndarray:
    """The m/z and the intensity on each line that begins with a digit. Raises ValueError."""
    rows = [line.split()[:2] for line in text.splitlines() if line.lstrip()[:1].isdecimal()]
    if any(len(row) < 2 for row in rows):
        raise ValueError("a peak lacks its intensity")
    return np.array(rows, float).reshape(-1, 2)


@dataclass(frozen=True)
class PeakLists:
    """Spectrum i owns `starts[i]:starts[i + 1]` and row i of `table`."""

    table: pd.DataFrame
    starts: np.ndarray
    mz: np.ndarray
    intensity: np.ndarray

    def __len__(self) -> int:
        return len(self.table)

    @classmethod
    def of(cls, table: pd.DataFrame, peaks: Sequence[tuple[np.ndarray, np.ndarray]]) -> "PeakLists":
        """With each spectrum's peaks sorted by m/z, and those without intensity dropped."""
        owner = ragged.owners(ragged.starts_of(np.array([len(mz) for mz, _ in peaks], np.int64)))
        mz, intensity = (np.concatenate([np.zeros(0), *(pair[side] for pair in peaks)]) for side in (0, 1))
        order = np.lexsort((mz, owner))
        order = order[(intensity[order] > 0) & np.isfinite(mz[order] + intensity[order])]
        starts = np.searchsorted(owner[order], np.arange(len(table) + 1))
        return cls(table.reset_index(drop=True), starts, mz[order], intensity[order])

    def peaks(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        own = slice(self.starts[row], self.starts[row + 1])
        return self.mz[own], self.intensity[own]

    def take(self, rows: np.ndarray) -> "PeakLists":
        starts, index = ragged.select(self.starts, rows)
        return PeakLists(
            self.table.take(rows).reset_index(drop=True), starts, self.mz[index], self.intensity[index]
        )

    @classmethod
    def concatenate(cls, parts: Sequence["PeakLists"]) -> "PeakLists":
        starts = ragged.starts_of(np.concatenate([np.diff(part.starts) for part in parts]))
        mz, intensity = np.concatenate([p.mz for p in parts]), np.concatenate([p.intensity for p in parts])
        return cls(pd.concat([part.table for part in parts], ignore_index=True), starts, mz, intensity)


@dataclass(frozen=True)
class Identified:
    """Spectra with their peptides. The table has `charge`, `rt` (NaN if unknown), `proteins` and `decoy`.

    It may have `ion_mobility` and `ccs`, as the file states them.
    """

    peptides: Peptides
    spectra: PeakLists

    def __len__(self) -> int:
        return len(self.peptides)

    @property
    def charges(self) -> np.ndarray:
        return self.spectra.table.charge.to_numpy(np.int64)

    @classmethod
    def parsed(
        cls,
        table: pd.DataFrame,
        peaks: Sequence[tuple[np.ndarray, np.ndarray]],
        path: Path,
        site_modification: SiteModification = PHOSPHORYLATION,
    ) -> "Identified":
        """From a library's entries, whose `peptide` is still text. Odd ones are left out, with a note.

        A stated `mz` tells of unwritten carbamidomethyl. A `problem` says why an entry could not be read.
        """
        texts = table.peptide.fillna("").astype("str")
        peptides, problems = parse_peptides(texts.tolist(), site_modification=site_modification)
        has_charge = table.charge.isin(range(1, MAX_CHARGE + 1))
        problems |= dict.fromkeys(np.flatnonzero(~has_charge).tolist(), "its charge is missing or impossible")
        problems |= {
            row: "its peaks lack intensities" for row, own in enumerate(peaks) if len(own[0]) != len(own[1])
        }
        for row in np.flatnonzero(table.proteins.astype("str").str.contains(UNREADABLE))[:1]:
            raise unreadable(path, f"entry {row + 1}", table.proteins[row])
        table = table.assign(charge=table.charge.where(has_charge, 1).astype(int))
        if "mz" in table:
            peptides, differs = _of_stated_mass(peptides, table)
            reason = "it does not have the stated m/z, so a label or a modification is missing"
            problems = dict.fromkeys(np.flatnonzero(differs).tolist(), reason) | problems
        unread = table.pop("problem").dropna().to_dict() if "problem" in table else {}

        def place(row: int) -> str:
            return f"entry {row + 1}" + (f", {texts[row][:100]!r}" if texts[row] else "")

        sound = sound_entries(path, len(table), problems | unread, place)
        spectra = PeakLists.of(table.drop(columns="peptide").take(sound), [peaks[row] for row in sound])
        return cls(peptides.take(sound), spectra)

    @classmethod
    def from_library(cls, library: Library) -> "Identified":
        precursors, ions = library.precursors, library.fragments
        table = precursors[["charge", "proteins"]].assign(
            rt=precursors.irt,
            decoy=precursors.get("decoy", False),
            origin=origins_of(library),
            ion_mobility=mobilities_of(library),
        )
        order = np.lexsort((ions.mz, ragged.owners(ions.starts)))
        return cls(
            library.peptides,
            PeakLists(table, ions.starts, ions.mz[order].astype(float), ions.intensity[order].astype(float)),
        )

    def take(self, rows: np.ndarray) -> "Identified":
        return Identified(self.peptides.take(rows), self.spectra.take(rows))

    @classmethod
    def concatenate(cls, parts: Sequence["Identified"]) -> "Identified":
        return cls(
            Peptides.concatenate([p.peptides for p in parts]),
            PeakLists.concatenate([p.spectra for p in parts]),
        )


def _of_stated_mass(peptides: Peptides, table: pd.DataFrame) -> tuple[Peptides, np.ndarray]:
    """With carbamidomethyl where that comes nearer to the stated `mz`; and which are still too far from it."""
    charges, stated = table.charge.to_numpy(), pd.to_numeric(table.mz, errors="coerce").to_numpy(float)
    stated = np.where(stated > 0, stated, np.nan)
    alkylated = peptides.alkylated(np.ones(len(table), bool))
    peptides = peptides.alkylated(abs(alkylated.mz(charges) - stated) < abs(peptides.mz(charges) - stated))
    return peptides, abs(peptides.mz(charges) - stated) > np.maximum(_TOLERANCE_DA / charges, _TOLERANCE_MZ)

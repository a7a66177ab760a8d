"""A library as the kernels see it: backbones, each with the union of its isomers' strong fragments."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia.chemistry.fragments import FROM_C_TERMINUS
from phosdia.formats.library import Library
from phosdia.kernels import kernel

FRAGMENTS_AN_ISOMER = 12
IONS_A_BACKBONE = 48
NO_SLOT = 255


class Backbones(NamedTuple):
    """Backbone b owns the library rows `isomer_starts[b]:isomer_starts[b + 1]`, and likewise its ions."""

    mz: np.ndarray
    charge: np.ndarray
    isomer_starts: np.ndarray
    ion_starts: np.ndarray
    ion_mz: np.ndarray  # strongest first
    ion_intensity: np.ndarray  # the mean over the isomers
    # By library row:
    irt: np.ndarray
    phosphates: np.ndarray
    residue_starts: np.ndarray
    residue_mass: np.ndarray
    fragment_starts: np.ndarray
    # By library fragment:
    fragment_mz: np.ndarray
    fragment_intensity: np.ndarray
    fragment_charge: np.ndarray
    fragment_span: np.ndarray  # the residues that it holds: positive from the N-terminus, else negative
    fragment_slot: np.ndarray  # its place among its backbone's ions


def group_backbones(library: Library) -> tuple[Backbones, pd.DataFrame]:
    """The arrays for the kernels, and a table of each backbone's family, decoy flag, m/z and iRT range."""
    precursors, fragments = library.precursors, library.fragments
    starts = np.flatnonzero(np.diff(precursors.backbone.to_numpy(), prepend=-1, append=-2))
    firsts, irt = starts[:-1], precursors.irt.to_numpy(np.float32)
    spectra = [_read_only(values) for values in (fragments.starts, fragments.mz, fragments.intensity)]
    ion_starts, ion_mz, ion_intensity, slots = _unite(starts, *spectra)
    masses = library.peptides.residue_masses()
    # On both end residues, a decoy's shift moves every b and y ion.
    for ends in (library.peptides.starts[:-1], library.peptides.starts[1:] - 1):
        masses[ends] += precursors.mass_shift.to_numpy()
    arrays = (
        precursors.mz.to_numpy()[firsts],
        precursors.charge.to_numpy(np.uint8)[firsts],
        starts,
        ion_starts,
        ion_mz,
        ion_intensity,
        irt,
        library.peptides.phosphate_counts().astype(np.uint8),
        library.peptides.starts,
        masses,
        *spectra,
        fragments.charge,
        np.where(FROM_C_TERMINUS[fragments.series], -fragments.ordinal.astype(np.int16), fragments.ordinal),
        slots,
    )
    table = precursors[["mz", "family", "decoy"]].take(firsts).reset_index(drop=True)
    table = table.assign(
        lowest_irt=np.minimum.reduceat(irt, firsts), highest_irt=np.maximum.reduceat(irt, firsts)
    )
    return Backbones(*map(_read_only, arrays)), table


def _read_only(values: np.ndarray) -> np.ndarray:
    """Numba compiles anew for writable arrays, so mapped libraries and those in memory must look alike."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


@kernel
def _unite(
    isomer_starts: np.ndarray, fragment_starts: np.ndarray, mz: np.ndarray, intensity: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    starts = np.zeros(len(isomer_starts), np.int64)
    ion_mz, ion_intensity = np.empty(len(mz), np.float32), np.empty(len(mz), np.float32)
    slots = np.full(len(mz), NO_SLOT, np.uint8)
    seen_mz, total = np.empty(NO_SLOT, np.float32), np.empty(NO_SLOT, np.float32)
    rank = np.empty(NO_SLOT, np.uint8)
    for backbone in range(len(starts) - 1):
        first_row, stop_row = isomer_starts[backbone], isomer_starts[backbone + 1]
        count = 0
        for row in range(first_row, stop_row):
            first = fragment_starts[row]
            for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, fragment_starts[row + 1])):
                slot = 0
                while slot < count and abs(seen_mz[slot] - mz[fragment]) > 1e-3:
                    slot += 1
                if slot == NO_SLOT:
                    continue
                if slot == count:
                    seen_mz[slot], total[slot] = mz[fragment], 0.0
                    count += 1
                total[slot] += intensity[fragment]
                slots[fragment] = slot
        for slot in range(count):
            place = 0
            for other in range(count):
                place += (total[other] > total[slot]) | ((total[other] == total[slot]) & (other < slot))
            rank[slot] = place if place < IONS_A_BACKBONE else NO_SLOT
            if place < IONS_A_BACKBONE:
                ion_mz[starts[backbone] + place] = seen_mz[slot]
                ion_intensity[starts[backbone] + place] = total[slot] / (stop_row - first_row)
        for fragment in range(fragment_starts[first_row], fragment_starts[stop_row]):
            if slots[fragment] != NO_SLOT:
                slots[fragment] = rank[slots[fragment]]
        starts[backbone + 1] = starts[backbone] + min(count, IONS_A_BACKBONE)
    return starts, ion_mz[: starts[-1]], ion_intensity[: starts[-1]], slots

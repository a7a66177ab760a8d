"""A library as the kernels see it: backbones, each with the union of its isomers' strong fragments."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fragments import FROM_C_TERMINUS
from phosdia.formats.library import Library, mobilities_of
from phosdia.kernels import kernel
from phosdia.parallel import thread_map

# Libraries commonly list 12 fragments. A backbone's isomers share most, so four times that holds nearly all of theirs.
FRAGMENTS_AN_ISOMER = 12
IONS_A_BACKBONE = 48
NO_SLOT = 255
# Fragments of two isomers are one ion if their m/z differ by less than this, which is rounding alone.
_SAME_ION_MZ = 1e-3


class Backbones(NamedTuple):
    """Backbone b owns the library rows `isomer_starts[b]:isomer_starts[b + 1]`, and likewise its ions."""

    mz: np.ndarray
    charge: np.ndarray
    isomer_starts: np.ndarray
    ion_starts: np.ndarray
    # By ion, strongest first:
    ion_mz: np.ndarray
    ion_charge: np.ndarray
    ion_intensity: np.ndarray  # the mean over the isomers
    # By library row:
    irt: np.ndarray
    mobility: np.ndarray  # 1/K0, or NaN
    phosphates: np.ndarray
    residue_starts: np.ndarray
    residue_mass: np.ndarray  # by residue, with its modification
    fragment_starts: np.ndarray
    # By library fragment:
    fragment_mz: np.ndarray
    fragment_intensity: np.ndarray
    fragment_charge: np.ndarray
    fragment_span: np.ndarray  # the residues that it holds: positive from the N-terminus, else negative
    fragment_slot: np.ndarray  # its place among its backbone's ions, or NO_SLOT


class _Spectra(NamedTuple):
    starts: np.ndarray
    mz: np.ndarray
    charge: np.ndarray
    intensity: np.ndarray


def group_backbones(library: Library, threads: int = 1) -> tuple[Backbones, pd.DataFrame]:
    """The arrays for the kernels, and a table of each backbone's family, decoy flag, m/z, iRT range and prior."""
    precursors, fragments = library.precursors, library.fragments
    starts = np.flatnonzero(np.diff(precursors.backbone.to_numpy(), prepend=-1, append=-2))
    firsts, irt = starts[:-1], precursors.irt.to_numpy(np.float32)
    spectra = _Spectra(*(_read_only(getattr(fragments, name)) for name in _Spectra._fields))
    tasks: list[Callable[[], Any]] = [lambda: _unite(starts, spectra), library.peptides.residue_masses]
    (ions, slots), masses = thread_map(lambda task: task(), tasks, threads)
    # On both end residues, a decoy's shift moves every b and y ion.
    for ends in (library.peptides.starts[:-1], library.peptides.starts[1:] - 1):
        masses[ends] += precursors.mass_shift.to_numpy()
    ordinals = fragments.ordinal.astype(np.int16)
    backbones = Backbones(
        mz=precursors.mz.to_numpy()[firsts],
        charge=precursors.charge.to_numpy(np.uint8)[firsts],
        isomer_starts=starts,
        ion_starts=ions.starts,
        ion_mz=ions.mz,
        ion_charge=ions.charge,
        ion_intensity=ions.intensity,
        irt=irt,
        mobility=mobilities_of(library),
        phosphates=library.peptides.phosphate_counts().astype(np.uint8),
        residue_starts=library.peptides.starts,
        residue_mass=masses,
        fragment_starts=spectra.starts,
        fragment_mz=spectra.mz,
        fragment_intensity=spectra.intensity,
        fragment_charge=spectra.charge,
        fragment_span=np.where(FROM_C_TERMINUS[fragments.series], -ordinals, ordinals),
        fragment_slot=slots,
    )
    table = precursors.reindex(columns=["mz", "family", "decoy", "prior"], fill_value=0)
    table = table.take(firsts).reset_index(drop=True)
    table = table.assign(
        lowest_irt=np.minimum.reduceat(irt, firsts), highest_irt=np.maximum.reduceat(irt, firsts)
    )
    return Backbones(*map(_read_only, backbones)), table


def single_isomers(backbones: Backbones, chosen: np.ndarray, rows: np.ndarray) -> Backbones:
    """The `chosen` backbones, each with no isomer but that of its library row. Its ions are that one's fragments."""
    residue_starts, residues = ragged.select(backbones.residue_starts, rows)
    starts, fragments = ragged.select(backbones.fragment_starts, rows)
    fragments = fragments[ragged.positions(starts) < FRAGMENTS_AN_ISOMER]
    starts = ragged.starts_of(np.minimum(np.diff(starts), FRAGMENTS_AN_ISOMER))
    mz, charge = backbones.fragment_mz[fragments], backbones.fragment_charge[fragments]
    intensity = backbones.fragment_intensity[fragments]
    return with_arrays(
        backbones,
        mz=backbones.mz[chosen],
        charge=backbones.charge[chosen],
        isomer_starts=np.arange(len(rows) + 1),
        ion_starts=starts,
        ion_mz=mz,
        ion_charge=charge,
        ion_intensity=intensity,
        irt=backbones.irt[rows],
        mobility=backbones.mobility[rows],
        phosphates=backbones.phosphates[rows],
        residue_starts=residue_starts,
        residue_mass=backbones.residue_mass[residues],
        fragment_starts=starts,
        fragment_mz=mz,
        fragment_intensity=intensity,
        fragment_charge=charge,
        fragment_span=backbones.fragment_span[fragments],
        fragment_slot=ragged.positions(starts),
    )


def with_arrays(backbones: Backbones, **arrays: np.ndarray) -> Backbones:
    """The new arrays get the types of those that they replace, so that no kernel is compiled again."""
    typed = {name: values.astype(getattr(backbones, name).dtype) for name, values in arrays.items()}
    return backbones._replace(**{name: _read_only(values) for name, values in typed.items()})


def listed_mobility(backbones: Backbones, backbone: np.ndarray) -> np.ndarray:
    """The mean 1/K0 of those isomers for which the library has one, or NaN."""
    starts, rows = ragged.select(backbones.isomer_starts, backbone)
    listed = backbones.mobility[rows]
    with np.errstate(invalid="ignore"):
        return ragged.sums(np.nan_to_num(listed), starts) / ragged.sums(~np.isnan(listed), starts)


def _read_only(values: np.ndarray) -> np.ndarray:
    """Numba compiles anew for writable arrays, so mapped libraries and those in memory must look alike."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


@kernel
def _unite(isomer_starts: np.ndarray, spectra: _Spectra) -> tuple[_Spectra, np.ndarray]:
    """Each backbone's distinct ions, in order of their mean intensity; and each fragment's slot among them."""
    mz, fragment_starts = spectra.mz, spectra.starts
    starts, slots = np.zeros(len(isomer_starts), np.int64), np.full(len(mz), NO_SLOT, np.uint8)
    ion_mz, ion_intensity = np.empty(len(mz), np.float32), np.empty(len(mz), np.float32)
    ion_charge = np.empty(len(mz), np.uint8)
    seen_mz, total = np.empty(NO_SLOT, np.float32), np.empty(NO_SLOT, np.float32)
    seen_charge, rank = np.empty(NO_SLOT, np.uint8), np.empty(NO_SLOT, np.uint8)
    for backbone in range(len(starts) - 1):
        first_row, stop_row = isomer_starts[backbone], isomer_starts[backbone + 1]
        count = 0
        for row in range(first_row, stop_row):
            first = fragment_starts[row]
            for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, fragment_starts[row + 1])):
                slot = 0
                while slot < count and abs(seen_mz[slot] - mz[fragment]) > _SAME_ION_MZ:
                    slot += 1
                if slot == NO_SLOT:
                    continue
                if slot == count:
                    seen_mz[slot], seen_charge[slot], total[slot] = (
                        mz[fragment],
                        spectra.charge[fragment],
                        0.0,
                    )
                    count += 1
                total[slot] += spectra.intensity[fragment]
                slots[fragment] = slot
        for slot in range(count):
            place = 0
            for other in range(count):
                place += (total[other] > total[slot]) | ((total[other] == total[slot]) & (other < slot))
            rank[slot] = place if place < IONS_A_BACKBONE else NO_SLOT
            if place < IONS_A_BACKBONE:
                ion = starts[backbone] + place
                ion_mz[ion], ion_charge[ion] = seen_mz[slot], seen_charge[slot]
                ion_intensity[ion] = total[slot] / (stop_row - first_row)
        for fragment in range(fragment_starts[first_row], fragment_starts[stop_row]):
            if slots[fragment] != NO_SLOT:
                slots[fragment] = rank[slots[fragment]]
        starts[backbone + 1] = starts[backbone] + min(count, IONS_A_BACKBONE)
    stop = starts[-1]
    return _Spectra(starts, ion_mz[:stop], ion_charge[:stop], ion_intensity[:stop]), slots

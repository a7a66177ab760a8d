"""The sketch model's strongest ions and iRT for peptidoforms whose modifications are all placed."""

from typing import NamedTuple

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import H3PO4_LOSS, LOSS_MASS, B, Fragments, Y
from phosdia.chemistry.masses import PROTON, WATER
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.notation import MAX_LENGTH
from phosdia.chemistry.peptides import Peptides
from phosdia.kernels import kernel, leaf_kernel
from phosdia.sketch.model import (
    HAS_LOSS,
    HIDDEN_UNITS,
    ION_KINDS,
    IS_DOUBLE,
    IS_Y,
    SHORTEST_ION,
    SketchModel,
    bond_terms,
    is_basic,
    phosphate_term,
    proton_mobility,
    shipped_model,
    sketched_irt,
    symbols_of,
)

# By ion kind.
KIND_SERIES = np.where(np.arange(ION_KINDS) & IS_Y, Y, B).astype(np.uint8)
KIND_CHARGE = np.where(np.arange(ION_KINDS) & IS_DOUBLE, 2, 1).astype(np.uint8)
KIND_LOSS = np.where(np.arange(ION_KINDS) & HAS_LOSS, H3PO4_LOSS, 0).astype(np.uint8)
_H3PO4 = float(LOSS_MASS[H3PO4_LOSS])


class Allowed(NamedTuple):
    """The ions to choose from."""

    kinds: np.ndarray  # whether each ion kind is
    lowest_mz: float
    highest_mz: float


class _Forms(NamedTuple):
    starts: np.ndarray
    charges: np.ndarray
    # By residue:
    symbols: np.ndarray
    masses: np.ndarray
    has_phosphate: np.ndarray


class _Ions(NamedTuple):
    """Form i has the places `starts[i]:starts[i + 1]`. An empty place has the strength 0."""

    starts: np.ndarray
    mz: np.ndarray
    strength: np.ndarray
    kind: np.ndarray
    ordinal: np.ndarray


def sketch_irt(peptides: Peptides) -> np.ndarray:
    irt, hidden = np.zeros(len(peptides), np.float32), np.zeros(HIDDEN_UNITS, np.float32)
    symbols = symbols_of(peptides.residues, peptides.modifications)
    starts, phosphates = np.array(peptides.starts), peptides.phosphate_counts()
    _fill_irt(shipped_model(), starts, symbols, phosphates, peptides.n_terminal > 0, hidden, irt)
    return irt


def sketch_ions(peptides: Peptides, charges: np.ndarray, counts: np.ndarray, allowed: Allowed) -> Fragments:
    """Each peptide's `counts` strongest ions, or as many as it has. Intensities are on no common scale."""
    forms = _Forms(
        starts=np.array(peptides.starts),
        charges=charges.astype(np.int64),
        symbols=symbols_of(peptides.residues, peptides.modifications),
        masses=peptides.residue_masses(),
        has_phosphate=peptides.modifications == PHOSPHO,
    )
    starts = ragged.starts_of(counts)
    out = _Ions(starts, *np.zeros((2, starts[-1]), np.float32), *np.zeros((2, starts[-1]), np.uint8))
    strengths, mz = np.zeros((2, MAX_LENGTH * ION_KINDS), np.float32)
    _fill_ions(shipped_model(), forms, allowed, strengths, mz, out)
    ions = Fragments(
        starts=starts,
        mz=out.mz,
        intensity=np.square(out.strength),
        series=KIND_SERIES[out.kind],
        ordinal=out.ordinal,
        charge=KIND_CHARGE[out.kind],
        loss=KIND_LOSS[out.kind],
    )
    return ions.keep(out.strength > 0)


@kernel
def _fill_irt(
    model: SketchModel,
    starts: np.ndarray,
    symbols: np.ndarray,
    phosphates: np.ndarray,
    is_capped: np.ndarray,
    hidden: np.ndarray,
    irt: np.ndarray,
) -> None:
    for row in range(len(irt)):
        own = symbols[starts[row] : starts[row + 1]]
        if len(own) > 1:
            irt[row] = sketched_irt(model, own, len(own), phosphates[row], is_capped[row], hidden)


@kernel
def _fill_ions(
    model: SketchModel, forms: _Forms, allowed: Allowed, strengths: np.ndarray, mz: np.ndarray, out: _Ions
) -> None:
    """`strengths` and `mz` are room for one form's ions, by bond and kind."""
    # Positive floats keep their order when their bits are read as integers.
    bits, keys = strengths.view(np.int32), np.zeros(len(strengths), np.int32)
    for row in range(len(forms.charges)):
        length = forms.starts[row + 1] - forms.starts[row]
        _list_ions(model, forms, row, allowed, strengths, mz)
        # An ion's place takes the last 11 bits of its strength, so that one maximum gives both.
        for place in range(length * ION_KINDS):
            keys[place] = bits[place] & ~2047 | place
        below = np.int32(2**31 - 1)
        for at in range(out.starts[row], out.starts[row + 1]):
            best = np.int32(0)
            for place in range(length * ION_KINDS):
                best = max(best, keys[place] if keys[place] < below else np.int32(0))
            below, place = best, best & 2047  # type: ignore[assignment]
            cut, kind = place // ION_KINDS, place % ION_KINDS
            out.mz[at], out.strength[at], out.kind[at] = mz[place], strengths[place], kind
            out.ordinal[at] = length - cut if kind & IS_Y else cut


@leaf_kernel
def _list_ions(
    model: SketchModel, forms: _Forms, row: int, allowed: Allowed, strengths: np.ndarray, mz: np.ndarray
) -> None:
    """An ion that cannot be, or is not allowed, gets the strength 0. So do those before the first residue."""
    first, charge = forms.starts[row], forms.charges[row]
    symbols = forms.symbols[first : forms.starts[row + 1]]
    length = len(symbols)
    mobility = proton_mobility(symbols, length, charge)
    mass_before, mass_after = 0.0, WATER
    basics_before = basics_after = phosphates_before = phosphates_after = 0
    for at in range(length):
        mass_after += forms.masses[first + at]
        basics_after += is_basic(symbols[at])
        phosphates_after += forms.has_phosphate[first + at]
    for cut in range(1, length):
        mass, basic = forms.masses[first + cut - 1], is_basic(symbols[cut - 1])
        phosphate = forms.has_phosphate[first + cut - 1]
        mass_before, mass_after = mass_before + mass, mass_after - mass
        basics_before, basics_after = basics_before + basic, basics_after - basic
        phosphates_before, phosphates_after = phosphates_before + phosphate, phosphates_after - phosphate
        terms = bond_terms(symbols, length, cut, charge, mobility, basics_before, basics_after)
        by_phosphates = phosphate_term(phosphates_before, phosphates_after, mobility)
        for kind in range(ION_KINDS):
            is_y, is_double, has_loss = kind & IS_Y > 0, kind & IS_DOUBLE > 0, kind & HAS_LOSS
            neutral = (mass_after if is_y else mass_before) - _H3PO4 * has_loss
            own_mz = neutral * (0.5 if is_double else 1.0) + PROTON
            is_possible = (
                ((length - cut if is_y else cut) >= SHORTEST_ION)
                & ((phosphates_after if is_y else phosphates_before) >= has_loss)
                & (charge > is_double)
            )
            is_allowed = allowed.kinds[kind] & (allowed.lowest_mz <= own_mz) & (own_mz <= allowed.highest_mz)
            strength = model.phosphate_factors[np.uint64(by_phosphates), kind]
            for term in terms:
                strength *= model.bond_factors[np.uint64(term), kind]
            place = np.uint64(cut * ION_KINDS + kind)
            strengths[place], mz[place] = strength * np.float32(is_possible & is_allowed), own_mz

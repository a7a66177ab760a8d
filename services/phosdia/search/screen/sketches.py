"""Sketches: the likeliest ions and the iRT of a space's backbones, with their phosphates not yet placed.

An ion with k of the backbone's p phosphates counts with the chance that it holds so many. If each site has a weight,
and an isomer the product of its sites' weights, that chance is

    e_k(weights before the bond) x e_(p-k)(weights after it) / e_p(all weights)

where e_k is the elementary symmetric polynomial of degree k.

Another site modification takes the phosphates' place. Its sites all weigh the same, and its ions lose nothing. The
model knows nothing else of it, so the strengths and the iRT are those of the unmodified peptide.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia.chemistry.fragments import H3PO4_LOSS, LOSS_MASS, B, Fragments, Y
from phosdia.chemistry.isomers import central_isomers, possible_sites
from phosdia.chemistry.masses import PROTON, RESIDUE_MASS, WATER, is_one_of
from phosdia.chemistry.modifications import MODIFICATION_MASS
from phosdia.chemistry.notation import MAX_LENGTH
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.formats.search_space import LETTER_BITS, LETTER_MASK, Pairs, Space, decode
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

IONS = 16
_MOST_PHOSPHATES = 5
# A division of the phosphates that is less likely than this gives no ions.
_LEAST_CHANCE = 0.08
# The strongest ions are sought among those above a level, which falls by this factor until there are enough.
_LEVEL_STEP, _LOWEST_LEVEL = 0.75, 0.01
# The weights of sites are those of `chemistry.isomers.central_isomers`.
_SITE_WEIGHTS, _BEFORE_PROLINE, _AFTER_ARGININE = {"S": 1.0, "T": 0.3, "Y": 0.1}, 4.0, 2.0
_P, _R = (ord(letter) & LETTER_MASK for letter in "PR")
_H3PO4 = float(LOSS_MASS[H3PO4_LOSS])


class Sketches(NamedTuple):
    """A row for each backbone, with its ions in order of strength. A place without an ion has the strength 0."""

    irt: np.ndarray
    mz: np.ndarray
    strength: np.ndarray  # the root of the intensity, the strongest at 1
    kind: np.ndarray  # as `sketch.model` defines it
    cut: np.ndarray  # the residues before its bond


class _Sequences(NamedTuple):
    starts: np.ndarray
    codes: np.ndarray
    n_terminal: np.ndarray
    ion_shift: float
    site_mass: float
    is_phosphate: bool
    ends_protein: np.ndarray  # by form; empty unless a residue `resists_cleavage`
    # By code:
    symbol: np.ndarray
    mass: np.ndarray
    site_weight: np.ndarray
    resists_cleavage: np.ndarray  # once it carries the site modification
    # By UniMod accession:
    modification_mass: np.ndarray


class _Work(NamedTuple):
    symbols: np.ndarray
    site_weights: np.ndarray
    ways_before: np.ndarray  # by cut and k, the e_k of the formula above
    ways_after: np.ndarray
    factors: np.ndarray  # of one bond, by ion kind
    # A break is a bond with one division of the phosphates. By break:
    cut: np.ndarray
    mass_before: np.ndarray
    strengths: np.ndarray  # and, within a break, by ion kind
    # Of the ions above the level:
    places: np.ndarray
    values: np.ndarray


class Sketcher:
    def __init__(self, space: Space) -> None:
        self.space, self._model = space, shipped_model()
        codes = np.arange(len(space.extent.modifications) << LETTER_BITS).astype(np.uint8)
        residues, modifications = decode(codes, space.extent.modifications)
        sought = space.site_modification
        usual = _SITE_WEIGHTS if sought.is_phosphate else {}
        weights = np.array(
            [usual.get(chr(residue), 1.0) * (chr(residue) in sought.acceptors) for residue in residues]
        )
        self._targets = _Sequences(
            starts=space.starts,
            codes=space.targets,
            n_terminal=space["n_terminal"],
            ion_shift=0.0,
            site_mass=sought.mass,
            is_phosphate=sought.is_phosphate,
            ends_protein=space["ends_protein"] if sought.uncut_residues else np.frombuffer(b"", np.uint8),
            symbol=symbols_of(residues, modifications),
            mass=RESIDUE_MASS[residues] + MODIFICATION_MASS[modifications],
            site_weight=(weights * (modifications == 0)).astype(np.float32),
            resists_cleavage=is_one_of(residues, sought.uncut_residues),
            modification_mass=MODIFICATION_MASS,
        )
        self._decoys = self._targets._replace(codes=space.decoys, ion_shift=space.extent.mass_shift)

    def sketch(self, pairs: Pairs, irt_range: tuple[float, float] = (-np.inf, np.inf)) -> Sketches:
        """The targets, then their decoys. One whose iRT is outside the `irt_range` gets no ions."""
        count = len(pairs.form)
        out = Sketches(
            irt=np.zeros(2 * count, np.float32),
            mz=np.zeros((2 * count, IONS), np.float32),
            strength=np.zeros((2 * count, IONS), np.float32),
            kind=np.zeros((2 * count, IONS), np.uint8),
            cut=np.zeros((2 * count, IONS), np.uint8),
        )
        for first, sequences in ((0, self._targets), (count, self._decoys)):
            half = Sketches(*(values[first : first + count] for values in out))
            _sketch(self._model, sequences, pairs, irt_range, _empty_work(), half)
        return out

    def library(self, pairs: Pairs) -> Library:
        """As a library that is ready to search, with one isomer standing for each backbone."""
        space, sketches = self.space, self.sketch(pairs)
        bare = Peptides.concatenate([space.peptides(pairs.form, decoys=own) for own in (False, True)])
        is_decoy = np.arange(len(bare)) >= len(pairs.form)
        precursors = pd.DataFrame(
            {
                "charge": np.tile(pairs.charge, 2).astype(np.uint8),
                "mz": np.tile(space.mz(pairs), 2),
                "irt": sketches.irt,
                "backbone": np.arange(len(bare), dtype=np.int32),
                "family": np.tile(space["family"][pairs.form], 2),
                "decoy": is_decoy,
                "mass_shift": is_decoy * np.float32(space.extent.mass_shift),
            }
        )
        is_y = (sketches.kind & IS_Y) > 0
        ions = Fragments(
            starts=np.arange(len(bare) + 1) * IONS,
            mz=sketches.mz.ravel(),
            intensity=np.square(sketches.strength).ravel(),
            series=np.where(is_y, Y, B).astype(np.uint8).ravel(),
            ordinal=np.where(is_y, bare.lengths[:, None] - sketches.cut, sketches.cut)
            .astype(np.uint8)
            .ravel(),
            charge=ion_charges(sketches.kind).ravel(),
            loss=((sketches.kind & HAS_LOSS) * np.uint8(H3PO4_LOSS)).ravel(),
        )
        isomers = central_isomers(bare, possible_sites(bare), np.tile(pairs.phosphates, 2))
        return Library(isomers, precursors, ions.keep(ions.intensity > 0))


def ion_charges(kinds: np.ndarray) -> np.ndarray:
    return np.uint8(1) + ((kinds & IS_DOUBLE) > 0)


def _empty_work() -> _Work:
    breaks = MAX_LENGTH * (_MOST_PHOSPHATES + 1)
    return _Work(
        symbols=np.zeros(MAX_LENGTH, np.uint8),
        site_weights=np.zeros(MAX_LENGTH, np.float32),
        ways_before=np.zeros((MAX_LENGTH + 1, _MOST_PHOSPHATES + 1), np.float32),
        ways_after=np.zeros((MAX_LENGTH + 1, _MOST_PHOSPHATES + 1), np.float32),
        factors=np.zeros(max(ION_KINDS, HIDDEN_UNITS), np.float32),
        cut=np.zeros(breaks, np.uint8),
        mass_before=np.zeros(breaks),
        strengths=np.zeros(breaks * ION_KINDS, np.float32),
        places=np.zeros(breaks * ION_KINDS + 1, np.uint32),
        values=np.zeros(breaks * ION_KINDS + 1, np.float32),
    )


@kernel
def _sketch(
    model: SketchModel,
    sequences: _Sequences,
    pairs: Pairs,
    irt_range: tuple[float, float],
    work: _Work,
    out: Sketches,
) -> None:
    for row, form in enumerate(pairs.form):
        first, phosphates = sequences.starts[form], pairs.phosphates[row]
        length, cap = sequences.starts[form + 1] - first, sequences.n_terminal[form]
        mass = phosphates * sequences.site_mass + sequences.modification_mass[cap]
        for at in range(length):
            code = sequences.codes[np.uint64(first + at)]
            work.symbols[at], work.site_weights[at] = sequences.symbol[code], sequences.site_weight[code]
            mass += sequences.mass[code]
        last = sequences.codes[np.uint64(first + length - 1)]
        if sequences.resists_cleavage[last] and not sequences.ends_protein[form]:
            work.site_weights[length - 1] = 0.0
        out.irt[row] = sketched_irt(
            model, work.symbols, length, phosphates * sequences.is_phosphate, cap > 0, work.factors
        )
        if not irt_range[0] <= out.irt[row] <= irt_range[1]:
            continue
        _count_ways(work, length, phosphates, sequences.is_phosphate)
        breaks = _list_breaks(model, sequences, form, phosphates, pairs.charge[row], work)
        count, highest = _gather_strong(work, breaks * ION_KINDS)
        for ion in range(count):
            value, rank = work.values[ion], np.int32(0)
            for other in range(count):
                rank += (work.values[other] > value) | ((work.values[other] == value) & (other < ion))
            if rank < IONS:
                where, kind = work.places[ion] // ION_KINDS, work.places[ion] % ION_KINDS
                before = work.mass_before[where]
                neutral = (mass - before + WATER if kind & IS_Y else before) - _H3PO4 * (kind & HAS_LOSS)
                out.mz[row, rank] = (neutral + sequences.ion_shift) * (
                    0.5 if kind & IS_DOUBLE else 1.0
                ) + PROTON
                out.strength[row, rank] = value / highest
                out.kind[row, rank], out.cut[row, rank] = kind, work.cut[where]


@leaf_kernel
def _count_ways(work: _Work, length: int, phosphates: int, has_motifs: bool) -> None:
    """Fill `ways_before` and `ways_after`: each further site adds its weight times e_(k-1) to e_k."""
    weights, symbols, before, after = work.site_weights, work.symbols, work.ways_before, work.ways_after
    for at in range(length + 1):
        before[at, 0] = after[at, 0] = 1.0
    for at in range(length if phosphates and has_motifs else 0):
        weights[at] *= _BEFORE_PROLINE if at + 1 < length and symbols[at + 1] == _P else 1.0
        weights[at] *= _AFTER_ARGININE if at >= 3 and symbols[at - 3] == _R else 1.0
    for count in range(1, phosphates + 1):
        before[0, count] = after[length, count] = forwards = backwards = np.float32(0)
        for at in range(length):
            back = length - 1 - at
            forwards += weights[at] * before[at, count - 1]
            backwards += weights[back] * after[back + 1, count - 1]
            before[at + 1, count], after[back, count] = forwards, backwards


@leaf_kernel
def _list_breaks(
    model: SketchModel, sequences: _Sequences, form: int, phosphates: int, charge: int, work: _Work
) -> int:
    """Fill in each break with the strengths of its ions, and return how many there are."""
    first, symbols = sequences.starts[form], work.symbols
    length = sequences.starts[form + 1] - first
    mobility = proton_mobility(symbols, length, charge)
    basics = basics_before = breaks = 0
    for at in range(length):
        basics += is_basic(symbols[at])
    mass, per_way = (
        sequences.modification_mass[sequences.n_terminal[form]],
        1 / work.ways_after[0, phosphates],
    )
    for cut in range(1, length):
        mass += sequences.mass[sequences.codes[np.uint64(first + cut - 1)]]
        basics_before += is_basic(symbols[cut - 1])
        terms = bond_terms(symbols, length, cut, charge, mobility, basics_before, basics - basics_before)
        for kind in range(ION_KINDS):
            factor = np.float32((length - cut if kind & IS_Y else cut) >= SHORTEST_ION)
            for term in terms:
                factor *= model.bond_factors[np.uint64(term), kind]
            work.factors[kind] = factor if charge > 1 or not kind & IS_DOUBLE else 0.0
        for before in range(phosphates + 1):
            after = phosphates - before
            chance = np.float32(work.ways_before[cut, before] * work.ways_after[cut, after] * per_way)
            if chance >= _LEAST_CHANCE:
                work.cut[breaks], work.mass_before[breaks] = cut, mass + before * sequences.site_mass
                labile_before, labile_after = before * sequences.is_phosphate, after * sequences.is_phosphate
                by_kind = model.phosphate_factors[phosphate_term(labile_before, labile_after, mobility)]
                for kind in range(ION_KINDS):
                    is_possible = (labile_after if kind & IS_Y else labile_before) >= kind & HAS_LOSS
                    strength = chance * work.factors[kind] * by_kind[kind] * np.float32(is_possible)
                    work.strengths[np.uint64(breaks * ION_KINDS + kind)] = strength
                breaks += 1
    return breaks


@leaf_kernel
def _gather_strong(work: _Work, ions: int) -> tuple[int, float]:
    """Fill `places` and `values` with a few more than the strongest ions. Returns their count and highest strength."""
    highest = np.float32(0)
    for at in range(ions):
        highest = max(highest, work.strengths[at])
    level, above = highest, np.int32(0)
    while above < IONS and level > _LOWEST_LEVEL * highest:
        level, above = level * np.float32(_LEVEL_STEP), np.int32(0)
        for at in range(ions):
            above += work.strengths[at] > level
    count = np.uint64(0)
    for at in range(ions):
        work.places[count], work.values[count] = at, work.strengths[at]
        count += np.uint64(work.strengths[at] > level)
    return np.int64(count), highest  # type: ignore[return-value]

"""Each precursor's likeliest other isomer, and the ions whose traces tell the two apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import (
    FROM_C_TERMINUS,
    SERIES,
    Fragments,
    Ladders,
    pack_kinds,
)
from phosdia.chemistry.isomers import ions_of_isomers, possible_sites
from phosdia.chemistry.peptides import Peptides
from phosdia.fdr import best_of_each
from phosdia.formats.library import Library
from phosdia.formats.traces import RIVAL, SHARED, SITE
from phosdia.search.cohort.tunables import TELLING_IONS
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER

# Of equally likely sites, the nearer is the rival. This is too small to outweigh a real difference.
_PROBABILITY_A_RESIDUE = 1e-6


class Rivals(NamedTuple):
    isomers: Peptides  # a precursor that has no other isomer stands for itself
    exist: np.ndarray
    ions: Fragments  # the library's FRAGMENTS_AN_ISOMER strongest, further telling ones, and then the rival's
    roles: np.ndarray  # by ion, as in `formats.traces`
    is_matched: (
        np.ndarray
    )  # by ion: it is one of the precursor's own, and the rival's of that kind is listed too


def find_rivals(library: Library, site_probabilities: np.ndarray) -> Rivals:
    """The rival has the modification of the least probable called site on the most probable other one.

    `site_probabilities` is by residue. The ions that tell the two apart come from the bonds between those sites.
    """
    peptides = library.peptides
    owner, position = ragged.owners(peptides.starts), ragged.positions(peptides.starts)
    is_called = peptides.modified_sites()
    is_free = possible_sites(peptides) & ~is_called
    source = best_of_each(owner, np.where(is_called, -site_probabilities, -np.inf))
    nearness = -_PROBABILITY_A_RESIDUE * np.abs(position - position[source][owner])
    target = best_of_each(owner, np.where(is_free, site_probabilities + nearness, -np.inf))
    exist = is_called[source] & is_free[target]
    target = np.where(exist, target, source)
    modifications = peptides.modifications.copy()
    modifications[source], modifications[target] = modifications[target], modifications[source]
    isomers = replace(peptides, modifications=modifications)

    first_cut, last_cut = position[np.minimum(source, target)] + 1, position[np.maximum(source, target)]
    ions = _with_plain_ions(library, first_cut, last_cut)
    row = ragged.owners(ions.starts)
    cut = np.where(FROM_C_TERMINUS[ions.series], peptides.lengths[row] - ions.ordinal, ions.ordinal)
    tells = (first_cut[row] <= cut) & (cut <= last_cut[row])
    running = ragged.starts_of(tells)
    is_chosen = tells & (running[:-1] - running[ions.starts[row]] < TELLING_IONS)
    is_kept = is_chosen | (ragged.positions(ions.starts) < FRAGMENTS_AN_ISOMER) & (ions.intensity > 0)
    own, theirs = ions.keep(is_kept), _in_rivals(ions.keep(is_chosen), isomers)
    roles = np.append(np.where(tells[is_kept], SITE, SHARED), np.full(len(theirs.mz), RIVAL)).astype(np.int8)
    both, order = _joined(own, theirs)
    is_matched = np.append(is_chosen[is_kept], np.zeros(len(theirs.mz), bool))
    return Rivals(isomers, exist, both, roles[order], is_matched[order])


def _with_plain_ions(library: Library, first_cut: np.ndarray, last_cut: np.ndarray) -> Fragments:
    """After the library's ions, those of these cuts that it lacks: singly charged, without a loss, y before b."""
    peptides, listed = library.peptides, library.fragments
    cuts = last_cut - first_cut + 1
    starts = ragged.starts_of(2 * cuts)
    row, place = ragged.owners(starts), ragged.positions(starts)
    is_y, cut = place < cuts[row], first_cut[row] + place % cuts[row]
    plain = Fragments(
        starts=starts,
        mz=np.zeros(len(row), np.float32),
        intensity=np.zeros(len(row), np.float32),
        series=np.array([SERIES.index(letter) for letter in listed.main_series()], np.uint8)[is_y * 1],
        ordinal=np.where(is_y, peptides.lengths[row] - cut, cut).astype(np.uint8),
        charge=np.ones(len(row), np.uint8),
        loss=np.zeros(len(row), np.uint8),
    )
    keys = [(ragged.owners(own.starts).astype(np.int64) << 32) + pack_kinds(own) for own in (plain, listed)]
    plain = plain.keep(~np.isin(*keys))
    return _joined(listed, replace(plain, mz=Ladders(peptides).mz_of(plain)))[0]


def _in_rivals(ions: Fragments, rivals: Peptides) -> Fragments:
    """What becomes of the same bonds' ions. Nothing is expected of them."""
    theirs = ions_of_isomers(rivals, replace(ions, intensity=np.ones_like(ions.intensity)))
    return replace(theirs, intensity=np.zeros_like(theirs.intensity))


def _joined(first: Fragments, second: Fragments) -> tuple[Fragments, np.ndarray]:
    """Each spectrum's ions of both, and the order in which they were taken from the two."""
    order = np.argsort(np.append(ragged.owners(first.starts), ragged.owners(second.starts)), kind="stable")
    columns = {name: np.append(own, second.columns()[name])[order] for name, own in first.columns().items()}
    return Fragments(first.starts + second.starts, **columns), order

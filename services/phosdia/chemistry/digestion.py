"""From proteins to peptides, and back."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.masses import is_one_of
from phosdia.chemistry.peptides import string_bytes
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification

# Those that search engines define more simply than ExPASy does; pyteomics supplies the rest.
_ENZYMES = {
    "trypsin": "[KR](?!P)",
    "trypsin/p": "[KR]",
    "lys-c": "K",
    "glu-c": "[DE](?!P)",
    "chymotrypsin": "[FWYL](?!P)",
}


def cleavage_rules(name: str) -> dict[str, str]:
    """Regular expressions by enzyme, in lower case. They include that of `name` if it is known at all."""
    if name in _ENZYMES:
        return _ENZYMES
    from pyteomics.parser import expasy_rules

    return expasy_rules | _ENZYMES


@dataclass(frozen=True)
class Digestion:
    """`rule` is a regular expression; the enzyme cuts after each match.

    It does not cut after a residue whose `site_modification` prevents that. A peptide may hold `most_modified` such
    residues, which are no missed cleavages.
    """

    rule: str
    missed_cleavages: int
    min_length: int
    max_length: int
    excise_methionine: bool = True
    site_modification: SiteModification = PHOSPHORYLATION
    most_modified: int = 0


def digest(proteins: Sequence[str], digestion: Digestion) -> list[str]:
    """The distinct peptides, in order of their first place."""
    places = sorted(zip(*(values.tolist() for values in digest_all(proteins, digestion)[:3])))
    return list(dict.fromkeys(proteins[protein][start:stop] for protein, start, stop in places))


def digest_all(proteins: Sequence[str], digestion: Digestion) -> tuple[np.ndarray, ...]:
    """Each peptide's protein, start and stop; whether it begins the mature protein; and its fewest modified sites.

    Those are the uncut sites that it has beyond the allowed missed cleavages.
    """
    uncut = digestion.site_modification.uncut_residues
    most_uncut = digestion.missed_cleavages + (digestion.most_modified if uncut else 0)
    rule = re.compile(digestion.rule)
    each = [
        sorted({0, len(protein), *(found.end() for found in rule.finditer(protein))}) for protein in proteins
    ]
    cuts = np.fromiter(chain.from_iterable(each), np.int64)
    owner = ragged.owners(ragged.starts_of(np.array([len(own) for own in each], np.int64)))
    loses_first = np.array(
        [digestion.excise_methionine and protein.startswith("M") for protein in proteins], bool
    )
    first = np.append(np.arange(len(cuts)), np.flatnonzero((cuts == 0) & loses_first[owner]))
    start = cuts[first] + (np.arange(len(first)) >= len(cuts))
    row = np.tile(np.arange(len(first)), most_uncut + 1)
    last = first[row] + 1 + np.repeat(np.arange(most_uncut + 1), len(first))
    row, last = row[last < len(cuts)], last[last < len(cuts)]
    lengths = cuts[last] - start[row]
    fits = (
        (owner[last] == owner[first[row]])
        & (lengths >= digestion.min_length)
        & (lengths <= digestion.max_length)
    )
    fewest_modified = np.maximum(last - first[row] - 1 - digestion.missed_cleavages, 0)
    if uncut:
        protein_starts, text = string_bytes(pa.array(proteins, pa.large_string()))
        can_resist = ragged.starts_of(is_one_of(np.append(text, 0)[protein_starts[owner] + cuts - 1], uncut))
        fits &= fewest_modified <= can_resist[last] - can_resist[first[row] + 1]
    row, last = row[fits], last[fits]
    return owner[last], start[row], cuts[last], cuts[first[row]] == 0, fewest_modified[fits].astype(np.int8)


def locate(peptides: Sequence[str], proteins: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every occurrence as (peptide, protein, zero-based start), in that order. Peptides need five residues."""
    protein_starts, text = string_bytes(pa.array([protein + "." for protein in proteins], pa.string()))
    peptide_starts, residues = string_bytes(pa.array(peptides, pa.string()))
    searchable = np.flatnonzero(np.diff(peptide_starts) >= _SEED)
    wanted = _seeds(residues)[peptide_starts[searchable]]
    is_wanted = np.zeros(32**_SEED, bool)
    is_wanted[wanted] = True
    seeds = _seeds(text)
    places = np.flatnonzero(is_wanted[seeds])
    places = places[np.argsort(seeds[places], kind="stable")]
    first, stop = np.searchsorted(seeds[places], wanted), np.searchsorted(seeds[places], wanted, "right")
    hit_starts = ragged.starts_of(stop - first)
    owner = ragged.owners(hit_starts)
    peptide, place = searchable[owner], places[first[owner] + ragged.positions(hit_starts)]
    lengths = np.diff(peptide_starts)
    for offset in range(_SEED, lengths.max(initial=0)):
        # A protein's closing dot matches no residue, so no comparison runs past the text.
        open_ = np.flatnonzero(lengths[peptide] > offset)
        differs = open_[text[place[open_] + offset] != residues[peptide_starts[peptide[open_]] + offset]]
        peptide, place = np.delete(peptide, differs), np.delete(place, differs)
    protein = np.searchsorted(protein_starts, place, "right") - 1
    return peptide, protein, place - protein_starts[protein]


_SEED = 5


def _seeds(text: np.ndarray) -> np.ndarray:
    """The five letters from each position on, as one number; other characters count as no letter."""
    letters = np.concatenate([np.where(text > 64, text & 31, 0), np.zeros(_SEED, np.uint8)]).astype(np.int32)
    seeds = np.zeros(len(text), np.int32)
    for offset in range(_SEED):
        seeds = seeds * 32 + letters[offset : offset + len(text)]
    return seeds

"""The peptides of many proteins, kept as places in their text until a shard needs them."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.digestion import Digestion, digest_all
from phosdia.chemistry.fingerprints import scramble, sequence_fingerprints
from phosdia.chemistry.isomers import possible_sites
from phosdia.chemistry.masses import RESIDUE_MASS, is_one_of
from phosdia.chemistry.peptides import Peptides, string_bytes
from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out
from phosdia.formats.contaminants import are_contaminants
from phosdia.formats.protein_names import ProteinIndex
from phosdia.library.naming import protein_names
from phosdia.library.search_space import Entries
from phosdia.parallel import chunks

log = logging.getLogger(__name__)

_PEPTIDES_AT_ONCE = 200_000


@dataclass(frozen=True)
class Digest:
    """`places` has a row for each occurrence: `protein`, `start` and `stop` in `text`, `begins_protein`,
    `ends_protein`, `fewest_modified` as `digest_all` gives it, and `family`.

    With a site list, `is_site` marks its residues in `text`, and `site_list` has the file and the `row`,
    `place` in `text` and `label` of each of its sites.
    """

    proteins: pd.DataFrame
    text: np.ndarray
    places: pd.DataFrame
    site_modification: SiteModification
    is_site: np.ndarray | None = None
    site_list: tuple[Path, pd.DataFrame] | None = None

    @property
    def families(self) -> np.ndarray:
        return self.places.family.to_numpy()

    def take(self, rows: np.ndarray) -> "Digest":
        return replace(self, places=self.places.take(rows))

    def sequences(self) -> tuple[Peptides, np.ndarray, np.ndarray]:
        """Each sequence once; the first place of each; and each place's sequence."""
        everywhere = peptides_at(self.text, self.places)[0]
        _, firsts, sequence = np.unique(
            sequence_fingerprints(everywhere), return_index=True, return_inverse=True
        )
        peptides = everywhere.take(firsts).localising(self.site_modification)
        if self.site_modification.uncut_residues:
            ends_protein = np.bincount(sequence, self.places.ends_protein, len(firsts)) > 0
            peptides = replace(peptides, ends_protein=ends_protein)
        return peptides, firsts, sequence

    def entries(self) -> Entries:
        """Each sequence once, with all its proteins, and modified on each listed site that any of them has."""
        peptides, firsts, sequence = self.sequences()
        if self.is_site is not None:
            is_listed = self.is_site[peptides_at(self.text, self.places)[1]]
            listed = ragged.select(peptides.starts, sequence)[1][is_listed]
            peptides.modifications[listed[possible_sites(peptides)[listed]]] = self.site_modification.unimod
        table = protein_names(sequence, self.places.protein.to_numpy(), len(firsts), self.proteins).assign(
            begins_protein=np.bincount(sequence, self.places.begins_protein, len(firsts)) > 0,
            fewest_modified=self.places.fewest_modified.to_numpy()[firsts],
            charge=0,
            phosphates=-1,
            marks_sites=self.is_site is not None,
        )
        return Entries(peptides, table)


def digest_proteins(proteins: pd.DataFrame, digestion: Digestion) -> Digest:
    text, places = _places(proteins, digestion)
    known = _count(RESIDUE_MASS[text] == 0, places) == 0
    if not known.all():
        log.warning("Left out %d peptides of the FASTA that hold B, J, O, X, Z or a stop.", (~known).sum())
    places = places[known]
    families = [
        sequence_fingerprints(peptides_at(text, places[part])[0], i_equals_l=True)
        for part in chunks(len(places), _PEPTIDES_AT_ONCE)
    ]
    return Digest(proteins, text, places.assign(family=np.concatenate(families)), digestion.site_modification)


def sample_peptides(proteins: pd.DataFrame, digestion: Digestion, most: int) -> tuple[Entries, int]:
    """Up to about `most` of the distinct peptides, and how many each stands for. Quicker than a whole digest.

    A peptide is drawn by its length and a few of its residues, so it is in with all its places or with none.
    """
    text, places = _places(proteins, digestion)
    start, stop = places.start.to_numpy(), places.stop.to_numpy()
    key, step = stop - start, len(places) // most + 1
    for place in (start, start + 1, start + 2, (start + stop) // 2, stop - 3, stop - 2):
        key = key * 256 + text[place]
    places = places[scramble(key) % np.uint64(step) == 0]
    places = places[_count(RESIDUE_MASS[text] == 0, places) == 0]
    return Digest(proteins, text, places, digestion.site_modification).entries(), step


def _places(proteins: pd.DataFrame, digestion: Digestion) -> tuple[np.ndarray, pd.DataFrame]:
    starts, text = string_bytes(pa.array(proteins.sequence, pa.large_string()))
    protein, first, stop, begins, fewest_modified = digest_all(proteins.sequence.tolist(), digestion)
    places = pd.DataFrame(
        {
            "protein": protein,
            "start": starts[protein] + first,
            "stop": starts[protein] + stop,
            "begins_protein": begins,
            "ends_protein": stop == np.diff(starts)[protein],
            "fewest_modified": fewest_modified,
        }
    )
    return text, places


def of_contaminants(digest: Digest) -> Digest:
    """The peptides that a contaminant holds. Each keeps its other proteins."""
    is_theirs = are_contaminants(digest.proteins.accession)[digest.places.protein]
    return digest.take(np.flatnonzero(np.isin(digest.families, digest.families[is_theirs])))


def around_sites(digest: Digest, sites: pd.DataFrame, source: Path) -> Digest:
    """The peptides that hold a listed site. A site's protein is an accession or, failing that, a gene."""
    sites, index = sites.reset_index(drop=True), ProteinIndex(digest.proteins)
    entries = {name: index.rows(name) or index.rows_of_gene(name) for name in sites.protein.unique().tolist()}
    names = pd.DataFrame(
        [(name, row) for name, rows in entries.items() for row in rows], columns=["protein", "number"]
    )
    named = sites.assign(row=sites.index).merge(names.astype({"protein": "str", "number": int}))
    lengths = digest.proteins.sequence.str.len().to_numpy()
    found = named[(named.position >= 1) & (named.position <= lengths[named.number])]
    places = ragged.starts_of(lengths)[found.number] + found.position.to_numpy() - 1
    stated = np.array([ord(letter[0]) if letter else 0 for letter in found.residue], np.int64)
    fits = is_one_of(digest.text[places], digest.site_modification.acceptors) & (
        (stated == 0) | (stated == digest.text[places])
    )
    labels = sites.protein + " " + sites.residue + sites.position.astype("str")
    acceptors = digest.site_modification.acceptors_in_words
    _account_for_lost(labels.drop(found.row[fits]), labels.drop(named.row), len(sites), source, acceptors)
    is_site = np.zeros(len(digest.text), bool)
    is_site[places[fits]] = True
    listed = pd.DataFrame(
        {"row": found.row[fits], "place": places[fits], "label": labels[found.row[fits]].array}
    )
    # A peptide keeps its other proteins, though they have no listed site in it.
    holds_site = _count(is_site, digest.places) > 0
    kept = digest.take(np.flatnonzero(np.isin(digest.families, digest.families[holds_site])))
    return replace(kept, is_site=is_site, site_list=(source, listed))


def note_sites_without_peptide(digest: Digest, families: np.ndarray) -> None:
    """Those of the digest's site list, if it has one, that are in no peptide of the library's `families`."""
    if digest.site_list is None:
        return
    source, listed = digest.site_list
    kept, size = digest.places[np.isin(digest.families, families)], len(digest.text) + 1
    is_covered = (
        np.cumsum(np.bincount(kept.start, minlength=size) - np.bincount(kept.stop, minlength=size)) > 0
    )
    lost = listed[~listed.row.isin(listed.row[is_covered[listed.place]])].drop_duplicates("row").label
    peptide = "phosphopeptide" if digest.site_modification.is_phosphate else "modified peptide"
    reason = f"no {peptide} of theirs has a length and an m/z that the settings and the runs' windows allow"
    note_left_out(source, len(lost), "site", reason, "".join(lost[:1]))


def _account_for_lost(
    lost: pd.Series, without_protein: pd.Series, total: int, source: Path, acceptors: str
) -> None:
    """`lost` labels the sites that were not found, among them those `without_protein`."""
    wrong = lost.drop(without_protein.index)
    causes = [
        f"{len(own):,} {cause}, as {own.iloc[0]}"
        for own, cause in (
            (without_protein, "whose protein the FASTA lacks"),
            (wrong, f"where the protein has no such {acceptors}"),
        )
        if len(own)
    ]
    if len(lost) == total:
        article = "an" if acceptors[0] in "AEFHILMNRS" else "a"
        message = f"{source}: no site is {article} {acceptors} of a protein in the FASTA"
        raise InputError(
            "BAD_TABLE", f"{message}: it has {'; and '.join(causes)}. Give the FASTA that the list refers to."
        )
    note_left_out(source, len(lost), "site", "; and ".join(causes))


def _count(flags: np.ndarray, places: pd.DataFrame) -> np.ndarray:
    running = ragged.starts_of(flags)
    return running[places.stop] - running[places.start]


def peptides_at(text: np.ndarray, places: pd.DataFrame) -> tuple[Peptides, np.ndarray]:
    """And where in the text each of their residues is."""
    lengths = (places.stop - places.start).to_numpy()
    starts = ragged.starts_of(lengths)
    index = np.repeat(places.start.to_numpy(), lengths) + ragged.positions(starts)
    return Peptides(
        starts, text[index], np.zeros(len(index), np.int16), np.zeros(len(places), np.int16)
    ), index

"""Protein sequences, with the accession and gene that each header gives."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.contaminants import as_contaminant, is_contaminant
from phosdia.formats.files import UNREADABLE, read_text, unreadable
from phosdia.formats.protein_names import accession_in, gene_in, is_decoy_name, telling_names

log = logging.getLogger(__name__)

_NOT_SEQUENCE = re.compile(r"[^A-Z*\-.]")
# In these a repeated accession is a variant of one protein, and so stays in its name.
_HAS_TRUE_ACCESSION = re.compile(r"(?:sp|tr)\||[A-Z_]+\d[A-Z\d]{4,}[-.\d]*(?:[\s|]|$)")
# About a third of a real protein's letters are also those of bases.
_MOST_BASES, _FEWEST_LETTERS_TO_TELL = 0.98, 200


class _Entry(NamedTuple):
    accession: str
    gene: str
    sequence: str
    header: str


def read_fasta(
    paths: Sequence[Path], with_identifiers: bool = False, contaminants: Sequence[Path] = ()
) -> pd.DataFrame:
    """Columns `accession`, `gene` and `sequence`, in order of accession, which is unique. A stop is `*`.

    `with_identifiers` adds `identifier`, the header's first word, by which `ProteinIndex` finds more names.
    An accession has a contaminant's prefix if that word has one, or if its file is among the `contaminants`.
    """
    source = ", ".join(map(str, [*paths, *contaminants]))
    entries = [
        entry._replace(accession=as_contaminant(entry.accession))
        if are_contaminants or is_contaminant(entry.header.split()[0])
        else entry
        for files, are_contaminants in ((paths, False), (contaminants, True))
        for entry in _with_own_names([entry for path in files for entry in _entries(path)])
    ]
    entries = sorted(_numbered(_without_repeats(entries, source), source))
    proteins = pd.DataFrame(entries, columns=list(_Entry._fields), dtype="str")
    identifiers = pd.array([header.split()[0] for header in proteins.pop("header").tolist()], "str")
    return proteins.assign(identifier=identifiers) if with_identifiers else proteins


def _with_own_names(entries: list[_Entry]) -> list[_Entry]:
    """Where several headers begin alike, as with the name of their species, a later field names each."""
    alike = defaultdict(list)
    for number, entry in enumerate(entries):
        if not _HAS_TRUE_ACCESSION.match(entry.header):
            alike[entry.accession].append(number)
    named = list(entries)
    for shared, numbers in alike.items():
        if len({entries[number].sequence for number in numbers}) > 1:
            headers = [entries[number].header for number in numbers]
            for number, (accession, gene) in zip(numbers, telling_names(shared, headers)):
                named[number] = entries[number]._replace(
                    accession=accession, gene=entries[number].gene or gene
                )
    return named


def _without_repeats(entries: list[_Entry], source: str) -> list[_Entry]:
    kept: dict[tuple[str, str], _Entry] = {}
    repeated = []
    for entry in entries:
        first = kept.setdefault(key := (entry.accession, entry.sequence), entry)
        if first is not entry:
            repeated.append(entry.accession)
            kept[key] = first._replace(gene=first.gene or entry.gene)
    note_left_out(
        source, len(repeated), "entry", "an earlier one has the same name and sequence", "".join(repeated[:1])
    )
    return list(kept.values())


def _numbered(entries: list[_Entry], source: str) -> list[_Entry]:
    """Different sequences under one name stay apart, or site positions would be wrong."""
    seen, numbered, renamed = Counter[str](), [], []
    for entry in entries:
        seen[entry.accession] += 1
        if seen[entry.accession] > 1:
            renamed.append(entry._replace(accession=f"{entry.accession}#{seen[entry.accession]}"))
        else:
            numbered.append(entry)
    if renamed:
        log.warning(
            "%s: numbered %s whose name an earlier one has with another sequence, so that %r is %s.",
            source,
            counted(len(renamed), "entry"),
            renamed[0].header[:80],
            renamed[0].accession,
        )
    return numbered + renamed


def _entries(path: Path) -> list[_Entry]:
    entries, decoys, empty = [], [], []
    for header, lines in _records(path):
        # A dash is a gap in an alignment. A dot is a stop, as gffread and other translators write it.
        sequence = "".join(lines).replace("-", "").replace(".", "*").rstrip("*")
        if is_decoy_name(header):
            decoys.append(header.split()[0])
        elif sequence:
            entries.append(_Entry(accession_in(header) or header, gene_in(header), sequence, header))
        else:
            empty.append(header.split()[0])
    if not entries:
        but = " but decoys" if decoys else ""
        raise InputError(
            "BAD_FASTA", f"{path} holds no protein sequence{but}. Check that it is the right file."
        )
    letters = "".join(entry.sequence[:1000] for entry in entries[:: len(entries) // 100 + 1])
    counts = [letters.count(base) for base in ("A", "C", "G", "T", "U", "N")]
    has_all_bases = min(*counts[:3], counts[3] + counts[4]) > 0
    if len(letters) >= _FEWEST_LETTERS_TO_TELL and has_all_bases and sum(counts) > _MOST_BASES * len(letters):
        raise InputError(
            "BAD_FASTA", f"{path} holds nucleotides, not proteins. Give the translated sequences."
        )
    note_left_out(path, len(decoys), "entry", "decoys are made anew for the search", "".join(decoys[:1]))
    note_left_out(path, len(empty), "entry", "no sequence follows the header", "".join(empty[:1]))
    return entries


def _records(path: Path) -> list[tuple[str, list[str]]]:
    """Each header, and the lines of its sequence."""
    records: list[tuple[str, list[str]]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.strip()
        if line.startswith(">"):
            records.append((header := line[1:].strip() or f"{path.name}:{number}", []))
            if UNREADABLE in line and UNREADABLE in accession_in(header) + gene_in(header):
                raise unreadable(path, f"line {number}", line)
        elif line and not line.startswith((";", "#")):
            residues = line.upper() if line.isalpha() else re.sub(r"[\s\d]", "", line.upper())
            if not records or _NOT_SEQUENCE.search(residues):
                raise InputError(
                    "BAD_FASTA",
                    f"{path}, line {number}: {line[:30]!r} is neither a header nor part of a protein. "
                    "Each protein needs a line that begins with '>', then its sequence.",
                )
            records[-1][1].append(residues)
    return records

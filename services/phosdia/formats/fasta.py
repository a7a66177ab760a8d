"""Protein sequences, with the accession and gene that each header gives."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.files import UNREADABLE, read_text, unreadable

_GENE = re.compile(r"\b(?:GN=|gene_symbol:|gene=)([^\s\]]+)")
DECOY_PREFIXES = ("rev_", "decoy_", "reverse_")
_NOT_SEQUENCE = re.compile(r"[^A-Z*\-.]")


def read_fasta(paths: Sequence[Path]) -> pd.DataFrame:
    """Columns `accession`, `gene` and `sequence`, in order of accession. Decoy entries are left out."""
    entries = sorted({entry for path in paths for entry in _entries(path)})
    proteins = pd.DataFrame(entries, columns=["accession", "gene", "sequence"], dtype="str")
    proteins = proteins.drop_duplicates(["accession", "sequence"], keep="last", ignore_index=True)
    # Different sequences under one accession stay apart, or site positions would be wrong.
    repeat = proteins.groupby("accession").cumcount()
    proteins.loc[repeat > 0, "accession"] += "#" + (repeat[repeat > 0] + 1).astype(str)
    return proteins


def _entries(path: Path) -> list[tuple[str, str, str]]:
    headers: list[str] = []
    sequences: list[list[str]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.strip()
        if line.startswith(">"):
            headers.append(line[1:].strip() or f"{path.name}:{number}")
            sequences.append([])
            if UNREADABLE in line and UNREADABLE in "".join(protein_names_in(headers[-1])):
                raise unreadable(path, f"line {number}", line)
        elif line and not line.startswith((";", "#")):
            residues = line.upper() if line.isalpha() else re.sub(r"[\s\d]", "", line.upper())
            if not headers or _NOT_SEQUENCE.search(residues):
                raise InputError(
                    "BAD_FASTA",
                    f"{path}, line {number}: {line[:30]!r} is neither a header nor part of a protein. "
                    "Each protein needs a line that begins with '>', then its sequence.",
                )
            sequences[-1].append(residues)
    entries = [
        (*protein_names_in(header), re.sub(r"[-.]", "", "".join(lines)).rstrip("*"))
        for header, lines in zip(headers, sequences)
        if lines and not header.lower().startswith(DECOY_PREFIXES)
    ]
    if not entries:
        raise InputError("BAD_FASTA", f"{path} holds no protein sequence. Check that it is the right file.")
    return entries


def protein_names_in(header: str) -> tuple[str, str]:
    """The accession and the gene."""
    fields = header.split()[0].split("|")
    accession = fields[1] if len(fields) > 1 and fields[1] and fields[0].islower() else fields[0]
    gene = _GENE.search(header)
    return accession.replace(";", "_"), gene[1] if gene else ""

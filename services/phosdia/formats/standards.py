"""The names of the standards to normalise on, as a user gives them: typed, or as a FASTA or a list."""

import re
from collections.abc import Iterable
from pathlib import Path

from phosdia.errors import InputError
from phosdia.formats.fasta import read_fasta
from phosdia.formats.files import UNREADABLE, read_text, require_file, unreadable

_SEPARATORS = r"[\s,;\"\0]+"
_FILE_NAME = re.compile(r"[/\\]|\.(fa|faa|fasta|txt|tsv|csv|gz)$", re.IGNORECASE)


def named_standards(texts: Iterable[str]) -> list[str]:
    """Each text is a file, or names with commas between them. In a list, a line that starts with # is a comment."""
    names: list[str] = []
    for text in texts:
        if _FILE_NAME.search(text) or (len(text) < 200 and Path(text).is_file()):
            names += _listed_in(Path(text))
        else:
            names += re.split(_SEPARATORS, text)
    return list(dict.fromkeys(filter(None, names)))


def _listed_in(path: Path) -> list[str]:
    require_file(path)
    lines = [line for line in read_text(path).split("\n") if not line.lstrip('" ').startswith("#")]
    if any(line.startswith(">") for line in lines):
        return read_fasta([path]).accession.tolist()
    for number, line in enumerate(lines, 1):
        if UNREADABLE in line:
            raise unreadable(path, f"line {number}", line)
    names = [name for name in re.split(_SEPARATORS, "\n".join(lines)) if name]
    if not names:
        raise InputError(
            "BAD_TABLE", f"{path} names no standard. Write an accession, gene or peptide on each line."
        )
    return names

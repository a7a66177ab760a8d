"""Find a table's header among its first rows, and the wanted columns in it."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from phosdia.errors import InputError
from phosdia.formats.files import UNREADABLE, unreadable
from phosdia.formats.tables.numbers import MISSING

ROWS_BEFORE_HEADER = 50
# A run may be named 001, but no quantity is written so.
_QUANTITY = re.compile(r"(?!0\d)[-+.,\d\seE]+")


@dataclass(frozen=True)
class Column:
    """`headers` are in order of preference; case, spaces and punctuation in them do not matter.

    With an `index` it is that very column, and its one header is what `header_of` gave.
    """

    name: str
    headers: tuple[str, ...]
    is_number: bool = False
    required: bool = True
    index: int | None = None
    is_single: bool = False  # its numbers may be kept in single precision


def match_header(header: Sequence[str], columns: Sequence[Column]) -> dict[Column, int]:
    places = {header_key(cell): index for index, cell in reversed(list(enumerate(header)))}
    found = {}
    for column in columns:
        if column.index is not None:
            if column.index < len(header) and (header[column.index],) == column.headers:
                found[column] = column.index
            continue
        for key in map(header_key, column.headers):
            if key in places:
                found[column] = places[key]
                break
    return found


def check_header(path: Path, header: Sequence[str], columns: Sequence[Column]) -> dict[Column, int]:
    found = match_header(header, columns)
    for column in columns:
        if column.required and column not in found:
            seen = ", ".join(repr(cell[:30]) for cell in header[:12]) or "nothing"
            raise InputError(
                "MISSING_COLUMN",
                f"{path} has no column for the {column.name}; its header holds {seen}. "
                f"Name one column {' or '.join(column.headers[:3])}.",
            )
    keys = [header_key(cell) for cell in header]
    for column, index in found.items():
        if column.index is None and keys.count(keys[index]) > 1:
            raise InputError("BAD_TABLE", f"{path} has two columns named {header[index]!r}. Remove one.")
        if column.index is not None and UNREADABLE in header[index]:
            raise unreadable(path, "header", header[index])
    return found


def merit_as_header(cells: Sequence[str], columns: Sequence[Column]) -> tuple[int, bool, int]:
    """The wanted columns that it names; failing any, that it is no title, and the words that it holds."""
    if named := len(match_header(cells, columns)):
        return named, True, 0
    words = sum(cell.lower() not in MISSING and not _QUANTITY.fullmatch(cell) for cell in cells)
    # R and pandas leave the corner above the row names empty.
    has_corner = bool(cells) and not cells[0] and all(cells[1:])
    return 0, sum(map(bool, cells)) > 1, words + has_corner


@lru_cache(1024)
def header_key(header: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header)).lower()

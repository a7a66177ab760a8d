"""From rows of cells to a table, without the rows that are no data."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa

from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out
from phosdia.formats.files import UNREADABLE, unreadable
from phosdia.formats.tables.headers import Column
from phosdia.formats.tables.table import Table

log = logging.getLogger(__name__)

# Perseus' annotation rows, and the fence around text that was copied from Markdown.
_ANNOTATION, _FENCE = NO_DATA = ("#!{", "```")
_BLANK = "- \t\xa0\x1a\0"
TOTALS = ("total", "totals", "total:", "grand total", "sum", "summe", "gesamt", "mean", "average")
_FIGURE = re.compile(r"[-+.,'\d\seE%]*")


def table_of_rows(
    path: Path, header: list[str], found: dict[Column, int], rows: Iterable[tuple[int, list[str]]], unit: str
) -> Table:
    """`rows` come with their numbers, which count in `unit`. Those that hold something and are no data get a note."""
    cells: dict[str, list[str]] = {column.name: [] for column in found}
    numbers, last = [], []
    left_out: dict[str, list[int]] = defaultdict(list)
    for number, row in rows:
        if any(cell.strip() for cell in row[len(header) :]):
            reason = (
                f"it has {len(row)} cells and the header {len(header)}. Quote cells that hold the separator."
            )
            raise InputError("BAD_TABLE", f"{path}, {unit} {number}: {reason}")
        wanted = [row[index] if index < len(row) else "" for index in found.values()]
        joined = "".join(wanted)
        if row[0].startswith(_FENCE) or not "".join(row).strip(_BLANK):
            continue
        if row == header:
            left_out["they repeat the header"].append(number)
        elif row[0].startswith(_ANNOTATION):
            left_out["they are Perseus' annotations"].append(number)
        elif not joined.strip(_BLANK):
            left_out["they are empty in all the columns that are read"].append(number)
        else:
            if UNREADABLE in joined:
                raise unreadable(path, f"{unit} {number}", next(c for c in wanted if UNREADABLE in c))
            numbers.append(number)
            last = row
            for values, cell in zip(cells.values(), wanted):
                values.append(cell)
    for reason, own in left_out.items():
        note_left_out(path, len(own), "row", reason, f"{unit} {own[0]}")
    if _is_total(last):
        log.warning("%s: left out %s %d, which sums up the others.", path, unit, numbers.pop())
    data = pa.table({name: pa.array(values[: len(numbers)], pa.string()) for name, values in cells.items()})
    return Table(path, data, lambda row: f"{unit} {numbers[row]}")


def _is_total(row: list[str]) -> bool:
    words = [cell.strip().lower() for cell in row if not _FIGURE.fullmatch(cell)]
    return len(words) == 1 and words[0] in TOTALS and row[0].strip().lower() in ("", words[0])

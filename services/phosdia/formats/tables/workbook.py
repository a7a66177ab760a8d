"""Tables in Excel's .xlsx."""

import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

from phosdia.errors import InputError
from phosdia.formats.accounting import note_unused
from phosdia.formats.files import inflated_file, refuse_entities
from phosdia.formats.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, check_inflation
from phosdia.formats.tables.headers import ROWS_BEFORE_HEADER, Column, merit_as_header
from phosdia.formats.tables.rows import table_of_rows
from phosdia.formats.tables.table import Table

Rows = list[list[str]]


class Workbook:
    """The table is on the first visible sheet whose header fits best."""

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self._path = path
        with inflated_file(path) as inflated, inflated.open("rb") as file:
            try:
                self._check_parts(file)
                sheets = self._sheets(file)
            except (InputError, MemoryError):
                raise
            except Exception as reason:  # openpyxl lets through whatever its parsers raise
                what = f"is an archive but no sound .xlsx workbook ({reason!s:.100})"
                raise InputError("BAD_TABLE", f"{path} {what}. Unpack it, or save it as .xlsx.") from None
        tops = [(rows, at) for rows in sheets.values() for at in range(min(len(rows), ROWS_BEFORE_HEADER))]
        self._rows, self._at = max(
            tops or [([[""]], 0)], key=lambda top: merit_as_header(top[0][top[1]], columns)
        )
        self._other_sheets = [
            name for name, rows in sheets.items() if rows is not self._rows and any(map(any, rows))
        ]
        width = max(map(len, self._rows))
        self.header = (self._rows[self._at] + [""] * width)[:width]

    def read(self, found: dict[Column, int]) -> Table:
        note_unused(self._path, self._other_sheets, "sheet", "only the one whose header fits best is read")
        rows = ((number, row) for number, row in enumerate(self._rows[self._at + 1 :], self._at + 2) if row)
        return table_of_rows(self._path, self.header, found, rows, "row")

    def _check_parts(self, file: BinaryIO) -> None:
        """zipfile never gives more of a part than its stated size."""
        with zipfile.ZipFile(file) as archive:
            parts = archive.infolist()
            if (size := sum(part.file_size for part in parts)) > MAX_WORKBOOK_BYTES:
                raise self._too_large(f"{MAX_WORKBOOK_BYTES >> 20} MB")
            check_inflation(self._path, sum(part.compress_size for part in parts), size)
            for part in parts:
                if "/media/" not in part.filename or not part.filename.endswith(".svg"):
                    with archive.open(part) as content:
                        refuse_entities(content.read(1 << 16), self._path, "BAD_TABLE")

    def _sheets(self, file: BinaryIO) -> dict[str, Rows]:
        import openpyxl

        sheets: dict[str, Rows] = {}
        cells = 0
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state != "visible":
                    continue
                # Some programs state too small a size for the sheet, and rows would be lost.
                sheet.reset_dimensions()
                sheets[sheet.title] = []
                for row in sheet.rows:
                    if (cells := cells + max(len(row), 1)) > MAX_WORKBOOK_CELLS:
                        raise self._too_large(f"{MAX_WORKBOOK_CELLS:,} cells")
                    sheets[sheet.title].append([_text(cell) for cell in row])
        return sheets

    def _too_large(self, limit: str) -> InputError:
        return InputError("FILE_TOO_LARGE", f"{self._path} holds over {limit}. Save the table as text.")


def _text(cell: Any) -> str:
    """A number keeps the leading zeros that its format shows."""
    if cell.value is None:
        return ""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value)

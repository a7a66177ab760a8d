"""Tables as delimited text. Arrow reads a large, tidy one; the csv module any other."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from phosdia.errors import InputError
from phosdia.formats.files import UNREADABLE, Decoder, check_packing, glance, open_bytes, unicode_form
from phosdia.formats.tables.headers import ROWS_BEFORE_HEADER, Column, match_header, merit_as_header
from phosdia.formats.tables.numbers import is_one_of
from phosdia.formats.tables.rows import NO_DATA, TOTALS, table_of_rows
from phosdia.formats.tables.table import Table
from phosdia.machine.freed_memory import release_memory

# Below this size the careful reader is fast enough, and it forgives more.
QUICK_ABOVE_BYTES = 1 << 20
# Arrow's own pool keeps what its threads have freed, and NumPy cannot use that.
_POOL = pa.system_memory_pool()
_BYTES = pa.dictionary(pa.int32(), pa.binary())
_WORD, _ROWS_LOOKED_AT = re.compile(r"[A-Za-z]{3}"), 100
_SURE_DECIMAL_POINT = re.compile(r"\b(0\.\d|\d+\.(\d{1,2}|\d{4,})\b)")


class DelimitedText:
    """The separator and the header line are those that name the most wanted columns."""

    def __init__(self, path: Path, columns: Sequence[Column], head: bytes, separators: str) -> None:
        self._path, self._form, self._head = path, unicode_form(head), glance(head)
        lines = re.split(r"\r\n|\r|\n", self._head, maxsplit=ROWS_BEFORE_HEADER)[:ROWS_BEFORE_HEADER]
        options = [
            (at, separator, next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
            for at, line in enumerate(lines)
            for separator in separators
            if separator != " " or not re.search("[\t,;]", line)
        ]
        self._at, self._separator, self.header = max(
            options, key=lambda option: (merit_as_header(option[2], columns), -option[0], len(option[2]))
        )
        if "\0" in self._head and not match_header(self.header, columns):
            raise InputError("BAD_TABLE", f"{path} is not a table. Export it as TSV, CSV or Parquet.")
        self._decoder = Decoder(path)
        if UNREADABLE in lines[self._at] or self._head.endswith(lines[self._at]):
            self.header = next(self._rows(self._at), (0, []))[1]

    def read(self, found: dict[Column, int]) -> Table:
        table = None
        has_notes = any(start in self._head for start in NO_DATA)
        if found and not has_notes and self._path.stat().st_size >= QUICK_ABOVE_BYTES:
            # Arrow would take 12.345 at its word, though the point may group thousands.
            for converts in [True, False] if _SURE_DECIMAL_POINT.search(self._head) else [False]:
                with suppress(pa.ArrowInvalid, UnicodeError):
                    table = self._read_quickly(found, converts)
                    break
        if table is None:
            check_packing(self._path)
            table = table_of_rows(self._path, self.header, found, self._rows(self._at + 1), "line")
        self._decoder.tell_of_code_page()
        return replace(table, has_semicolons=self._separator == ";")

    def _read_quickly(self, found: dict[Column, int], converts_numbers: bool) -> Table | None:
        """None if some row is no data."""
        worded = self._worded_columns()
        types = {
            str(index): (pa.float32() if column.is_single else pa.float64())
            if column.is_number and converts_numbers and index not in worded
            else _BYTES
            for column, index in found.items()
        }
        names = [str(index) for index in range(len(self.header))]
        with open_bytes(self._path) as file:
            data = pyarrow.csv.read_csv(
                pa.OSFile(str(self._path)) if file.seekable() else file,
                pyarrow.csv.ReadOptions(
                    skip_rows=self._at + 1, column_names=names, encoding=self._form, block_size=4 << 20
                ),
                pyarrow.csv.ParseOptions(delimiter=self._separator),
                pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types)),
                _POOL,
            )
        columns = dict(zip(data.column_names, data.columns))
        del data
        release_memory()
        # One at a time, so that a large table is never held twice.
        for name in types:
            columns[name] = self._decoded(columns[name])
        columns = {column.name: columns[str(index)] for column, index in found.items()}
        release_memory()
        table = Table(self._path, pa.table(columns), self._place)
        return table if self._is_all_data(table, found) else None

    def _worded_columns(self) -> set[int]:
        """Those that hold a word in the file's first rows. Taking one for numbers would cost a second reading."""
        lines = re.split(r"\r\n|\r|\n", self._head)[self._at + 1 : -1]
        rows = (line.split(self._separator) for line in lines[:_ROWS_LOOKED_AT])
        return {at for row in rows for at, cell in enumerate(row) if _WORD.search(cell) and cell != "NaN"}

    def _is_all_data(self, table: Table, found: dict[Column, int]) -> bool:
        """Judged by the column that names the rows, and by the last row."""
        first = min(found, key=lambda column: (column.is_number, not column.required))
        codes, texts = table.categories(first.name)
        is_no_name = is_one_of(texts, ("", "-", self.header[found[first]].strip()))
        if not len(table) or is_no_name[codes].any():
            return False
        return not any(str(cells[-1]).strip().lower() in TOTALS for cells in table.data.columns)

    def _decoded(self, column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
        if column.type != _BYTES:
            if pc.any(pc.is_inf(column)).as_py():
                raise pa.ArrowInvalid("infinity")
            return column
        column = column.unify_dictionaries(_POOL).combine_chunks(_POOL)
        try:
            texts = column.dictionary.cast(pa.string())
        except pa.ArrowInvalid:
            texts = pa.array(map(self._decoder.decode, column.dictionary.to_pylist()), pa.string())
            if pc.any(pc.match_substring(texts, UNREADABLE)).as_py():
                raise UnicodeError from None
        return pa.DictionaryArray.from_arrays(column.indices, texts, safe=False)

    def _rows(self, skipped: int) -> Iterator[tuple[int, list[str]]]:
        lines = islice(self._decoder.lines(), skipped, None)
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True)
        start = skipped + 1
        try:
            for row in reader:
                if row:
                    yield start, row
                start = skipped + reader.line_num + 1
        except csv.Error as reason:
            raise InputError(
                "BAD_TABLE", f"{self._path}, line {start}: {reason}. Check its quotes."
            ) from None

    def _place(self, row: int) -> str:
        return f"line {next(islice(self._rows(self._at + 1), row, None))[0]}"

"""The one reader of users' tables: Parquet, Excel, or delimited text as any tool or person saves it."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from phosdia.errors import InputError
from phosdia.formats.files import (
    LEGACY_ENCODING,
    first_bytes,
    open_bytes,
    sniff_encoding,
    warn_of_legacy_encoding,
)

_LINES_BEFORE_HEADER, _SEPARATORS = 50, "\t,;|"
_TEXT = pa.dictionary(pa.int32(), pa.string())
_MISSING_NUMBERS = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "None", "-"]
_PERSEUS_NOTE = "#!{"
_TRUE = ("1", "1.0", "true", "yes", "+", "wahr", "vrai")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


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


@dataclass(frozen=True)
class Table:
    """The wanted columns, under our names. `place` says where a row is in the file."""

    path: Path
    data: pa.Table
    place: Callable[[int], str]

    def __len__(self) -> int:
        return self.data.num_rows

    def __contains__(self, name: str) -> bool:
        return name in self.data.column_names

    def take(self, rows: np.ndarray) -> "Table":
        if len(rows) == len(self):
            return self
        return Table(self.path, self.data.take(rows), lambda row: self.place(rows[row]))

    def error(self, row: int, reason: str, code: str = "BAD_TABLE") -> InputError:
        return InputError(code, f"{self.path}, {self.place(row)}: {reason}")

    def categories(self, name: str) -> tuple[np.ndarray, pa.Array]:
        """A text column as a code for each row and the distinct texts, trimmed. An absent one is empty."""
        if name not in self or not len(self):
            return np.zeros(len(self), np.int32), pa.array([""])
        column = self.data[name]
        if not pa.types.is_dictionary(column.type):
            column = column.cast(pa.string()).dictionary_encode()
        column = column.unify_dictionaries().combine_chunks()
        texts = pa.concat_arrays([column.dictionary.cast(pa.string()), pa.array([""])])
        trimmed = pc.utf8_trim(texts, " \t\r\n\xa0\u200b\ufeff\x1a").dictionary_encode()
        codes = column.indices.fill_null(len(texts) - 1).to_numpy()
        return trimmed.indices.to_numpy()[codes], trimmed.dictionary

    def texts(self, name: str) -> list[str]:
        codes, texts = self.categories(name)
        return texts.take(codes).to_pylist()

    def strings(self, name: str) -> pd.Series:
        codes, texts = self.categories(name)
        return texts.take(codes).to_pandas()

    def flags(self, name: str) -> np.ndarray:
        codes, texts = self.categories(name)
        return np.array([text.lower() in _TRUE for text in texts.to_pylist()])[codes]

    def numbers(self, name: str, words_for_none: Sequence[str] = ()) -> np.ndarray:
        """NaN for an empty cell or an absent column."""
        if name not in self:
            return np.full(len(self), np.nan)
        if pa.types.is_floating(self.data[name].type) or pa.types.is_integer(self.data[name].type):
            return self.data[name].cast(pa.float64()).to_numpy()
        codes, texts = self.categories(name)
        plain = pc.replace_substring(texts, "\u2212", "-")
        grouped = pc.match_substring_regex(plain, r"^[+-]?[1-9]\d{0,2},\d{3}$")
        has_comma = pc.match_substring(plain, ",")
        # A comma is a decimal one if the column has no points and some value cannot be a grouped integer.
        if (
            pc.any(pc.and_not(has_comma, grouped)).as_py()
            and not pc.any(pc.match_substring(plain, ".")).as_py()
        ):
            plain = pc.replace_substring(plain, ",", ".")
        valid = pc.match_substring_regex(plain, _NUMBER)
        known = pc.or_(valid, pc.is_in(plain, pa.array([*_MISSING_NUMBERS, *words_for_none]))).to_numpy(
            zero_copy_only=False
        )
        for row in np.flatnonzero(~known[codes])[:1]:
            raise self.error(
                row,
                f"{texts[codes[row]].as_py()!r} is not a plain number, as the {name} must be. "
                "Write it like 1234.5, with no thousands separator or unit.",
            )
        return pc.if_else(valid, plain, None).cast(pa.float64()).to_numpy(zero_copy_only=False)[codes]


def read_table(path: Path, columns: Sequence[Column], separators: str = _SEPARATORS) -> Table:
    """Rows in which all wanted cells are empty are left out."""
    head = first_bytes(path)
    if head.startswith(b"PAR1"):
        return _read_parquet(path, columns)
    if head.startswith(b"PK\x03\x04"):
        return _read_workbook(path, columns)
    _refuse_old_excel(path, head)
    text = _DelimitedText(path, columns, head, separators)
    try:
        table = text.read_quickly()
    except (pa.ArrowInvalid, UnicodeError):
        return text.read_carefully()
    if text.encoding == LEGACY_ENCODING:
        warn_of_legacy_encoding(path)
    return table


def header_of(path: Path, columns: Sequence[Column]) -> list[str]:
    """The row that names the most of `columns`."""
    optional, head = [replace(column, required=False) for column in columns], first_bytes(path)
    if head.startswith(b"PAR1"):
        with _parquet_errors(path):
            return pyarrow.parquet.read_schema(path).names
    _refuse_old_excel(path, head)
    if head.startswith(b"PK\x03\x04"):
        rows, at = _best_sheet(path, optional)
        return rows[at]
    return _DelimitedText(path, optional, head, _SEPARATORS).header


def columns_present(path: Path, columns: Sequence[Column]) -> dict[Column, int]:
    """Those of `columns` that the table has, and where, for telling kinds of table apart."""
    return _match(header_of(path, columns), columns)


def _refuse_old_excel(path: Path, head: bytes) -> None:
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("BAD_TABLE", f"{path} is an old Excel file. Save it as .xlsx or as text.")


def _key(header: str) -> str:
    return re.sub(r"[\W_]", "", header).lower()


def _match(header: Sequence[str], columns: Sequence[Column]) -> dict[Column, int]:
    keys = [_key(cell) for cell in header]
    found = {}
    for column in columns:
        if column.index is not None:
            if list(header[column.index : column.index + 1]) == list(column.headers):
                found[column] = column.index
            continue
        for key in map(_key, column.headers):
            if key in keys:
                found[column] = keys.index(key)
                break
    return found


def _check_header(path: Path, header: Sequence[str], columns: Sequence[Column]) -> dict[Column, int]:
    found = _match(header, columns)
    for column in columns:
        if column.required and column not in found:
            seen = ", ".join(repr(cell[:30]) for cell in header[:12]) or "nothing"
            raise InputError(
                "MISSING_COLUMN",
                f"{path} has no column for the {column.name}; its header holds {seen}. "
                f"Name one column {' or '.join(column.headers[:3])}.",
            )
    keys = [_key(cell) for cell in header]
    for column, index in found.items():
        if column.index is None and keys.count(keys[index]) > 1:
            raise InputError("BAD_TABLE", f"{path} has two columns named {header[index]!r}. Remove one.")
    return found


@contextmanager
def _parquet_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as reason:
        raise InputError("BAD_TABLE", f"{path} is damaged or truncated ({reason}). Copy it again.") from None


def _read_parquet(path: Path, columns: Sequence[Column]) -> Table:
    with _parquet_errors(path):
        header = pyarrow.parquet.read_schema(path).names
        found = _check_header(path, header, columns)
        names = {column.name: header[index] for column, index in found.items()}
        texts = [names[column.name] for column in found if not column.is_number]
        data = pyarrow.parquet.ParquetFile(path, read_dictionary=texts).read(list(set(names.values())))
    return Table(
        path, pa.table({ours: data[theirs] for ours, theirs in names.items()}), lambda r: f"row {r + 1}"
    )


def _read_workbook(path: Path, columns: Sequence[Column]) -> Table:
    rows, at = _best_sheet(path, columns)
    found = _check_header(path, rows[at], columns)
    return _from_rows(
        path, rows[at], found, ((n, row) for n, row in enumerate(rows[at + 1 :], at + 2) if row), "row"
    )


def _best_sheet(path: Path, columns: Sequence[Column]) -> tuple[list[list[str]], int]:
    """The rows of the first sheet whose header fits best, and the header's place."""
    import openpyxl

    try:
        with path.open("rb") as file:
            sheets = [
                [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
                for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            ]
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError("BAD_TABLE", f"{path} is an archive but no Excel workbook. Unpack it.") from None
    tops = [(rows, at) for rows in sheets for at in range(min(len(rows), _LINES_BEFORE_HEADER))]
    return max(tops or [([[""]], 0)], key=lambda top: _merit_as_header(top[0][top[1]], columns))


def _merit_as_header(cells: Sequence[str], columns: Sequence[Column]) -> tuple[int, int]:
    """The wanted columns that it names; failing any, the words that it holds."""
    if named := len(_match(cells, columns)):
        return named, 0
    return 0, sum(cell not in _MISSING_NUMBERS and not re.fullmatch(r"[-+.,\d\seE]+", cell) for cell in cells)


def _from_rows(
    path: Path, header: list[str], found: dict[Column, int], rows: Iterator[tuple[int, list[str]]], unit: str
) -> Table:
    cells: dict[str, list[str]] = {column.name: [] for column in found}
    numbers = []
    for number, row in rows:
        if any(cell.strip() for cell in row[len(header) :]):
            reason = (
                f"it has {len(row)} cells and the header {len(header)}. Quote cells that hold the separator."
            )
            raise InputError("BAD_TABLE", f"{path}, {unit} {number}: {reason}")
        wanted = [row[index] if index < len(row) else "" for index in found.values()]
        if (
            row != header
            and not row[0].startswith(_PERSEUS_NOTE)
            and any(cell.strip(" \t\xa0\x1a") for cell in wanted)
        ):
            numbers.append(number)
            for values, cell in zip(cells.values(), wanted):
                values.append(cell)
    data = pa.table({name: pa.array(values, pa.string()) for name, values in cells.items()})
    return Table(path, data, lambda row: f"{unit} {numbers[row]}")


class _DelimitedText:
    """The separator and the header line are those that name the most wanted columns."""

    # Below this size the careful reader is fast enough, and it forgives more.
    QUICK_ABOVE_BYTES = 1 << 20

    def __init__(self, path: Path, columns: Sequence[Column], head: bytes, separators: str) -> None:
        self.path, self.encoding = path, sniff_encoding(head)
        text = head.decode(self.encoding, "replace").replace("\ufeff", "")
        if "\0" in text:
            raise InputError("BAD_TABLE", f"{path} is not a table. Export it as TSV, CSV or Parquet.")
        lines = re.split(r"\r\n|\r|\n", text)[:_LINES_BEFORE_HEADER]
        options = [
            (at, separator, next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
            for at, line in enumerate(lines)
            for separator in separators
            if separator != " " or not re.search("[\t,;]", line)
        ]
        self.header_at, self.separator, self.header = max(
            options, key=lambda option: (_merit_as_header(option[2], columns), -option[0], len(option[2]))
        )
        self.found = _check_header(path, self.header, columns)

    def read_quickly(self) -> Table:
        if self.path.stat().st_size < self.QUICK_ABOVE_BYTES:
            return self.read_carefully()
        types = {
            str(index): pa.float64() if column.is_number else _TEXT for column, index in self.found.items()
        }
        names = [str(index) for index in range(len(self.header))]
        with open_bytes(self.path) as file:
            data = pyarrow.csv.read_csv(
                self.path if isinstance(file, io.BufferedReader) and self.path.suffix != ".gz" else file,
                pyarrow.csv.ReadOptions(
                    skip_rows=self.header_at + 1,
                    column_names=names,
                    encoding=self.encoding,
                    block_size=4 << 20,
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator),
                pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types)),
            )
        table = Table(self.path, pa.table({c.name: data[str(i)] for c, i in self.found.items()}), self._place)
        first = next((column for column in self.found if column.required), next(iter(self.found)))
        codes, texts = table.categories(first.name)
        is_no_row = pc.or_(pc.equal(texts, ""), pc.starts_with(texts, _PERSEUS_NOTE)).to_numpy(False)
        return self.read_carefully() if is_no_row[codes].any() else table

    def read_carefully(self) -> Table:
        try:
            with self._rows() as rows:
                table = _from_rows(self.path, self.header, self.found, rows, "line")
        except UnicodeError:
            if self.encoding != "utf-8":
                raise InputError(
                    "BAD_TABLE", f"{self.path} is in an unknown encoding. Save it as UTF-8."
                ) from None
            self.encoding = LEGACY_ENCODING
            warn_of_legacy_encoding(self.path)
            return self.read_carefully()
        return table

    @contextmanager
    def _rows(self) -> Iterator[Iterator[tuple[int, list[str]]]]:
        with open_bytes(self.path) as file:
            lines = islice(io.TextIOWrapper(file, self.encoding, newline=""), self.header_at + 1, None)  # type: ignore[type-var]
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
            try:
                yield ((self.header_at + 1 + reader.line_num, row) for row in reader if row)
            except csv.Error as reason:
                line = self.header_at + 1 + reader.line_num
                raise InputError(
                    "BAD_TABLE", f"{self.path}, line {line}: {reason}. Check its quotes."
                ) from None

    def _place(self, row: int) -> str:
        with self._rows() as rows:
            return f"line {next(islice(rows, row, None))[0]}"

"""Open a table in the way that its content calls for."""

from collections.abc import Sequence
from pathlib import Path

from phosdia.errors import InputError
from phosdia.formats.files import first_bytes
from phosdia.formats.tables.delimited import DelimitedText
from phosdia.formats.tables.headers import Column, check_header, match_header
from phosdia.formats.tables.parquet import Parquet
from phosdia.formats.tables.table import Table
from phosdia.formats.tables.workbook import Workbook

_SEPARATORS = "\t,;|"


def read_table(path: Path, columns: Sequence[Column], separators: str = _SEPARATORS) -> Table:
    """Rows in which all wanted cells are empty are left out."""
    source = _source(path, columns, separators)
    return source.read(check_header(path, source.header, columns))


def header_of(path: Path, columns: Sequence[Column]) -> list[str]:
    """The row that names the most of `columns`."""
    return _source(path, columns, _SEPARATORS).header


def columns_present(path: Path, columns: Sequence[Column]) -> dict[Column, int]:
    """Those of `columns` that the table has, and where, for telling kinds of table apart."""
    return match_header(header_of(path, columns), columns)


def _source(path: Path, columns: Sequence[Column], separators: str) -> Parquet | Workbook | DelimitedText:
    head = first_bytes(path)
    if head.startswith(b"PAR1") and b"\0" in head:
        return Parquet(path)
    if head.startswith(b"PK\x03\x04"):
        return Workbook(path, columns)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        what = "an old or password-protected Excel file"
        raise InputError("BAD_TABLE", f"{path} is {what}. Save it as plain .xlsx or as text.")
    return DelimitedText(path, columns, head, separators)

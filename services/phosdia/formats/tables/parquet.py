"""Tables in Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from phosdia.errors import InputError
from phosdia.formats.files import inflated_file
from phosdia.formats.limits import check_inflation
from phosdia.formats.tables.headers import Column
from phosdia.formats.tables.table import Table


class Parquet:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._opened() as file:
            self.header: list[str] = pyarrow.parquet.read_schema(file).names

    def read(self, found: dict[Column, int]) -> Table:
        names = {column.name: self.header[index] for column, index in found.items()}
        texts = [names[column.name] for column in found if not column.is_number]
        with self._opened() as file, pyarrow.parquet.ParquetFile(file, read_dictionary=texts) as source:
            about = source.metadata
            stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            # A cell takes at least four bytes in memory, however few it does on disk.
            check_inflation(self._path, file.stat().st_size, max(stored, 4 * about.num_rows * len(names)))
            data = source.read(list(set(names.values())))
        for field in data.schema:
            if pa.types.is_nested(field.type):
                reason = f"the column {field.name!r} holds lists or records. Give each cell one value."
                raise InputError("BAD_TABLE", f"{self._path}: {reason}")
        data = pa.table({ours: data[theirs] for ours, theirs in names.items()})
        return Table(self._path, data, lambda row: f"row {row + 1}")

    @contextmanager
    def _opened(self) -> Iterator[Path]:
        with inflated_file(self._path) as file:
            try:
                yield file
            except (pa.ArrowException, OSError, UnicodeError) as reason:
                message = f"{self._path} is damaged or truncated ({reason}). Copy it again."
                raise InputError("BAD_TABLE", message) from None

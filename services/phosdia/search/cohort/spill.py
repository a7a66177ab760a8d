"""Sort rows into parts on disk, so that a cohort of any size can be worked through a part at a time."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

_BUFFERED_BYTES = 64 << 20


class Spill:
    """Rows keep their order within a part. What fits into the buffer never reaches the disk."""

    def __init__(self, path: Path, parts: int) -> None:
        self._path, self._parts = path, parts
        self._waiting: list[tuple[pa.Table, np.ndarray]] = []
        self._writer: pa.RecordBatchFileWriter | None = None
        self._batches: dict[int, list[int]] = defaultdict(list)
        self._written = self._waiting_bytes = 0

    def add(self, table: pa.Table, part: np.ndarray) -> None:
        if self._waiting_bytes > _BUFFERED_BYTES:
            self._flush()
        self._waiting.append((table, part))
        self._waiting_bytes += table.nbytes

    def __iter__(self) -> Iterator[pa.Table]:
        """Each part, once. Something must have been added."""
        if self._writer is None:
            yield from self._take_waiting()
            return
        self._flush()
        self._writer.close()
        with pa.OSFile(str(self._path)) as file:
            reader = pa.ipc.open_file(file)
            for part in range(self._parts):
                yield pa.Table.from_batches(
                    map(reader.get_batch, self._batches[part]), reader.schema
                ).combine_chunks()
        self._path.unlink()

    def _take_waiting(self) -> list[pa.Table]:
        tables, parts = zip(*self._waiting)
        self._waiting, self._waiting_bytes, part = [], 0, np.concatenate(parts)
        table = pa.concat_tables(tables).combine_chunks().take(np.argsort(part, kind="stable"))
        sizes = np.bincount(part, minlength=self._parts)
        return [table.slice(stop - size, size) for stop, size in zip(np.cumsum(sizes), sizes)]

    def _flush(self) -> None:
        for part, table in enumerate(self._take_waiting()):
            options = pa.ipc.IpcWriteOptions(compression="lz4")
            self._writer = self._writer or pa.ipc.new_file(str(self._path), table.schema, options=options)
            for batch in table.to_batches():
                self._writer.write_batch(batch)
                self._batches[part].append(self._written)
                self._written += 1

"""Our own tables on disk. Each says what it is and which version of that it follows."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from phosdia.errors import InputError

# A change to a table's columns or their meaning needs a new version here, and a migration in `read_stored`.
VERSIONS = {
    "decoy-calls": 1,
    "library": 1,
    "peaks": 1,
    "peptides": 1,
    "proteins": 1,
    "ranking": 1,
    "report": 1,
    "site-quantities": 1,
    "sites": 1,
    "transitions": 1,
    "truth": 1,
    "winners": 1,
}
_KEY = b"phosdia"


def write_stored_parts(parts: Iterable[pa.Table], path: Path, kind: str, **details: Any) -> None:
    """Like `write_stored`, with one part in memory at a time. There must be one, and all have its columns."""
    label = {_KEY: json.dumps({"kind": kind, "version": VERSIONS[kind], **details}, sort_keys=True)}
    with ExitStack() as stack:
        writer = None
        for part in parts:
            if writer is None:
                schema = part.schema.with_metadata(label)
                writer = stack.enter_context(
                    pa.ipc.new_file(str(path), schema)
                    if path.suffix == ".arrow"
                    else pyarrow.parquet.ParquetWriter(path, schema, compression="zstd")
                )
            writer.write_table(part.select(schema.names).cast(schema).combine_chunks())


def write_stored(table: pa.Table | pd.DataFrame, path: Path, kind: str, **details: Any) -> None:
    """Arrow IPC, which can be memory-mapped, for the suffix `.arrow`; otherwise Parquet."""
    if isinstance(table, pd.DataFrame):
        table = pa.Table.from_pandas(table, preserve_index=False)
    write_stored_parts([table], path, kind, **details)


def read_stored_parts(path: Path, kind: str) -> Iterator[pa.Table]:
    """The parts of an Arrow file; one even if it is empty. Each is mapped by itself, and so freed by itself."""
    for number in range(max(len(read_stored(path, kind).to_batches()), 1)):
        table = read_stored(path, kind)
        yield pa.Table.from_batches(table.to_batches()[number : number + 1], table.schema)


def is_arrow(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"ARROW1"


def read_stored(path: Path, kind: str) -> pa.Table:
    try:
        if is_arrow(path):
            table = pa.ipc.open_file(pa.memory_map(str(path))).read_all()
        else:
            table = pyarrow.parquet.ParquetFile(path).read()
        label = details_of(table)
    except (OSError, pa.ArrowException, KeyError, ValueError) as reason:
        message = (
            f"{path} cannot be read as a phosdia {kind} table ({reason}). Delete its folder and run again."
        )
        raise InputError("BAD_STORED_TABLE", message) from None
    if label["kind"] != kind:
        raise InputError("BAD_STORED_TABLE", f"{path} is a {label['kind']} table, not a {kind} table.")
    if label["version"] > VERSIONS[kind]:
        raise InputError("NEWER_FORMAT", f"{path} was written by a newer phosdia. Upgrade to open it.")
    return table


def details_of(table: pa.Table) -> dict[str, Any]:
    return json.loads((table.schema.metadata or {})[_KEY])

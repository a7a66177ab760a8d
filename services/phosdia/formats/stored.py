"""Our own tables on disk. Each says what it is and which version of that it follows."""

import json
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
    "report": 1,
    "site-quantities": 1,
    "sites": 1,
    "transitions": 1,
    "truth": 1,
    "winners": 1,
}
_KEY = b"phosdia"


def write_stored(table: pa.Table | pd.DataFrame, path: Path, kind: str, **details: Any) -> None:
    """Arrow IPC, which can be memory-mapped, for the suffix `.arrow`; otherwise Parquet."""
    if isinstance(table, pd.DataFrame):
        table = pa.Table.from_pandas(table, preserve_index=False)
    label = {"kind": kind, "version": VERSIONS[kind], **details}
    table = table.replace_schema_metadata({_KEY: json.dumps(label, sort_keys=True)})
    if path.suffix == ".arrow":
        with pa.OSFile(str(path), "wb") as sink, pa.ipc.new_file(sink, table.schema) as writer:
            writer.write_table(table)
    else:
        pyarrow.parquet.write_table(table, path, compression="zstd")


def read_stored(path: Path, kind: str) -> pa.Table:
    try:
        if path.suffix == ".arrow":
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

"""A job's files in a folder of the user's."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import Message

from phosdia_client.v1.common_pb2 import OutputFile
from phosdia_client.v1.coordinator_pb2 import SubmitJobResponse

Fetch = Callable[[str, Path], object]

_RECORD = "job.json"


def as_json(message: Message) -> str:
    values = json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    return json.dumps(values, indent=2, sort_keys=True, ensure_ascii=False)


def fetch_all(files: Iterable[OutputFile], out: Path, fetch: Fetch) -> None:
    for file in files:
        if not _stays_inside(file.name):
            raise ValueError(f"The server's file name {file.name!r} leads out of {out}.")
        fetch(file.uri, out / file.name)


def deliver(job: SubmitJobResponse, out: Path, fetch: Fetch) -> None:
    """Fetch the job's files, remove those that only the folder's previous job made, and write the record last."""
    stale = _listed_in(out / _RECORD) - {file.name for file in job.files}
    fetch_all(job.files, out, fetch)
    for name in filter(_stays_inside, stale):
        (out / name).unlink(missing_ok=True)
    partial = out / f".partial-{_RECORD}"
    try:
        partial.write_text(as_json(job) + "\n", encoding="utf-8")
        partial.replace(out / _RECORD)
    finally:
        partial.unlink(missing_ok=True)


def _listed_in(record: Path) -> set[Any]:
    try:
        return {str(file["name"]) for file in json.loads(record.read_text(encoding="utf-8"))["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _stays_inside(name: str) -> bool:
    return bool(Path(name).parts) and not Path(name).is_absolute() and ".." not in Path(name).parts

"""Bring results from the store to where the user wants them. No file is ever left half written."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from google.protobuf import json_format

from phosdia.errors import InputError
from phosdia.formats.files import ANALYSIS_FILES, COHORT_TABLES
from phosdia.runtime.uris import to_path
from phosdia_client.v1.common_pb2 import OutputFile
from phosdia_client.v1.coordinator_pb2 import SubmitJobResponse

_RECORD = "job.json"
_TABLES = (*COHORT_TABLES, *ANALYSIS_FILES, "focused_library.arrow")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def fetch(uri: str, path: Path) -> Path:
    with replacing(path) as partial:
        shutil.copyfile(to_path(uri), partial)
    return path


def fetch_all(files: Iterable[OutputFile], out: Path) -> None:
    for file in files:
        fetch(file.uri, _inside(out, file.name))


def check_folder(out: Path, inputs: list[Path], names: Iterable[str] = _TABLES) -> None:
    if out.exists() and not out.is_dir():
        raise InputError("BAD_OUTPUT", f"{out} is a file. Give --out a folder.")
    refuse_to_overwrite([out / name for name in names], inputs)


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    taken = {path.resolve() for path in outputs}
    for path in inputs:
        if path.resolve() in taken:
            raise InputError(
                "BAD_OUTPUT", f"The results would overwrite the input {path}. Choose another --out."
            )


def deliver(job: SubmitJobResponse, out: Path) -> None:
    """Copy the job's files, remove those that only the folder's previous job made, and write the record last."""
    stale = _listed_in(out / _RECORD) - {file.name for file in job.files}
    fetch_all(job.files, out)
    for name in stale:
        _inside(out, name).unlink(missing_ok=True)
    record = json_format.MessageToDict(
        job, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    with replacing(out / _RECORD) as partial:
        partial.write_text(
            json.dumps(record, indent=2, sort_keys=True, ensure_ascii=False) + "\n", encoding="utf-8"
        )


def _listed_in(record: Path) -> set[str]:
    try:
        return {file["name"] for file in json.loads(record.read_text(encoding="utf-8"))["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _inside(out: Path, name: str) -> Path:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(
            "BAD_OUTPUT", f"The file name {name!r} leads out of {out}. Check {_RECORD} and the server."
        )
    return out / name

"""The content-addressed store.

A step's output is a folder named by the hash of its inputs' content, its settings and the code that makes
it. The folder appears by one rename, or on S3 with its record, which is sent last. So it is whole or absent.
"""

import contextlib
import hashlib
import json
import os
import shutil
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import Message

import phosdia
from phosdia.errors import InputError
from phosdia.runtime import buckets
from phosdia.runtime.notes import collect_notes
from phosdia.runtime.uris import to_uri
from phosdia_client.v1.common_pb2 import OutputFile, Provenance

_RECORD, _RECORD_VERSION = "step.json", 1
_HASHED_AHEAD_BYTES = 1 << 29
_PACKAGE = Path(phosdia.__file__).parent
_makers: weakref.WeakValueDictionary[Path, Any] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Output:
    folder: Path
    summary: dict[str, Any]
    provenance: Provenance

    def uri(self, name: str = "") -> str:
        return to_uri(self.folder / name)

    def files(self, names: Sequence[str]) -> list[OutputFile]:
        """Those of `names` that the step wrote."""
        return [OutputFile(name=name, uri=self.uri(name)) for name in names if (self.folder / name).exists()]


def merged_provenance(steps: Sequence[Provenance]) -> Provenance:
    return Provenance(
        reused=all(step.reused for step in steps),
        duration_s=round(sum(step.duration_s for step in steps), 3),
        notes=[note for step in steps for note in step.notes],
        output_uris=[uri for step in steps for uri in step.output_uris],
    )


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()

    def of_project(self, project: str) -> "Store":
        return Store(self.root / "projects" / project) if project else self

    def place(self, step: str, inputs: Any) -> Path:
        """The folder that belongs to a step with these inputs, whether it exists or not."""
        described = json.dumps(
            [step, code_version(step.split("/")[0]), inputs], default=_identity, sort_keys=True
        )
        return self.root / step / hashlib.sha256(described.encode()).hexdigest()[:32]

    def produce(self, step: str, inputs: Any, make: Callable[[Path], dict[str, Any]]) -> Output:
        """The output of `step`, such as "search/run", which `make` writes into a folder unless it is here.

        `inputs` holds all that decides it: JSON values, messages, and paths, which count by their content.
        `make` returns a summary in JSON values.
        """
        folder = self.place(step, inputs)
        # Jobs that need the same step at the same time wait for one another.
        with _makers.setdefault(folder, threading.RLock()):
            buckets.fetch(folder)
            if not (reused := _is_whole(folder)):
                self._make(folder, make)
            buckets.publish(folder, last=_RECORD)
        record = json.loads((folder / _RECORD).read_text())
        provenance = Provenance(
            reused=reused,
            duration_s=record["duration_s"],
            notes=record["notes"],
            output_uris=[to_uri(folder)],
        )
        return Output(folder, record["summary"], provenance)

    @staticmethod
    def _make(folder: Path, make: Callable[[Path], dict[str, Any]]) -> None:
        partial = folder.with_name(f".partial-{uuid.uuid4().hex}")
        partial.mkdir(parents=True)
        try:
            started = time.monotonic()
            with collect_notes() as notes:
                summary = make(partial)
            record = {
                "version": _RECORD_VERSION,
                "summary": summary,
                "notes": list(dict.fromkeys(notes)),
                "duration_s": round(time.monotonic() - started, 3),
                "sizes": {
                    str(p.relative_to(partial)): p.stat().st_size for p in partial.rglob("*") if p.is_file()
                },
            }
            (partial / _RECORD).write_text(json.dumps(record, indent=1))
            if folder.exists() and not _is_whole(folder):
                shutil.rmtree(folder, ignore_errors=True)
            try:
                partial.rename(folder)
            except OSError:
                # Another process finished the same step first.
                if not _is_whole(folder):
                    raise
        finally:
            shutil.rmtree(partial, ignore_errors=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def is_stored(folder: Path) -> bool:
    """Whether a step's output is still there, without fetching it."""
    return buckets.exists(folder / _RECORD) if buckets.is_remote(folder) else _is_whole(folder)


def _is_whole(folder: Path) -> bool:
    """False too if a file was since deleted or cut short, as by a crash before it reached the disk."""
    try:
        sizes = json.loads((folder / _RECORD).read_text())["sizes"]
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError, KeyError):
        return False


def _identity(value: Any) -> Any:
    if isinstance(value, Message):
        return json_format.MessageToDict(value)
    if isinstance(value, Path) and value.is_dir():
        return [
            content_hash(path) for path in sorted(value.rglob("*")) if path.is_file() and path.name != _RECORD
        ]
    return content_hash(value)


def content_hash(path: Path) -> str:
    try:
        status = path.stat()
        return _hash_file(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError as reason:
        message = (
            f"{path} cannot be read: {os.strerror(reason.errno or 0)}. Check the path and its permissions."
        )
        raise InputError("UNREADABLE_FILE", message) from None


def hash_ahead(paths: Sequence[Path]) -> None:
    """Hash small files in the background, as while the services load. Whoever needs one later reports its faults."""

    def work() -> None:
        for path in paths:
            with contextlib.suppress(OSError, InputError):
                if path.is_file() and path.stat().st_size < _HASHED_AHEAD_BYTES:
                    content_hash(path.absolute())

    threading.Thread(target=work, daemon=True).start()


@lru_cache(4096)
def _hash_file(path: Path, state: tuple[int, ...]) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        # In large blocks, since each has to wait for the GIL.
        while block := file.read(16 << 20):
            digest.update(block)
    return digest.hexdigest()


@cache
def code_version(service: str) -> str:
    """A hash of the service's files and of the layers below it, so that an upgrade redoes only what it affects."""
    paths = [*_PACKAGE.glob("*.py")]
    for package in (service, "chemistry", "formats", "quantification", "runtime", "dreamdia_network"):
        paths += [
            p
            for p in (_PACKAGE / package).rglob("*")
            if p.suffix in (".py", ".html", ".js", ".css", ".safetensors")
        ]
    return hashlib.sha256("".join(content_hash(path) for path in sorted(paths)).encode()).hexdigest()

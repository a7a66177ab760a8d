"""On whose behalf this thread works, and which files that caller may name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import grpc
from google.protobuf.message import Message

from phosdia.runtime import buckets
from phosdia.runtime.uris import to_path, uris_in
from phosdia_client import ServiceError


@dataclass(frozen=True)
class Caller:
    """`project` is empty on a server without projects. With `roots` None, any file may be named."""

    project: str = ""
    roots: tuple[Path, ...] | None = None
    job: str = ""
    run: str = ""

    def may_read(self, path: Path) -> bool:
        """A link counts as its target. Steps read the files in a folder, so those count too."""
        if self.roots is None:
            return True
        if not lies_under(path, self.roots):
            return False
        is_folder = not buckets.is_remote(path) and path.is_dir()
        return not is_folder or all(
            lies_under(file, self.roots) for file in path.iterdir() if file.is_symlink()
        )

    def check(self, request: Message) -> None:
        for uri in uris_in(request):
            if not self.may_read(to_path(uri)):
                allowed = buckets.with_s3_names(", ".join(map(str, self.roots or ())))
                message = (
                    f"{uri} is outside what this caller may read ({allowed}). Upload it, or move it there."
                )
                raise ServiceError(grpc.StatusCode.PERMISSION_DENIED, "FORBIDDEN_URI", message)


def lies_under(path: Path, roots: tuple[Path, ...]) -> bool:
    real = Path(os.path.realpath(path))
    return ".." not in path.parts and any(
        buckets.is_remote(root) == buckets.is_remote(path)
        and real.is_relative_to(os.path.realpath(root))
        # The scratch folder holds the copies of every project.
        and (buckets.is_remote(path) or not any(part.startswith(buckets.PREFIX) for part in real.parts))
        for root in roots
    )


_caller = ContextVar("caller", default=Caller())  # noqa: B039
current_caller = _caller.get


@contextmanager
def acting_for(caller: Caller) -> Iterator[None]:
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)

"""Files travel between services as `file:` URIs."""

from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from phosdia.errors import InputError


def to_uri(path: Path) -> str:
    return path.absolute().as_uri()


def optional_uri(path: Path | None) -> str:
    return to_uri(path) if path else ""


def to_path(uri: str) -> Path:
    parts = urlsplit(uri)
    if parts.scheme != "file" or parts.netloc not in ("", "localhost") or not parts.path.startswith("/"):
        raise InputError("BAD_URI", f"{uri!r} is not a file URI. Write it like file:///data/run.mzML.")
    return Path(url2pathname(parts.path))


def existing_path(uri: str) -> Path:
    path = to_path(uri)
    if not path.exists():
        raise InputError("FILE_NOT_FOUND", f"{path} does not exist. Check the path.")
    return path


def optional_path(uri: str) -> Path | None:
    return existing_path(uri) if uri else None

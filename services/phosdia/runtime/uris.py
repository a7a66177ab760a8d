"""Files travel between services as `file:` and `s3:` URIs."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from google.protobuf.message import Message

from phosdia.errors import InputError
from phosdia.runtime import buckets


def to_uri(path: Path) -> str:
    return f"s3://{quote(buckets.key_of(path))}" if buckets.is_remote(path) else path.absolute().as_uri()


def optional_uri(path: Path | None) -> str:
    return to_uri(path) if path else ""


def to_path(uri: str) -> Path:
    """For an object on S3, where its copy belongs."""
    try:
        scheme, host, quoted, query, fragment = urlsplit(uri)
    except ValueError:
        scheme = host = quoted = query = fragment = ""
    path = unquote(quoted, errors="surrogateescape")
    if not (query or fragment or "\0" in path):
        is_file = scheme == "file" and host in ("", "localhost") and path.startswith("/")
        # Written as a file, a copy from S3 would pass for the object itself.
        if is_file and not buckets.is_remote(Path(path)):
            return Path(path)
        if scheme == "s3" and host[:1].isalnum() and ".." not in path.split("/"):
            return buckets.ROOT / host / path.lstrip("/")
    forms = "file:///data/run.mzML or s3://bucket/run.mzML, with ? and # as %3F and %23"
    raise InputError("BAD_URI", f"{uri!r} is not a URI that phosdia reads. Write it like {forms}.")


def location(text: str) -> Path:
    """A path or s3://bucket/key as a person types it."""
    return to_path(f"s3://{quote(text[5:])}") if text.startswith("s3://") else Path(text)


def checked_path(uri: str) -> Path:
    """It exists, but is not fetched."""
    return _found(path := to_path(uri), buckets.exists(path))


def existing_path(uri: str) -> Path:
    return _found(path := to_path(uri), buckets.fetch(path))


def optional_path(uri: str) -> Path | None:
    return existing_path(uri) if uri else None


def size_of(path: Path) -> int:
    return sum(entry.size for entry in buckets.entries(path).values())


def uris_in(message: Message) -> Iterator[str]:
    """All that it holds, at any depth. The protos end the name of each such field in `uri` or `uris`."""
    for field, value in message.ListFields():
        is_map = field.message_type and field.message_type.GetOptions().map_entry
        for item in value.values() if is_map else value if field.is_repeated else [value]:
            if isinstance(item, Message):
                yield from uris_in(item)
            elif item and field.name.endswith(("uri", "uris")):
                yield item


def with_uris(message: Any, change: Callable[[str], str]) -> Any:
    """A copy whose URIs are changed, but for those in maps, which are the services' own."""
    copy = type(message)()
    copy.CopyFrom(message)
    for field, value in message.ListFields():
        if isinstance(value, Message):
            getattr(copy, field.name).CopyFrom(with_uris(value, change))
        elif field.name.endswith("uri"):
            setattr(copy, field.name, change(value))
        elif field.name.endswith("uris") and not field.message_type:
            getattr(copy, field.name)[:] = [change(uri) for uri in value]
    return copy


def _found(path: Path, exists: bool) -> Path:
    if not exists:
        raise InputError("FILE_NOT_FOUND", f"{path} does not exist. Check the path.")
    return path

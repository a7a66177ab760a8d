"""From a notebook's values to a command's arguments, and from its failures to `InputError`."""

import glob
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from phosdia.cli.arguments import build_parser, command_module
from phosdia.errors import InputError
from phosdia_client.v1.settings_pb2 import Settings

File = str | os.PathLike[str]
Files = File | Iterable[File]
Table: TypeAlias = File | pd.DataFrame
AnySettings = Settings | Mapping[str, Any] | File


def perform(words: str, **values: Any) -> Any:
    """`words` are a command with any text for what it requires. `values` replace that, and its flags' defaults."""
    line = words.split()
    arguments = build_parser(line).parse_args(line)
    for name, value in values.items():
        assert hasattr(arguments, name), name
        setattr(arguments, name, value)
    with input_errors():
        return command_module(line[0]).perform(arguments)


@contextmanager
def input_errors() -> Iterator[None]:
    """Whatever would end the command with the exit code of bad input is an InputError, whichever step met it."""
    from phosdia.runtime.status import is_users_fault, to_status
    from phosdia_client import ServiceError

    try:
        yield
    except (ServiceError, OSError) as error:
        is_known = isinstance(error, ServiceError) or error.filename
        if not (is_known and is_users_fault(status := to_status(error))):
            raise
        raise InputError(ServiceError.from_status(status).code, status.message) from None


def path_of(file: File) -> Path:
    """A path, or s3://bucket/key."""
    from phosdia.runtime.uris import location

    return location(os.fspath(file)).expanduser()


def paths_of(files: Files) -> list[Path]:
    """A name that no file has is taken as a pattern, as a shell takes it."""
    paths = map(path_of, [files] if isinstance(files, str | os.PathLike) else files)
    return [own for path in paths for own in ([] if path.exists() else _matching(path)) or [path]]


def _matching(pattern: Path) -> list[Path]:
    return sorted(map(Path, glob.glob(str(pattern))))  # noqa: PTH207


def table_file(table: Table | None, name: str, folder: Path) -> Path | None:
    """A DataFrame is saved in the `folder`, with its index unless that only numbers the rows.

    Its content is part of the file's name, so that it replaces no other file.
    """
    if not isinstance(table, pd.DataFrame):
        return None if table is None else path_of(table)
    has_names = any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)
    repeats_a_column = set(table.index.names) <= set(table.columns)
    content = table.to_csv(sep="\t", index=has_names and not repeats_a_column).encode()
    path = folder / f"{name}-{hashlib.sha256(content).hexdigest()[:12]}.tsv"
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def config_of(settings: AnySettings | None) -> Path | Settings | None:
    """What a command takes as --config."""
    from phosdia.runtime.settings import parse_settings

    if isinstance(settings, Mapping):
        return parse_settings(_plain(settings), "settings")
    return settings if settings is None or isinstance(settings, Settings) else path_of(settings)


def _plain(value: Any) -> Any:
    """As YAML would give it: NumPy's numbers as Python's, and tuples as lists."""
    if isinstance(value, Mapping):
        return {key: _plain(own) for key, own in value.items()}
    return list(value) if isinstance(value, tuple) else value.tolist() if hasattr(value, "tolist") else value


def whole_number(value: Any, name: str, least: int) -> int:
    if not str(value).isdecimal() or not least <= int(value) < 2**31:
        raise InputError(
            "BAD_SETTING", f"{name} is {value!r}, but must be a whole number of {least} or more."
        )
    return int(value)


def texts_of(texts: str | Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)

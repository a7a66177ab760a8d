"""Reach the services: on a server, or started in this process on a private socket."""

import importlib
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import grpc

from phosdia.cli.arguments import SERVICES
from phosdia.errors import InputError
from phosdia.runtime.serving import Register, open_channel, serve
from phosdia.runtime.store import Store

_CONNECT_S = 5.0
# Socket paths are limited to about 100 bytes.
_LONGEST_TEMPORARY_FOLDER = 70


def load_services(names: Iterable[str]) -> dict[str, Register]:
    return {name: importlib.import_module(f"phosdia.{name}.server").register for name in names}


@contextmanager
def connect(
    server: str | None, store: Path | None, services: Iterable[str] = SERVICES
) -> Iterator[grpc.Channel]:
    """Without a `store`, a temporary one lasts as long as the connection."""
    if server:
        with open_channel(server) as channel:
            try:
                grpc.channel_ready_future(channel).result(_CONNECT_S)
            except grpc.FutureTimeoutError:
                raise InputError(
                    "NO_SERVER", f"Nothing answers at {server}. Start `phosdia serve all` there."
                ) from None
            yield channel
        return
    parent = None if len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_FOLDER else "/tmp"
    with (
        tempfile.TemporaryDirectory(prefix="phosdia-", dir=parent) as folder,
        serve(load_services(services), f"unix:{folder}/grpc", Store(store or Path(folder)), {}) as address,
        open_channel(address) as channel,
    ):
        yield channel

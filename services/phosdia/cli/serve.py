"""`phosdia serve`."""

import argparse
import contextlib
import threading

from phosdia.cli.arguments import SERVICES
from phosdia.cli.connection import load_services
from phosdia.errors import InputError
from phosdia.runtime.serving import is_private, serve
from phosdia.runtime.store import Store


def execute(arguments: argparse.Namespace) -> int:
    if not (is_private(arguments.listen) or arguments.no_authentication):
        raise InputError(
            "BAD_ADDRESS",
            f"Others could reach {arguments.listen}, and the server does not check who calls. "
            "Listen on 127.0.0.1, or accept that with --no-authentication.",
        )
    peers = {}
    for peer in arguments.peer:
        name, _, address = peer.partition("=")
        if name not in SERVICES or not address:
            raise InputError(
                "BAD_ADDRESS", f"--peer {peer} must be SERVICE=HOST:PORT, with one of {', '.join(SERVICES)}."
            )
        peers[name] = address
    if arguments.triton:
        peers["triton"] = arguments.triton
    services = load_services(SERVICES if arguments.service == "all" else [arguments.service])
    with (
        serve(services, arguments.listen, Store(arguments.store), peers) as address,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(f"Serving {', '.join(services)} on {address}", flush=True)
        threading.Event().wait()
    return 0

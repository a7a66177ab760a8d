"""The entry point: arguments in, an exit code out."""

import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from phosdia.cli.arguments import build_parser

FAULT, BAD_INPUT, SOME_RUNS_FAILED, INTERRUPTED = 1, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> NoReturn:
    arguments = build_parser().parse_args(argv)
    # gRPC's own chatter is not for users, and its fork handlers would stall each child's start.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    # Warnings reach the user as a job's notes.
    errors = logging.StreamHandler()
    errors.setLevel(logging.ERROR)
    logging.basicConfig(handlers=[errors])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from phosdia.runtime.status import is_users_fault, to_status

    try:
        code = importlib.import_module(f"phosdia.cli.{arguments.command}").execute(arguments)
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        code = INTERRUPTED
    except Exception as error:
        status = to_status(error)
        print(f"Error: {status.message}", file=sys.stderr)
        code = BAD_INPUT if is_users_fault(status) else FAULT
    sys.exit(code)

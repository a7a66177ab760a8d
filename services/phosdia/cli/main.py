"""The entry point: arguments in, an exit code out."""

import argparse
import atexit
import contextlib
import gc
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from phosdia.cli.arguments import build_parser, command_module
from phosdia.machine.limits import available_cores, limit_library_threads
from phosdia.machine.shortage import warning_of_address_limit

if TYPE_CHECKING:
    from google.protobuf.message import Message

Ending = tuple[int, "Message | None"]
"""A command's exit code, and what --json prints."""

FAULT, BAD_INPUT, SOME_RUNS_FAILED, INTERRUPTED = 1, 2, 3, 130
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_USUAL_ADVICE = "Interrupted. Run the same command again to resume.\n"
_AFTER_INTERRUPT = {"task": "", "jobs": "Interrupted. Jobs that the server has go on.\n"}


def main(argv: Sequence[str] | None = None) -> NoReturn:
    # gRPC's own chatter is not for users, and its fork handlers would stall each child's start.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    # Imports make very many objects that live to the end. Looking for cycles among them, while they load and once
    # more at the exit, would slow each command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    words = sys.argv[1:] if argv is None else argv
    limit_library_threads(available_cores())
    arguments = build_parser(words).parse_args(words)
    if threads := getattr(arguments, "threads", 0):
        limit_library_threads(threads)
    if warning := warning_of_address_limit():
        print(warning, file=sys.stderr)
    # Warnings reach the user as a job's notes.
    errors = logging.StreamHandler()
    errors.setLevel(logging.ERROR)
    logging.basicConfig(handlers=[errors])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        code = _execute(arguments)
    except KeyboardInterrupt:
        print(_AFTER_INTERRUPT.get(arguments.command, _USUAL_ADVICE), end="", file=sys.stderr)
        code = INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 0
    except Exception as error:
        code = _explain(error, arguments)
    sys.exit(code)


def _execute(arguments: argparse.Namespace) -> int:
    with contextlib.redirect_stdout(sys.stderr) if arguments.json else contextlib.nullcontext():
        code, result = command_module(arguments.command).execute(arguments)
    if arguments.json and result is not None:
        from phosdia_client.results import as_json

        print(as_json(result))
    sys.stdout.flush()
    return code


def _explain(error: Exception, arguments: argparse.Namespace) -> int:
    from phosdia.runtime.status import is_users_fault, to_status
    from phosdia_client import ServiceError

    status = to_status(error)
    print(f"Error: {status.message}", file=sys.stderr)
    if arguments.json:
        print(
            json.dumps({"error": {"code": ServiceError.from_status(status).code, "message": status.message}})
        )
    return BAD_INPUT if is_users_fault(status) else FAULT

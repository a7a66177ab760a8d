"""`phosdia cache show` and `clear`."""

import argparse
from pathlib import Path

from google.protobuf.struct_pb2 import Struct

from phosdia.cli.flags import add_json, command
from phosdia.cli.main import Ending
from phosdia.errors import InputError
from phosdia.formats.accounting import counted
from phosdia.runtime.user_cache import CAP_VARIABLE, cache_folder, capacity_bytes, entries, shrink

EXAMPLES = ("show", "clear")


def add_flags(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION")
    add_json(command(actions, "show", "print the cache's folder, size and cap", "", within="cache "))
    add_json(command(actions, "clear", "delete all that no running command needs", "", within="cache "))


def execute(arguments: argparse.Namespace) -> Ending:
    if (root := cache_folder()) is None:
        message = "There is no home folder, and so no cache. Set XDG_CACHE_HOME to a folder for it."
        raise InputError("BAD_SETTING", message)
    cap, figures = capacity_bytes(root), Struct()
    if arguments.action == "clear":
        figures["freed_bytes"] = freed = _clear(root)
        print(f"Deleted {_size(freed)}.")
    sizes = [entry.size for entry in entries(root)]
    print(f"{root} holds {_size(sum(sizes))} in {counted(len(sizes), 'step')}.")
    if arguments.action == "clear" and sizes:
        print("Those are needed by a running command, or could not be deleted.")
    print(f"Its cap is {_size(cap)}; {CAP_VARIABLE} sets another, and 0 switches the cache off.")
    figures.update({"folder": str(root), "bytes": sum(sizes), "steps": len(sizes), "cap_bytes": round(cap)})
    return 0, figures


def _clear(root: Path) -> int:
    """Returns the bytes that were freed."""
    if not (before := list(entries(root))):
        return 0
    try:
        shrink(root, most_bytes=0)
    except OSError as error:
        message = f"{root} cannot be cleared: {error.strerror}. Check its permissions."
        raise InputError("BAD_OUTPUT", message) from None
    return sum(entry.size for entry in before if not entry.path.exists())


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"

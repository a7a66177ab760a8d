"""`phosdia view`."""

import argparse
import contextlib
import os
import sys
import time
import webbrowser
from pathlib import Path

from phosdia.cli.flags import whole
from phosdia.cli.main import Ending

EXAMPLES = ("results", "results --port 8080 --no-browser")


def add_flags(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("results", type=Path, metavar="RESULTS", help="the --out folder of `run` or `stats`")
    flag("--port", type=whole, default=0, metavar="N", help="on 127.0.0.1; default: any that is free")
    flag("--no-browser", action="store_true", help="only print the address")


def execute(arguments: argparse.Namespace) -> Ending:
    from phosdia.cli.folder_console import serve_folder

    with contextlib.suppress(KeyboardInterrupt), serve_folder(arguments.results, arguments.port) as url:
        print(f"The console is at {url} until you press Ctrl-C.", flush=True)
        if not arguments.no_browser and sys.stdout.isatty() and _has_screen():
            webbrowser.open(url)
        # A signal that comes just before an endless wait, or to another thread, would never end it.
        while True:
            time.sleep(0.2)
    return 0, None


def _has_screen() -> bool:
    """Without one, as over SSH, Python would start a text browser in this terminal."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))

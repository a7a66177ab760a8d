"""`phosdia completion`."""

import argparse

import shtab

from phosdia.cli.arguments import build_parser
from phosdia.cli.main import Ending

EXAMPLES = ("bash > ~/.local/share/bash-completion/completions/phosdia",)


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=["bash", "zsh", "tcsh"])


def execute(arguments: argparse.Namespace) -> Ending:
    _complete_files(parser := build_parser())
    print(shtab.complete(parser, arguments.shell))
    return 0, None


def _complete_files(parser: argparse.ArgumentParser) -> None:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _complete_files(command)
        elif getattr(action.type, "__name__", "") in ("Path", "location"):
            action.complete = shtab.FILE  # type: ignore[attr-defined]

"""The list of commands. Each has its flags in the module of its name, under `commands`."""

import argparse
import importlib
from collections.abc import Sequence
from types import ModuleType

from phosdia import __version__
from phosdia.cli.flags import command

_PURPOSES = {
    "run": "search DIA runs, then localise, quantify and test their sites",
    "stats": "test sites, and find their kinases, pathways and motifs",
    "plot": "draw a site's quantities, chromatograms and spectrum",
    "view": "open the web console on a folder of results",
    "export": "write results for Skyline, PTM-SEA or DIA-NN",
    "demo": "simulate a small cohort, analyse it, and compare with the truth",
    "predict": "predict a library for a table of peptides",
    "library": "build, convert, merge or compare libraries",
    "train": "fine-tune the models on measured spectra, or train new ones",
    "evaluate": "compare a model with measured spectra",
    "models": "list the models in a store",
    "cache": "show or clear the libraries that are kept for later jobs",
    "simulate": "simulate all phospho-isomers from spectra of unphosphorylated peptides",
    "localize": "find the phospho-isomer that fits each DDA spectrum best",
    "jobs": "submit jobs to a server, and follow them",
    "serve": "serve one service, or all, over gRPC",
    "completion": "print the script with which a shell completes these commands",
}
_UNLISTED = "task"

_EXIT_CODES = """exit codes:
  0 done, 1 a fault or an outage, 2 bad input, 3 done but some runs failed, 130 interrupted

to begin:
  phosdia demo
  phosdia run --help"""


def command_module(name: str) -> ModuleType:
    return importlib.import_module(f"phosdia.cli.commands.{name}")


def build_parser(words: Sequence[str] | None = None) -> argparse.ArgumentParser:
    """Given the `words` of a command line, only the command that they name is imported and gets its flags."""
    parser = argparse.ArgumentParser(
        prog="phosdia",
        description="DIA phosphoproteomics: runs in, localised and quantified sites out.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"phosdia {__version__}")
    parser.set_defaults(json=False)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    wanted = [*_PURPOSES, _UNLISTED] if words is None else [w for w in words if not w.startswith("-")][:1]
    for name, purpose in _PURPOSES.items():
        if name in wanted:
            module = command_module(name)
            module.add_flags(command(commands, name, purpose, *module.EXAMPLES))
        else:
            command(commands, name, purpose)
    if _UNLISTED in wanted:
        command_module(_UNLISTED).add_flags(commands.add_parser(_UNLISTED))
    return parser

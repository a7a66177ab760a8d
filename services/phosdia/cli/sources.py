"""The flags that say what a library is made of, as messages."""

import argparse
from pathlib import Path

from phosdia.cli.config import read_config
from phosdia.errors import InputError
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client.v1 import settings_pb2
from phosdia_client.v1.common_pb2 import LibraryFormat
from phosdia_client.v1.library_pb2 import LibrarySources

# `.arrow` is our own format, ready to search.
_SUFFIXES = {
    ".tsv": "tsv",
    ".parquet": "parquet",
    ".xls": "spectronaut",
    ".csv": "transitions",
    ".msp": "msp",
    ".sptxt": "sptxt",
    ".mzspeclib.txt": "mzspeclib",
    ".mzspeclib": "mzspeclib",
    ".arrow": "unspecified",
}


def sources_of(arguments: argparse.Namespace) -> LibrarySources:
    return LibrarySources(
        fasta_uris=map(to_uri, arguments.fasta),
        library_uris=map(to_uri, arguments.library),
        peptides_uri=optional_uri(arguments.peptides),
        sites_uri=optional_uri(arguments.sites),
        foreign_fasta_uris=map(to_uri, arguments.foreign),
        irt_kit_uri=optional_uri(arguments.irt_kit),
    )


def source_files(arguments: argparse.Namespace) -> list[Path]:
    tables = filter(None, [arguments.peptides, arguments.sites, arguments.irt_kit])
    return [*arguments.fasta, *arguments.library, *arguments.foreign, *tables]


def settings_of(arguments: argparse.Namespace) -> settings_pb2.Settings:
    settings = read_config(arguments.config)
    if arguments.preset:
        settings.preset = settings_pb2.Preset.Value(f"PRESET_{arguments.preset.upper()}")
    if arguments.model:
        settings.library.model = arguments.model
    if arguments.entrapment and settings.library.entrapment != settings_pb2.ENTRAPMENT_REVERSED:
        settings.library.entrapment = settings_pb2.ENTRAPMENT_PAIRED
    return settings


def format_of(out: Path, asked: str | None) -> "LibraryFormat.ValueType":
    name = asked or next((name for end, name in _SUFFIXES.items() if out.name.lower().endswith(end)), None)
    if name is None:
        raise InputError(
            "BAD_OUTPUT", f"{out} names no format. End it in one of {', '.join(_SUFFIXES)}, or give --format."
        )
    return LibraryFormat.Value(f"LIBRARY_FORMAT_{name.upper()}")

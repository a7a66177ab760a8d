"""The flags that several commands share, as messages."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from phosdia.cli.config import read_config
from phosdia.errors import InputError
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client.v1 import settings_pb2
from phosdia_client.v1.common_pb2 import LibraryFormat
from phosdia_client.v1.coordinator_pb2 import Priority, SubmitJobRequest
from phosdia_client.v1.library_pb2 import LibrarySources
from phosdia_client.v1.statistics_pb2 import Annotations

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
# The flags that set the library setting of their own name, and those that set a min_ and a max_.
_SPACE_SETTINGS = (
    "digest_fasta",
    "site_modification",
    "enzyme",
    "missed_cleavages",
    "fixed_modifications",
    "variable_modifications",
    "max_variable_modifications",
)
_SPACE_RANGES = {"length": "length", "charges": "charge", "phosphates": "phosphates"}


def sources_of(arguments: argparse.Namespace) -> LibrarySources:
    return LibrarySources(
        fasta_uris=map(to_uri, arguments.fasta),
        contaminant_fasta_uris=map(to_uri, arguments.contaminants),
        library_uris=map(to_uri, arguments.library),
        peptides_uri=optional_uri(arguments.peptides),
        sites_uri=optional_uri(arguments.sites),
        foreign_fasta_uris=map(to_uri, arguments.foreign),
        irt_kit_uri=optional_uri(arguments.irt_kit),
    )


def source_files(arguments: argparse.Namespace) -> list[Path]:
    tables = filter(None, [arguments.peptides, arguments.sites, arguments.irt_kit])
    return [*arguments.fasta, *arguments.contaminants, *arguments.library, *arguments.foreign, *tables]


def settings_of(arguments: argparse.Namespace) -> settings_pb2.Settings:
    settings = read_config(arguments.config)
    if arguments.preset:
        settings.preset = settings_pb2.Preset.Value(f"PRESET_{arguments.preset.upper()}")
    if arguments.model:
        settings.library.model = arguments.model
    for name in _SPACE_SETTINGS:
        if (value := getattr(arguments, name)) is not None:
            setattr(settings.library, name, value)
    for flag, name in _SPACE_RANGES.items():
        for end, value in zip(("min", "max"), getattr(arguments, flag) or ()):
            setattr(settings.library, f"{end}_{name}", value)
    if arguments.entrapment and settings.library.entrapment != settings_pb2.ENTRAPMENT_REVERSED:
        settings.library.entrapment = settings_pb2.ENTRAPMENT_PAIRED
    return settings


def annotations_of(arguments: argparse.Namespace, settings: settings_pb2.Settings) -> Annotations:
    """Also puts the other flags of the analysis into `settings`."""
    for name in ("formula", "min_fold_change"):
        if (value := getattr(arguments, name)) is not None:
            setattr(settings.statistics, name, value)
    if arguments.normalise_on:
        from phosdia.formats.standards import named_standards

        settings.statistics.normalise_on[:] = named_standards(arguments.normalise_on)
    if arguments.contrast:
        settings.statistics.contrasts[:] = arguments.contrast
    return Annotations(
        kinase_uris=map(to_uri, arguments.kinases),
        gene_set_uris=map(to_uri, arguments.gene_sets),
        proteins_uri=optional_uri(arguments.proteins),
        protein_design_uri=optional_uri(arguments.protein_design),
    )


def job_request(arguments: argparse.Namespace, runs: Iterable[Path]) -> SubmitJobRequest:
    settings = settings_of(arguments)
    if arguments.passes:
        settings.search.passes = arguments.passes
    return SubmitJobRequest(
        run_uris=map(to_uri, runs),
        sources=sources_of(arguments),
        design_uri=optional_uri(arguments.design),
        annotations=annotations_of(arguments, settings),
        settings=settings,
        threads=getattr(arguments, "threads", 0),
    )


def queued_job_request(arguments: argparse.Namespace, runs: Iterable[Path]) -> SubmitJobRequest:
    request = job_request(arguments, runs)
    request.title, request.priority = (
        arguments.title,
        Priority.Value(f"PRIORITY_{arguments.priority.upper()}"),
    )
    return request


def format_of(out: Path, asked: str | None) -> "LibraryFormat.ValueType":
    name = asked or next((name for end, name in _SUFFIXES.items() if out.name.lower().endswith(end)), None)
    if name is None:
        raise InputError(
            "BAD_OUTPUT", f"{out} names no format. End it in one of {', '.join(_SUFFIXES)}, or give --format."
        )
    return LibraryFormat.Value(f"LIBRARY_FORMAT_{name.upper()}")

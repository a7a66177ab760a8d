"""The flags that several commands share."""

import argparse
from pathlib import Path
from typing import Any

SERVICES = ("prediction", "simulation", "library", "search", "statistics", "coordinator")
USUAL_SERVER = "127.0.0.1:50051"


def location(text: str) -> Path:
    """A path, or s3://bucket/key."""
    if not text.startswith("s3://"):
        return Path(text)
    from phosdia.errors import InputError
    from phosdia.runtime import uris

    try:
        return uris.location(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


REPEATABLE: dict[str, Any] = {"type": location, "action": "append", "default": [], "metavar": "FILE"}
SINGLE: dict[str, Any] = {"type": location, "metavar": "FILE"}
LOCAL: dict[str, Any] = {"type": Path, "metavar": "FILE"}


def amount(text: str) -> float:
    if not 0 <= (value := float(text)) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of zero or more")
    return value


def command(
    commands: Any, name: str, purpose: str, *examples: str, within: str = ""
) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        description=purpose[0].upper() + purpose[1:] + ".",
        epilog="examples:\n"
        + "\n".join(f"  phosdia {within}{name} {example}".rstrip() for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def positive(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) < 2**31:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def whole(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**31:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of zero or more")
    return int(text)


def span(text: str) -> tuple[int, int]:
    """The least and the most, as in 2-4. One number is both."""
    least, dash, most = text.partition("-")
    try:
        return whole(least.strip()), whole(most.strip() if dash else least.strip())
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor a range like 2-4") from None


def add_placement(parser: argparse.ArgumentParser, default_store: str) -> None:
    parser.add_argument("--threads", type=positive, default=0, metavar="N", help="default: all cores")
    add_store(parser, default_store)


def add_store(parser: argparse.ArgumentParser, default: str | None) -> None:
    where = parser.add_mutually_exclusive_group(required=default is None)
    purpose = "where finished steps and tuned models are kept: a folder or s3://bucket/prefix"
    where.add_argument(
        "--store", type=location, metavar="DIR", help=f"{purpose}; default: {default}" if default else purpose
    )
    where.add_argument("--server", metavar="HOST:PORT", help="use a running `phosdia serve`")
    add_upload(parser)
    add_json(parser)


def add_upload(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--upload", action="store_true", help="send the input files to a server that cannot see them"
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json",
        action="store_true",
        help="print the result or the error as JSON, and all else on standard error",
    )


def add_runs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs",
        nargs="+",
        type=location,
        metavar="RUN",
        help="mzML or mzXML, gzipped or not; Thermo .raw; or a timsTOF's .d folder, zipped or not",
    )


def add_job(parser: argparse.ArgumentParser) -> None:
    """All that describes a job but its runs."""
    add_sources(parser)
    parser.add_argument(
        "--passes", type=positive, metavar="N",
        help="1 searches the library as it is; 2, the default, fine-tunes, focuses it and searches again",
    )  # fmt: skip
    add_analysis(parser)


def add_dry_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dry-run", action="store_true", help="check the job, print its plan and cost, and stop"
    )


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        default="",
        metavar="NAME",
        help="default, fast, or a model from `phosdia train` as NAME or NAME@2",
    )


def add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--design", **SINGLE, help="SDRF, or a table with the columns run and condition")
    parser.add_argument(
        "--formula",
        metavar="'~ A * B + C'",
        help="the model, over the design's columns; default: its conditions",
    )
    parser.add_argument(
        "--contrast", action="append", default=[], metavar="'B vs A'",
        help="what to compare: two groups, or a sum such as '(A + B)/2 - C' (repeatable)",
    )  # fmt: skip
    parser.add_argument(
        "--min-fold-change", type=amount, metavar="X", help="test for changes beyond this ratio, such as 1.5"
    )
    parser.add_argument(
        "--normalise-on", action="append", default=[], metavar="NAMES",
        help="proteins, genes or peptides that are equal in all samples: A,B or a FASTA or list of them (repeatable)",
    )  # fmt: skip
    parser.add_argument(
        "--kinases", **REPEATABLE,
        help="a table of kinases and their sites, the Kinase Library's matrices or PTMsigDB (repeatable)",
    )  # fmt: skip
    parser.add_argument("--gene-sets", **REPEATABLE, help="pathways as GMT (repeatable)")
    parser.add_argument("--proteins", **SINGLE, help="protein quantities to adjust the sites for")
    parser.add_argument("--protein-design", **SINGLE, help="their design, if their runs have other names")


def add_sources(parser: argparse.ArgumentParser, with_libraries: bool = True) -> None:
    parser.add_argument(
        "--fasta",
        **REPEATABLE,
        help="proteins to digest; beside a library they only name the sites (repeatable)",
    )
    if with_libraries:
        parser.add_argument(
            "--library", **REPEATABLE, help="a library or search result of any tool (repeatable)"
        )
    parser.add_argument(
        "--contaminants", **REPEATABLE,
        help="a FASTA of proteins to search and flag, but keep out of normalisation and tests (repeatable)",
    )  # fmt: skip
    parser.add_argument("--peptides", **SINGLE, help="a table of peptides to predict")
    parser.add_argument(
        "--sites", **SINGLE, help="a table of sites; only the FASTA's peptides with one are predicted"
    )
    parser.add_argument("--irt-kit", **SINGLE, help="a table of peptides and their iRT, which sets the scale")
    parser.add_argument(
        "--entrapment", action="store_true", help="add paired entrapments, to measure the error rate"
    )
    parser.add_argument(
        "--foreign", **REPEATABLE, help="a FASTA of an absent species, as entrapments (repeatable)"
    )
    parser.add_argument(
        "--preset", choices=["phospho", "proteome", "glygly", "acetyl"], help="default: phospho"
    )
    add_site_modification(parser)
    add_search_space(parser)
    parser.add_argument("--config", **LOCAL, help="settings as YAML; flags override it")
    add_model(parser)


def add_site_modification(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--site-modification", metavar="NAME@RESIDUES",
        help="what is localised, and where it can sit, such as Methyl@KR or GG@K; default: Phospho@STY",
    )  # fmt: skip


def add_search_space(parser: argparse.ArgumentParser) -> None:
    space = parser.add_argument_group("search space", "The defaults depend on the preset and the sources.")
    space.add_argument(
        "--digest-fasta", action="store_true", default=None,
        help="search the whole FASTA, though --sites or --library is given; a screen then favours the listed sites",
    )  # fmt: skip
    space.add_argument("--enzyme", metavar="NAME", help="such as trypsin, trypsin/p or lys-c")
    space.add_argument("--missed-cleavages", type=whole, metavar="N", help="the most in a peptide")
    space.add_argument("--length", type=span, metavar="7-35", help="of a peptide, in residues")
    space.add_argument("--charges", type=span, metavar="2-4", help="of a precursor")
    space.add_argument(
        "--modified-sites",
        "--phosphates",
        dest="phosphates",
        type=span,
        metavar="0-3",
        help="copies of the site modification on a peptide",
    )
    space.add_argument("--fixed-modifications", metavar="LIST", help="such as Carbamidomethyl@C; '' for none")
    space.add_argument(
        "--variable-modifications", metavar="LIST",
        help="such as 'Oxidation@M, Acetyl@^', where ^ is the protein's N-terminus; '' for none",
    )  # fmt: skip
    space.add_argument(
        "--max-variable-modifications", type=whole, metavar="N", help="the site modification aside"
    )


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=["tsv", "parquet", "spectronaut", "openswath", "transitions", "msp", "sptxt", "mzspeclib"],
        help="default: by the name's ending; tsv has DIA-NN's columns",
    )  # fmt: skip


def add_spectrum_flags(parser: argparse.ArgumentParser, identifications: str) -> None:
    parser.add_argument(
        "--identifications",
        type=Path,
        metavar="FILE",
        help=f"msms.txt, pepXML, PEPREC or a plain table: {identifications}",
    )
    parser.add_argument(
        "--tolerance-mz",
        type=float,
        default=0,
        metavar="X",
        help="for fragments; default: 0.05, or 0.5 for an ion trap's",
    )
    add_site_modification(parser)
    add_store(parser, "a temporary folder")

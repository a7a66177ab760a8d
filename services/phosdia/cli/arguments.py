"""The commands and their flags. Each command is carried out by the module of its name."""

import argparse
from pathlib import Path
from typing import Any

from phosdia import __version__
from phosdia.cli.flags import (
    LOCAL,
    REPEATABLE,
    add_analysis,
    add_dry_run,
    add_job,
    add_model,
    add_placement,
    add_runs,
    add_sources,
    add_store,
    command,
    location,
    positive,
)
from phosdia.cli.server_arguments import add_jobs, add_serve, add_task

_EXIT_CODES = """exit codes:
  0 done, 1 a fault or an outage, 2 bad input, 3 done but some runs failed, 130 interrupted

to begin:
  phosdia demo
  phosdia run --help"""


def build_parser() -> argparse.ArgumentParser:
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
    for add in (
        _run,
        _stats,
        _demo,
        _predict,
        _library,
        _train,
        _evaluate,
        _models,
        _simulate,
        _localize,
        add_jobs,
        add_serve,
        _completion,
        add_task,
    ):
        add(commands)
    return parser


def _run(commands: Any) -> None:
    parser = command(
        commands,
        "run",
        "search DIA runs, then localise, quantify and test their sites",
        "*.mzML --library library.tsv --fasta human.fasta --design design.tsv --out results",
        "run.mzML --preset proteome --fasta yeast.fasta --out results",
    )
    add_runs(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_job(parser)
    add_dry_run(parser)
    add_placement(parser, "OUT/store")


def _stats(commands: Any) -> None:
    parser = command(
        commands,
        "stats",
        "test sites, and find their kinases, pathways and motifs",
        "results --kinases Kinase_Substrate_Dataset.gz --gene-sets reactome.gmt --out analysis",
        "spectronaut.tsv --design design.tsv --fasta human.fasta --contrast 'EGF vs control' --out analysis",
    )
    parser.add_argument(
        "quantities",
        type=location,
        metavar="QUANTITIES",
        help="a job's --out folder, a Spectronaut or DIA-NN report, or a matrix",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_analysis(parser)
    parser.add_argument(
        "--fasta", **REPEATABLE, help="proteins to place another tool's peptides on (repeatable)"
    )
    parser.add_argument("--method", choices=["moderated", "anova"], help="default: moderated")
    parser.add_argument("--min-site-probability", type=float, metavar="X", help="default: 0.75, or the job's")
    parser.add_argument(
        "--site-scope",
        choices=["run", "condition", "cohort"],
        help="where a site must reach it; default: run",
    )
    parser.add_argument(
        "--fold-changes", action="store_true", help="the matrix holds log2 fold changes: score kinases only"
    )
    parser.add_argument("--config", **LOCAL, help="settings as YAML; flags override it")
    add_store(parser, "a temporary folder")


def _add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=["tsv", "parquet", "spectronaut", "openswath", "transitions", "msp", "sptxt", "mzspeclib"],
        help="default: by the name's ending; tsv has DIA-NN's columns",
    )  # fmt: skip


def _library(commands: Any) -> None:
    purpose = "build, convert, merge or compare libraries"
    actions = command(commands, "library", purpose, "build --help").add_subparsers(
        dest="action", required=True, metavar="ACTION"
    )
    examples = {
        "build": (
            "predict a library, or learn one from DIA runs",
            "--fasta human.fasta --sites sites.tsv --out library.arrow",
            "runs/*.mzML --fasta human.fasta --out measured.tsv",
        ),
        "convert": ("write a library or search result in another format", "library.dlib library.tsv"),
        "merge": ("join libraries on one retention scale", "measured.tsv predicted.parquet --out hybrid.tsv"),
        "compare": (
            "search one run with several library settings",
            "run.mzML --fasta yeast.fasta --vary max_charge=2,4 --out comparison.tsv",
        ),
    }
    build, convert, merge, compare = parsers = [
        command(actions, name, *texts, within="library ") for name, texts in examples.items()
    ]
    build.add_argument(
        "runs", nargs="*", type=location, metavar="RUN", help="keep what these runs hold, as measured"
    )
    build.add_argument(
        "--dry-run", action="store_true", help="print the size and the cost, and build nothing"
    )
    convert.add_argument("library", nargs=1, type=location, metavar="IN")
    convert.add_argument("out", type=Path, metavar="OUT")
    merge.add_argument("library", nargs="+", type=location, metavar="IN")
    compare.add_argument("runs", nargs=1, type=location, metavar="RUN")
    compare.add_argument(
        "--vary", action="append", metavar="KEY=A,B",
        help="a library setting and its values (repeatable); default: m/z range, length, charge and phosphates",
    )  # fmt: skip
    for parser in parsers:
        if parser is not convert:
            parser.add_argument("--out", type=Path, required=True, metavar="FILE")
        if parser is not compare:
            _add_format(parser)
        add_sources(parser, with_libraries=parser in (build, compare))
        add_placement(parser, "a temporary folder")


def _demo(commands: Any) -> None:
    parser = command(
        commands,
        "demo",
        "simulate a small cohort, analyse it, and compare with the truth",
        "",
        "--out my_demo",
    )
    parser.add_argument("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    add_placement(parser, "OUT/store")


def _predict(commands: Any) -> None:
    parser = command(
        commands, "predict", "predict a library for a table of peptides", "peptides.csv --out library.tsv"
    )
    parser.add_argument(
        "peptides", type=location, metavar="PEPTIDES", help="a table with the columns peptide and charge"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the library, such as library.tsv"
    )
    _add_format(parser)
    parser.add_argument(
        "--fragments", type=positive, default=25, metavar="N", help="for each precursor; default: 25"
    )
    add_model(parser)
    add_placement(parser, "a temporary folder")


def _train(commands: Any) -> None:
    parser = command(
        commands,
        "train",
        "fine-tune the models on measured spectra, or train new ones",
        "results --name orbitrap --store store",
        "etd_library.tsv --name etd --fragmentation ETD --architecture paper --store store",
        "runs/*.mzML --scoring library.tsv --name our_instrument --store store",
    )
    parser.add_argument(
        "data",
        nargs="+",
        type=location,
        metavar="DATA",
        help="a measured library, a search result, or a job's --out folder",
    )
    parser.add_argument("--name", required=True, help="the model is stored as the next version of this name")
    parser.add_argument(
        "--scoring", type=location, metavar="LIBRARY",
        help="train DreamDIA's network instead, by searching the DATA, which are then DIA runs, with this library",
    )  # fmt: skip
    parser.add_argument(
        "--fragmentation", type=str.upper, choices=["HCD", "CID", "MSA", "ETD"], help="default: the base's"
    )
    parser.add_argument(
        "--epochs", type=positive, default=0, metavar="N", help="default: 5, or 40 from scratch"
    )
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--base",
        default="",
        metavar="MODEL",
        help="the model to fine-tune: default, fast, or one in the store",
    )
    start.add_argument(
        "--architecture", choices=["default", "fast", "paper", "bilstm", "transformer", "cnn-transformer"],
        help="train new networks of this kind from scratch",
    )  # fmt: skip
    for name, what in (
        ("width", "the Transformer's width"),
        ("depth", "its layers"),
        ("ensemble", "iRT networks to average"),
    ):
        parser.add_argument(
            f"--{name}", type=positive, default=0, metavar="N", help=f"with --architecture: {what}"
        )
    add_store(parser, None)


def _evaluate(commands: Any) -> None:
    parser = command(
        commands, "evaluate", "compare a model with measured spectra", "library.tsv --out evaluation"
    )
    parser.add_argument(
        "data",
        type=location,
        metavar="DATA",
        help="a measured library, a search result, or a job's --out folder",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the tables and plots"
    )
    add_model(parser)
    add_store(parser, "a temporary folder")


def _models(commands: Any) -> None:
    add_store(command(commands, "models", "list the models in a store", "--store store"), None)


def _add_spectrum_flags(parser: argparse.ArgumentParser, identifications: str) -> None:
    parser.add_argument(
        "--identifications",
        type=Path,
        metavar="FILE",
        help=f"msms.txt, PEPREC or a plain table: {identifications}",
    )
    parser.add_argument(
        "--tolerance-mz", type=float, default=0.05, metavar="X", help="for fragments; default: 0.05"
    )
    add_store(parser, "a temporary folder")


def _simulate(commands: Any) -> None:
    parser = command(
        commands,
        "simulate",
        "simulate all phospho-isomers from spectra of unphosphorylated peptides",
        "dephosphorylated.mgf --identifications msms.txt --out simulated",
        "library.tsv --max-phosphates 2 --fit phospho_library.tsv --out simulated",
    )
    parser.add_argument("sources", nargs="+", type=Path, metavar="SOURCE", help="MGF, mzML, or a library")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the libraries")
    parser.add_argument("--max-phosphates", type=positive, default=1, metavar="N", help="default: 1")
    parser.add_argument(
        "--loss-ratio", type=float, metavar="X", help="the height of an ion less H3PO4; default: 1"
    )
    parser.add_argument(
        "--intact-ratio",
        type=float,
        metavar="X",
        help="the height of one that keeps its pS or pT; default: 0.1",
    )
    parser.add_argument("--fit", type=Path, metavar="FILE", help="fit both ratios to this measured library")
    parser.add_argument("--etd", action="store_true", help="c and z ions, which keep their phosphates")
    _add_spectrum_flags(parser, "each spectrum's peptide")


def _localize(commands: Any) -> None:
    parser = command(
        commands,
        "localize",
        "find the phospho-isomer that fits each DDA spectrum best",
        "run.mgf --library simulated/library.sptxt --out matches.tsv",
        "run.mgf --identifications msms.txt --out matches.tsv",
    )
    parser.add_argument("spectra", nargs="+", type=Path, metavar="SPECTRA", help="MGF or mzML")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="a TSV with a row for each spectrum"
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--library", type=Path, metavar="FILE", help="of all isomers; default: predicted")
    source.add_argument(
        "--fasta",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="predict its isomers (repeatable)",
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="library settings for the prediction, as YAML"
    )
    parser.add_argument("--precursor-ppm", type=float, default=20, metavar="X", help="default: 20")
    _add_spectrum_flags(parser, "re-localise these")


def _completion(commands: Any) -> None:
    parser = command(
        commands,
        "completion",
        "print the script with which a shell completes these commands",
        "bash > ~/.local/share/bash-completion/completions/phosdia",
    )
    parser.add_argument("shell", choices=["bash", "zsh", "tcsh"])

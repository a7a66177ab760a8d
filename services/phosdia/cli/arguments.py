"""The commands and their flags. Each command is carried out by the module of its name."""

import argparse
from pathlib import Path
from typing import Any

from phosdia import __version__

SERVICES = ("prediction", "simulation", "library", "search", "statistics", "coordinator")
_REPEATABLE: dict[str, Any] = {"type": Path, "action": "append", "default": [], "metavar": "FILE"}
_SINGLE: dict[str, Any] = {"type": Path, "metavar": "FILE"}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="phosdia",
        description="DIA phosphoproteomics: runs in, localised and quantified sites out.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"phosdia {__version__}")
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
        _serve,
    ):
        add(commands)
    return parser


def _command(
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


def _positive(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) < 2**31:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def _add_placement(parser: argparse.ArgumentParser, default_store: str) -> None:
    parser.add_argument("--threads", type=_positive, default=0, metavar="N", help="default: all cores")
    _add_store(parser, default_store)


def _add_store(parser: argparse.ArgumentParser, default: str | None) -> None:
    where = parser.add_mutually_exclusive_group(required=default is None)
    purpose = "where finished steps and tuned models are kept"
    where.add_argument(
        "--store", type=Path, metavar="DIR", help=f"{purpose}; default: {default}" if default else purpose
    )
    where.add_argument(
        "--server", metavar="HOST:PORT", help="use a running `phosdia serve` that sees the same files"
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        default="",
        metavar="NAME",
        help="default, fast, or a model from `phosdia train` as NAME or NAME@2",
    )


def _run(commands: Any) -> None:
    parser = _command(
        commands,
        "run",
        "search DIA runs, then localise, quantify and test their sites",
        "*.mzML --library library.tsv --fasta human.fasta --design design.tsv --out results",
        "run.mzML --preset proteome --fasta yeast.fasta --out results",
    )
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="mzML or mzXML, gzipped or not")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    _add_analysis(parser)
    parser.add_argument(
        "--passes", type=_positive, metavar="N",
        help="1 searches the library as it is; 2, the default, fine-tunes, focuses it and searches again",
    )  # fmt: skip
    _add_sources(parser)
    _add_placement(parser, "OUT/store")


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--design", **_SINGLE, help="SDRF, or a table with the columns run and condition")
    parser.add_argument(
        "--contrast", action="append", default=[], metavar="'B vs A'", help="what to compare (repeatable)"
    )
    parser.add_argument("--kinases", **_REPEATABLE, help="a table of kinases and their sites (repeatable)")
    parser.add_argument("--gene-sets", **_REPEATABLE, help="pathways as GMT (repeatable)")
    parser.add_argument("--proteins", **_SINGLE, help="protein quantities to adjust the sites for")
    parser.add_argument("--protein-design", **_SINGLE, help="their design, if their runs have other names")


def _stats(commands: Any) -> None:
    parser = _command(
        commands,
        "stats",
        "test sites, and find their kinases, pathways and motifs",
        "results --kinases Kinase_Substrate_Dataset.gz --gene-sets reactome.gmt --out analysis",
        "spectronaut.tsv --design design.tsv --fasta human.fasta --contrast 'EGF vs control' --out analysis",
    )
    parser.add_argument(
        "quantities",
        type=Path,
        metavar="QUANTITIES",
        help="a job's --out folder, a Spectronaut or DIA-NN report, or a matrix",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    _add_analysis(parser)
    parser.add_argument(
        "--fasta", **_REPEATABLE, help="proteins to place another tool's peptides on (repeatable)"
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
    parser.add_argument("--config", **_SINGLE, help="settings as YAML; flags override it")
    _add_store(parser, "a temporary folder")


def _add_sources(parser: argparse.ArgumentParser, with_libraries: bool = True) -> None:
    parser.add_argument(
        "--fasta",
        **_REPEATABLE,
        help="proteins to digest; beside a library they only name the sites (repeatable)",
    )
    if with_libraries:
        parser.add_argument(
            "--library", **_REPEATABLE, help="a library or search result of any tool (repeatable)"
        )
    parser.add_argument("--peptides", **_SINGLE, help="a table of peptides to predict")
    parser.add_argument(
        "--sites", **_SINGLE, help="a table of sites; only the FASTA's peptides with one are predicted"
    )
    parser.add_argument(
        "--irt-kit", **_SINGLE, help="a table of peptides and their iRT, which sets the scale"
    )
    parser.add_argument(
        "--entrapment", action="store_true", help="add paired entrapments, to measure the error rate"
    )
    parser.add_argument(
        "--foreign", **_REPEATABLE, help="a FASTA of an absent species, as entrapments (repeatable)"
    )
    parser.add_argument("--preset", choices=["phospho", "proteome"], help="default: phospho")
    parser.add_argument("--config", **_SINGLE, help="settings as YAML; flags override it")
    _add_model(parser)


def _add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=["tsv", "parquet", "spectronaut", "openswath", "transitions", "msp", "sptxt", "mzspeclib"],
        help="default: by the name's ending; tsv has DIA-NN's columns",
    )  # fmt: skip


def _library(commands: Any) -> None:
    purpose = "build, convert, merge or compare libraries"
    actions = _command(commands, "library", purpose, "build --help").add_subparsers(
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
        _command(actions, name, *texts, within="library ") for name, texts in examples.items()
    ]
    build.add_argument(
        "runs", nargs="*", type=Path, metavar="RUN", help="keep what these runs hold, as measured"
    )
    build.add_argument(
        "--dry-run", action="store_true", help="print the size and the cost, and build nothing"
    )
    convert.add_argument("library", nargs=1, type=Path, metavar="IN")
    convert.add_argument("out", type=Path, metavar="OUT")
    merge.add_argument("library", nargs="+", type=Path, metavar="IN")
    compare.add_argument("runs", nargs=1, type=Path, metavar="RUN")
    compare.add_argument(
        "--vary", action="append", metavar="KEY=A,B",
        help="a library setting and its values (repeatable); default: m/z range, length, charge and phosphates",
    )  # fmt: skip
    for parser in parsers:
        if parser is not convert:
            parser.add_argument("--out", type=Path, required=True, metavar="FILE")
        if parser is not compare:
            _add_format(parser)
        _add_sources(parser, with_libraries=parser in (build, compare))
        _add_placement(parser, "a temporary folder")


def _demo(commands: Any) -> None:
    parser = _command(
        commands,
        "demo",
        "simulate a small cohort, analyse it, and compare with the truth",
        "",
        "--out my_demo",
    )
    parser.add_argument("--out", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    _add_placement(parser, "OUT/store")


def _predict(commands: Any) -> None:
    parser = _command(
        commands, "predict", "predict a library for a table of peptides", "peptides.csv --out library.tsv"
    )
    parser.add_argument(
        "peptides", type=Path, metavar="PEPTIDES", help="a table with the columns peptide and charge"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the library, such as library.tsv"
    )
    _add_format(parser)
    parser.add_argument(
        "--fragments", type=_positive, default=25, metavar="N", help="for each precursor; default: 25"
    )
    _add_model(parser)
    _add_placement(parser, "a temporary folder")


def _train(commands: Any) -> None:
    parser = _command(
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
        type=Path,
        metavar="DATA",
        help="a measured library, a search result, or a job's --out folder",
    )
    parser.add_argument("--name", required=True, help="the model is stored as the next version of this name")
    parser.add_argument(
        "--scoring", type=Path, metavar="LIBRARY",
        help="train DreamDIA's network instead, by searching the DATA, which are then DIA runs, with this library",
    )  # fmt: skip
    parser.add_argument(
        "--fragmentation", type=str.upper, choices=["HCD", "CID", "MSA", "ETD"], help="default: the base's"
    )
    parser.add_argument(
        "--epochs", type=_positive, default=0, metavar="N", help="default: 5, or 40 from scratch"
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
            f"--{name}", type=_positive, default=0, metavar="N", help=f"with --architecture: {what}"
        )
    _add_store(parser, None)


def _evaluate(commands: Any) -> None:
    parser = _command(
        commands, "evaluate", "compare a model with measured spectra", "library.tsv --out evaluation"
    )
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="a measured library, a search result, or a job's --out folder"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the tables and plots"
    )
    _add_model(parser)
    _add_store(parser, "a temporary folder")


def _models(commands: Any) -> None:
    _add_store(_command(commands, "models", "list the models in a store", "--store store"), None)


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
    _add_store(parser, "a temporary folder")


def _simulate(commands: Any) -> None:
    parser = _command(
        commands,
        "simulate",
        "simulate all phospho-isomers from spectra of unphosphorylated peptides",
        "dephosphorylated.mgf --identifications msms.txt --out simulated",
        "library.tsv --max-phosphates 2 --fit phospho_library.tsv --out simulated",
    )
    parser.add_argument("sources", nargs="+", type=Path, metavar="SOURCE", help="MGF, mzML, or a library")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the libraries")
    parser.add_argument("--max-phosphates", type=_positive, default=1, metavar="N", help="default: 1")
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
    parser = _command(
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


def _serve(commands: Any) -> None:
    parser = _command(
        commands,
        "serve",
        "serve one service, or all, over gRPC",
        "all --store /data/store",
        "library --store /data/store --listen 127.0.0.1:50052 --peer prediction=127.0.0.1:50053",
    )
    parser.add_argument("service", choices=[*SERVICES, "all"])
    parser.add_argument("--store", type=Path, required=True, metavar="DIR", help="shared by all services")
    parser.add_argument(
        "--listen", default="127.0.0.1:50051", metavar="HOST:PORT", help="default: %(default)s"
    )
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="SERVICE=HOST:PORT",
        help="where another service is (repeatable)",
    )
    parser.add_argument(
        "--triton", metavar="HOST:PORT", help="predict on this Triton server, not in this process"
    )
    parser.add_argument(
        "--no-authentication", action="store_true",
        help="allow an address that others can reach; whoever does can read all files that this user can",
    )  # fmt: skip

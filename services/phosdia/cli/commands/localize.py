"""`phosdia localize`."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from phosdia.cli.config import read_config
from phosdia.cli.connection import Connection, connect
from phosdia.cli.display import show_notes
from phosdia.cli.flags import add_spectrum_flags
from phosdia.cli.main import Ending
from phosdia.cli.outputs import refuse_to_overwrite
from phosdia.errors import InputError
from phosdia.formats.identifications import read_identifications
from phosdia.runtime.settings import chosen_site_modification
from phosdia.runtime.uris import optional_uri, to_uri
from phosdia_client.v1.library_pb2 import BuildLibraryRequest, BuildLibraryResponse, LibrarySources
from phosdia_client.v1.settings_pb2 import LibrarySettings, Settings
from phosdia_client.v1.simulation_pb2 import LocalizeSpectraRequest, LocalizeSpectraResponse

EXAMPLES = (
    "run.mgf --library simulated/library.sptxt --out matches.tsv",
    "run.mgf --identifications msms.txt --out matches.tsv",
    "run.mzML --identifications run.pep.xml --site-modification GG@K --out matches.tsv",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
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
    add_spectrum_flags(parser, "re-localise these")


def execute(arguments: argparse.Namespace) -> Ending:
    has_source = arguments.library or arguments.fasta or arguments.identifications
    in_spectra = None if has_source else _peptides_in_spectra(arguments.spectra)
    settings = read_config(arguments.config)
    if arguments.site_modification:
        settings.library.site_modification = arguments.site_modification
    inputs = [*arguments.spectra, *filter(None, [arguments.library, arguments.identifications])]
    refuse_to_overwrite([arguments.out], inputs)
    with connect(arguments, ["simulation", "library", "prediction"]) as connection:
        request = LocalizeSpectraRequest(
            spectra_uris=map(to_uri, arguments.spectra),
            library_uri=optional_uri(arguments.library)
            or _predict_isomers(connection, arguments, settings, in_spectra),
            identifications_uri=optional_uri(arguments.identifications),
            tolerance_mz=arguments.tolerance_mz,
            precursor_ppm=arguments.precursor_ppm,
            site_modification=chosen_site_modification(settings),
            peptides_in_spectra=in_spectra is not None,
        )
        result = connection.run(request, LocalizeSpectraResponse)
        connection.fetch(result.matches_uri, arguments.out)
    show_notes(result.provenance.notes)
    print(
        f"{result.matched:,} spectra matched, {result.accepted:,} accepted "
        f"and {result.localised:,} localised; see {arguments.out}"
    )
    return 0, result


def _peptides_in_spectra(paths: list[Path]) -> pd.DataFrame:
    """Those of the MGF files' SEQ lines."""
    from phosdia.formats.dda import dda_format, read_dda

    tables = [read_dda(path).table for path in paths if path.is_file() and dda_format(path) == "MGF"]
    if not any((table.peptide != "").any() for table in tables):
        raise InputError(
            "NO_SOURCES", "There is nothing to compare with. Give --library, --fasta or --identifications."
        )
    return pd.concat(tables).query("peptide != ''").assign(proteins="").reset_index(drop=True)


def _predict_isomers(
    connection: Connection, arguments: argparse.Namespace, given: Settings, in_spectra: pd.DataFrame | None
) -> str:
    """A library of the FASTA, or else of the identified peptides."""
    settings = Settings(library=LibrarySettings(fragments=50, max_isomers=512))
    settings.MergeFrom(given)
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    # Beside the output, where a server can see it.
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=arguments.out.parent) as folder:
        sources = LibrarySources(fasta_uris=map(to_uri, arguments.fasta))
        if not arguments.fasta:
            rows = read_identifications(arguments.identifications) if in_spectra is None else in_spectra
            rows[["peptide", "proteins"]].assign(charge=rows.charge.where(rows.charge > 0)).to_parquet(
                Path(folder, "peptides")
            )
            sources.peptides_uri = to_uri(Path(folder, "peptides"))
        request = BuildLibraryRequest(sources=sources, settings=settings)
        library = connection.run(request, BuildLibraryResponse)
    show_notes(library.provenance.notes)
    return library.library_uri

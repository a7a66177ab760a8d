"""The precursors that a job reported, as libraries for Skyline and DIA-NN."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.notation import format_peptides
from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.libraries.blib import write_blib
from phosdia.formats.libraries.diann_parquet import write_diann_parquet
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.library import Library, mobilities_of
from phosdia.formats.protein_names import are_proteotypic
from phosdia.formats.runs.reader import run_name
from phosdia.formats.stored import read_stored_rows, stored_details
from phosdia.runtime.uris import to_path
from phosdia.statistics.report.folder import ResultsFolder

log = logging.getLogger(__name__)

_OF_PEAKS = ["Precursor.Id", "Run", "RT", "RT.Start", "RT.Stop", "IM", "Q.Value"]
_OF_PRECURSORS = [
    *("Modified.Sequence", "Stripped.Sequence", "Precursor.Charge", "Precursor.Mz"),
    *("Protein.Group", "Protein.Ids", "Protein.Names", "Genes", "Global.Q.Value", "PG.Q.Value"),
]
# Each precursor's figures over its runs.
_OVER_RUNS = {"Peptidoform.Q.Value": "min", "PTM.Site.Confidence": "max", "copies": "sum"}


def export_skyline(results: ResultsFolder, out: Path) -> str:
    """Returns what was written, in words."""
    library, best = _reported(results)
    runs = pd.Index(stored_details(results.path / "report.parquet", "report")["runs"])
    entries, unbounded = pd.Index(best["Precursor.Id"]), []

    def peaks() -> Iterator[pd.DataFrame]:
        for part in _report_parts(results, _OF_PEAKS):
            part = part.assign(
                entry=entries.get_indexer(part["Precursor.Id"]), run=runs.get_indexer(part.Run)
            )
            part = part[part.entry >= 0]
            unbounded.append(int(part["RT.Start"].isna().sum()))
            yield part

    # Skyline finds a run's peaks by the name of its file.
    files = {
        run_name(path): path.name
        for path in map(to_path, sorted(results.record.input_hashes))
        if _is_run(path)
    }
    write_blib(
        library,
        out,
        best=best.assign(run=runs.get_indexer(best.Run)),
        peaks=peaks(),
        files=[files.get(run, run) for run in runs],
        fdr=results.record.settings.search.fdr or np.nan,
    )
    if sum(unbounded):
        log.warning(
            "The results hold no bounds for %s. Skyline gets their apexes, and finds the bounds itself.",
            counted(sum(unbounded), "peak"),
        )
    found = f"{counted(best.copies.sum(), 'peak')} in {counted(len(runs), 'run')}"
    return f"{counted(len(library), 'precursor')} with {found}"


def export_diann_library(results: ResultsFolder, out: Path) -> str:
    """Returns what was written, in words."""
    library, best = _reported(results)
    mobility = pd.Series(mobilities_of(library)).fillna(best.IM).fillna(0)
    described = best.assign(
        **{
            "Proteotypic": are_proteotypic(best["Protein.Ids"]).astype(int),
            "Protein.Names": best["Protein.Names"].astype("str").fillna(best["Protein.Group"]),
            "RT": library.precursors.irt,
            "IM": mobility,
            "Q.Value": best["Global.Q.Value"],
            "Peptidoform.Q.Value": np.fmax(best["Peptidoform.Q.Value"], best["Global.Q.Value"]),
            "PTM.Site.Confidence": best["PTM.Site.Confidence"].fillna(1),
            "PG.Q.Value": best["PG.Q.Value"].fillna(1),
        }
    )
    write_diann_parquet(library, described, out)
    return counted(len(library), "precursor")


def _is_run(path: Path) -> bool:
    return (
        path.name.lower().removesuffix(".gz").removesuffix(".zip").endswith((".mzml", ".mzxml", ".raw", ".d"))
    )


def _reported(results: ResultsFolder) -> tuple[Library, pd.DataFrame]:
    """The entries of library.parquet, and row for row each one's best peak, with the figures _OVER_RUNS."""
    for name in ("report.parquet", "library.parquet"):
        if not (results.path / name).is_file():
            cure = "Give the --out of `phosdia run`, with all its files."
            raise InputError(
                "FILE_NOT_FOUND", f"{results.path} has no {name}, which a library is made of. {cure}"
            )
    best = _best_peaks(results)
    if best.empty:
        raise InputError(
            "EMPTY_LIBRARY", f"The job in {results.path} identified nothing, so there is no library."
        )
    library = read_any_library(results.path / "library.parquet")
    ids = format_peptides(library.peptides).to_pandas() + library.precursors.charge.astype("str")
    rows = np.flatnonzero(ids.isin(best.index) & (np.diff(library.fragments.starts) > 0))
    lacking = best.index.difference(ids[rows])
    reason = "library.parquet has no spectrum of theirs"
    if not len(rows):
        raise InputError("BAD_LIBRARY", f"{results.path} has precursors, but {reason}. Restore that file.")
    note_left_out(
        results.path / "report.parquet", len(lacking), "precursor", reason, min(lacking, default="")
    )
    return library.take(rows), best.loc[ids[rows]].rename_axis("Precursor.Id").reset_index()


def _best_peaks(results: ResultsFolder) -> pd.DataFrame:
    """By Precursor.Id: the peak of the lowest q-value, and among equals the most intense."""
    columns = [
        *_OF_PEAKS,
        *_OF_PRECURSORS,
        "Precursor.Quantity",
        "Peptidoform.Q.Value",
        "PTM.Site.Confidence",
    ]
    best = None
    for part in _report_parts(results, columns):
        rows = pd.concat([best, part.assign(copies=1).set_index("Precursor.Id")])
        figures = rows.groupby(level=0).agg(_OVER_RUNS)
        rows = rows.sort_values(["Q.Value", "Precursor.Quantity"], ascending=[True, False], kind="stable")
        best = rows[~rows.index.duplicated()].assign(**figures)
    return best


def _report_parts(results: ResultsFolder, columns: list[str]) -> Iterator[pd.DataFrame]:
    """A column that an earlier release did not write is NaN."""
    for part in read_stored_rows(results.path / "report.parquet", "report", columns):
        yield part.to_pandas().reindex(columns=columns)

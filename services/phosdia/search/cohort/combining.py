"""Combine searched runs: cohort error rates, quantities, sites and proteins."""

import logging
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.library import Library, peptides_of
from phosdia.formats.search_library import entrapment_ratio
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.formats.stored import stored_writer
from phosdia.parallel import Progress, Workers, no_progress
from phosdia.quantification.normalisation import Normalisation
from phosdia.quantification.rollup import Quantities, roll_up
from phosdia.quantification.site_matrix import Cutoff, SitePrecursors
from phosdia.search.cohort.backbones import CohortBackbones
from phosdia.search.cohort.calls import CohortCalls, SearchedRun
from phosdia.search.cohort.entrapment import entrapment_figures
from phosdia.search.cohort.first_pass import write_ranking_and_spectra
from phosdia.search.cohort.proteins import protein_groups
from phosdia.search.cohort.scores import CohortScores
from phosdia.search.cohort.tables import CohortTables

log = logging.getLogger(__name__)

_PROTEIN_KEYS = ["Protein.Group", "Genes"]


@dataclass(frozen=True)
class Rules:
    fdr: float
    normalisation: Normalisation
    pool_sites: bool
    cutoff: Cutoff


def combine_runs(
    searched: Mapping[str, SearchedRun],
    library_path: Path,
    proteins: pd.DataFrame,
    rules: Rules,
    out: Path,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write the cohort's tables into `out`, and return their counts. The order of the runs does not matter."""
    runs = sorted(searched)
    cohort = CohortBackbones.of((searched[run].result for run in runs), library_path, rules.fdr)
    scores, library, firsts, backbones = cohort.scores, cohort.library, cohort.first_rows, cohort.table
    global_q = backbones.global_q.to_numpy()
    described = protein_groups(backbones, scores, proteins, rules.fdr).assign(**{"Global.Q.Value": global_q})

    progress("pooling sites", 0.1)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        calls = CohortCalls([searched[run] for run in runs], backbones, rules.pool_sites, Path(scratch))
        backbone = calls.precursors["backbone"].to_numpy()
        confirmed = library.take(firsts[backbone] + calls.precursors["template"].to_numpy())
        confirmed = confirmed.as_isomers(peptides_of(calls.precursors))
        described = described.take(backbone).reset_index(drop=True)
        tables = CohortTables(confirmed, described, proteins, runs)
        precursors = Quantities(described, runs, np.full((len(described), len(runs)), np.nan, np.float32))
        progress("writing the tables", 0.5)
        called = _write_rows(calls.by_run(rules.normalisation), tables, precursors, out)
        sites = SitePrecursors.of(called, runs, rules.cutoff).sites()

    progress("rolling up", 0.8)
    precursors.values[~(described["PG.Q.Value"] <= rules.fdr)] = np.nan
    with Workers(1) as pool:
        names = calls.precursors["precursor"].to_numpy()
        clear_spectra = pool.submit(
            write_ranking_and_spectra, cohort, [searched[run] for run in runs], names, out
        )
        write_transitions(confirmed, out / "library.parquet")
        write_spreadsheet(sites.table(), out / "sites.tsv")
        for name, top in (("proteins_top3.tsv", 3), ("proteins.tsv", None)):
            groups = roll_up(
                Quantities(described[_PROTEIN_KEYS], runs, precursors.values), _PROTEIN_KEYS, top
            )
            write_spreadsheet(groups.table(), out / name)
    if len(confirmed) and not len(groups.features):
        log.warning(
            "No protein group passed %g%% FDR, which takes at least %.0f.", 100 * rules.fdr, 1 / rules.fdr
        )
    return {
        "precursors": len(confirmed),
        "sites": sites.features.Site.nunique(),
        "protein_groups": len(groups.features),
        "clear_spectra": clear_spectra.result(),
        "entrapment": _entrapment(library, firsts, scores, calls.findings, entrapment_ratio(library_path)),
    }


def _write_rows(
    parts: Iterator[pa.Table], tables: CohortTables, precursors: Quantities, out: Path
) -> Iterator[pa.Table]:
    """Writes the two long tables and fills `precursors`, as it yields the called sites."""
    with (
        stored_writer(out / "report.parquet", "report", runs=precursors.runs) as write_report,
        stored_writer(out / "sites.parquet", "sites", runs=precursors.runs) as write_sites,
    ):
        for calls in parts:
            report, sites = tables.rows(calls)
            write_report(report)
            write_sites(sites)
            precursors.values[calls["precursor"].to_numpy(), calls["run"].to_numpy()] = calls[
                "normalised"
            ].to_numpy()
            yield sites.filter(sites["Is.Called"])


def _entrapment(
    library: Library, firsts: np.ndarray, scores: CohortScores, findings: np.ndarray, size_ratio: float
) -> dict[str, float] | None:
    if not size_ratio:
        return None
    targets = library.precursors.take(firsts)
    names = backbone_fingerprints(library.peptides.take(firsts), targets.charge.to_numpy())
    return entrapment_figures(targets.assign(name=names, score=scores.targets), findings, size_ratio)

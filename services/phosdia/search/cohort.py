"""Combine searched runs: cohort error rates, quantities, sites and proteins."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.chemistry.notation import format_peptides
from phosdia.fdr import best_of_each, q_values
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.library import Library, peptides_of, read_library
from phosdia.formats.search_library import backbone_starts, entrapment_ratio, read_pairs
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.formats.stored import read_stored, write_stored
from phosdia.search.entrapment import entrapment_figures
from phosdia.search.measured_spectra import clearest_of
from phosdia.search.quantities import Normalisation, normalise, precursor_quantities, roll_up
from phosdia.search.site_calls import call_sites
from phosdia.search.sites import SITE_COLUMNS, occupancy_texts, site_quantities, site_table


@dataclass(frozen=True)
class Rules:
    fdr: float
    normalisation: Normalisation
    pool_sites: bool
    min_site_probability: float
    max_flr: float


@dataclass(frozen=True)
class Cohort:
    runs: list[str]
    report: pd.DataFrame
    sites: pd.DataFrame
    site_quantities: pd.DataFrame
    protein_quantities: pd.DataFrame
    library: Library
    spectra: Library
    ranking: pd.DataFrame
    entrapment: dict[str, float] | None


def combine_runs(
    results: Mapping[str, Path],
    library_path: Path,
    proteins: pd.DataFrame,
    rules: Rules,
    first_pass: Mapping[str, Path] | None = None,
) -> Cohort:
    """`results` and `first_pass` have each run's folder by its name. Their order does not matter."""
    runs, fdr = sorted(results), rules.fdr
    pairs, target_scores, decoy_scores = _best_scores([results[run] for run in runs])
    library = read_pairs(library_path, pairs)
    firsts = backbone_starts(library)[: len(pairs)]
    pair_q = _pair_q_values(target_scores, decoy_scores)
    global_q = np.where(target_scores > decoy_scores, pair_q, 1.0)
    ranking = pd.DataFrame({"pair": pairs, "q": pair_q, "score": np.maximum(target_scores, decoy_scores)})

    tables, decoy_calls = [], []
    for number, run in enumerate(runs):
        peaks = read_stored(results[run] / "peaks.parquet", "peaks")
        backbone = np.searchsorted(pairs, peaks["pair"].to_numpy())
        added = {
            "run": np.full(len(backbone), number),
            "backbone": backbone,
            "row": firsts[backbone] + peaks["template"].to_numpy(),
            "is_new": _is_new(peaks, (first_pass or {}).get(run)),
        }
        tables.append(
            pa.table(dict(zip(peaks.column_names, peaks.columns)) | added).filter(global_q[backbone] <= fdr)
        )
        decoy_calls.append(
            read_stored(results[run] / "decoy_calls.parquet", "decoy-calls").to_pandas().assign(run=number)
        )
    peaks, entrapment = pa.concat_tables(tables), None
    if size_ratio := entrapment_ratio(library_path):
        targets = library.take(firsts)
        names = backbone_fingerprints(targets.peptides, targets.precursors.charge.to_numpy())
        findings = peaks.group_by(["run", "backbone"]).aggregate([])["backbone"].to_numpy()
        described = targets.precursors.assign(name=names, score=target_scores)
        entrapment = entrapment_figures(described, np.bincount(findings, minlength=len(pairs)), size_ratio)
        peaks = peaks.filter(described.partner.to_numpy()[peaks["backbone"].to_numpy()] == 0)
    peaks = call_sites(peaks.combine_chunks(), pd.concat(decoy_calls), rules.pool_sites)
    peaks = peaks.append_column("text", format_peptides(peptides_of(peaks)))
    peaks = peaks.sort_by([(name, "ascending") for name in ("run", "text", "charge")]).combine_chunks()

    backbone = peaks["backbone"].to_numpy()
    report = _report(peaks, runs, library, rules.normalisation)
    report.insert(report.columns.get_loc("PEP"), "Global.Q.Value", global_q[backbone])
    protein_q = _protein_q_values(library, target_scores, decoy_scores)[backbone]
    report.insert(
        report.columns.get_loc("PEP") + 1,
        "PG.Q.Value",
        np.where(report["Protein.Group"] == "", np.nan, protein_q),
    )
    sites = site_table(report, peptides_of(peaks), _flat(peaks["site_probabilities"]), proteins)
    return Cohort(
        runs,
        report,
        sites,
        site_quantities(sites, rules.min_site_probability, rules.max_flr),
        roll_up(report[report["PG.Q.Value"] <= fdr], ["Protein.Group", "Genes"], top=3),
        _confirmed_library(peaks, library),
        clearest_of(
            (read_library(results[run] / "spectra.arrow") for run in runs), peaks["precursor"].to_numpy()
        ),
        ranking.sort_values("score", ascending=False, kind="stable"),
        entrapment,
    )


def write_cohort(cohort: Cohort, folder: Path) -> dict[str, Any]:
    """Returns the counts of what was written."""
    write_stored(cohort.report, folder / "report.parquet", "report", runs=cohort.runs)
    write_stored(cohort.sites, folder / "sites.parquet", "sites")
    write_stored(cohort.site_quantities, folder / "site_quantities.parquet", "site-quantities")
    write_stored(cohort.ranking, folder / "ranking.parquet", "ranking")
    write_transitions(cohort.library, folder / "library.parquet")
    write_transitions(cohort.spectra, folder / "spectra.parquet")
    sites = _by_run(cohort.site_quantities, [*SITE_COLUMNS, "Best.Probability"], cohort.runs)
    proteins = _by_run(cohort.protein_quantities, ["Protein.Group", "Genes"], cohort.runs)
    write_spreadsheet(sites, folder / "sites.tsv")
    write_spreadsheet(proteins, folder / "proteins.tsv")
    return {
        "precursors": len(cohort.library),
        "sites": sites.Site.nunique(),
        "protein_groups": len(proteins),
        "clear_spectra": len(cohort.spectra),
        "entrapment": cohort.entrapment,
    }


def _flat(column: pa.ChunkedArray) -> np.ndarray:
    return pc.list_flatten(column).to_numpy()


def _best_scores(results: list[Path]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs that any run scored, and the best score of their target and of their decoy."""
    best = None
    for folder in results:
        winners = read_stored(folder / "winners.parquet", "winners").to_pandas()
        best = pd.concat([best, winners]).groupby(["pair", "decoy"], as_index=False).score.max()
    assert best is not None
    pairs, number = np.unique(best.pair, return_inverse=True)
    scores = np.full((2, len(pairs)), -np.inf)
    scores[best.decoy.to_numpy(int), number] = best.score
    return pairs, scores[0], scores[1]


def _is_new(peaks: pa.Table, first_result: Path | None) -> np.ndarray:
    """False throughout for a run that had no first pass."""
    if first_result is None:
        return np.zeros(len(peaks), bool)
    now, before = (
        backbone_fingerprints(peptides_of(table), table["charge"].to_numpy())
        for table in (peaks, read_stored(first_result / "peaks.parquet", "peaks"))
    )
    return ~np.isin(now, before)


def _pair_q_values(target_scores: np.ndarray, decoy_scores: np.ndarray) -> np.ndarray:
    """Of each pair's winner. A tie goes to the decoy."""
    return q_values(np.maximum(target_scores, decoy_scores), decoy_scores >= target_scores)


def _protein_q_values(library: Library, target_scores: np.ndarray, decoy_scores: np.ndarray) -> np.ndarray:
    """By backbone: picked protein FDR (Savitski 2015) on each group's best score."""
    group, _ = pd.factorize(library.precursors.proteins.take(backbone_starts(library)[: len(target_scores)]))
    targets, decoys = (scores[best_of_each(group, scores)] for scores in (target_scores, decoy_scores))
    return np.where(targets > decoys, _pair_q_values(targets, decoys), 1.0)[group]


def _report(peaks: pa.Table, runs: list[str], library: Library, normalisation: Normalisation) -> pd.DataFrame:
    peptides, run, rt = peptides_of(peaks), peaks["run"].to_numpy(), peaks["rt_s"].to_numpy() / 60
    listed = library.precursors.take(peaks["row"].to_numpy()).reset_index(drop=True)
    precursor = np.unique(peaks["precursor"].to_numpy(), return_inverse=True)[1]
    starts = ragged.starts_of(pc.list_value_length(peaks["areas"]).to_numpy())
    quantity = precursor_quantities(precursor, starts, _flat(peaks["areas"]), _flat(peaks["cosines"]))
    texts = peaks["text"].to_pandas()
    occupancies = occupancy_texts(peptides, _flat(peaks["site_probabilities"]), texts.tolist())
    return pd.DataFrame(
        {
            "Run": pd.array(runs, "str").take(run),
            "Precursor.Id": texts + listed.charge.astype(str),
            "Modified.Sequence": texts,
            "Stripped.Sequence": peaks["sequence"].to_pandas(),
            "Precursor.Charge": listed.charge.astype(np.int64),
            "Precursor.Mz": listed.mz,
            "RT": rt,
            "iRT": listed.irt,
            "Protein.Group": listed.proteins,
            "Genes": listed.genes,
            "Q.Value": peaks["q"].to_numpy(),
            "PEP": peaks["pep"].to_numpy(),
            "Second.Pass.Only": peaks["is_new"].to_numpy(),
            "Precursor.Quantity": quantity,
            "Precursor.Normalised": normalise(quantity, precursor, run, rt, normalisation),
            "PTM.Site.Confidence": np.where(
                peptides.phosphate_counts() > 0, peaks["confidence"].to_numpy(), np.nan
            ),
            "PTM.Site.Confidence.Own": np.where(
                peptides.phosphate_counts() > 0, peaks["own_confidence"].to_numpy(), np.nan
            ),
            "PTM.Site.From.Other.Runs": peaks["leans_on_other_runs"].to_numpy(),
            "PTM.Site.FLR": peaks["flr"].to_numpy(),
            "PTM.Isomer.Share": peaks["share"].to_numpy(),
            "Site.Occupancy.Probabilities": pd.array(occupancies, "str") + listed.charge.astype(str),
        }
    )


def _confirmed_library(peaks: pa.Table, library: Library) -> Library:
    _, firsts = np.unique(peaks["precursor"].to_numpy(), return_index=True)
    peaks = peaks.take(firsts).sort_by([("text", "ascending"), ("charge", "ascending")])
    return library.take(peaks["row"].to_numpy()).moved_to(peptides_of(peaks))


def _by_run(quantities: pd.DataFrame, described: list[str], runs: list[str]) -> pd.DataFrame:
    row = quantities.groupby(described, dropna=False, sort=False).ngroup().to_numpy()
    firsts = np.unique(row, return_index=True)[1]
    matrix = np.full((len(firsts), len(runs)), np.nan)
    matrix[row, pd.Index(runs).get_indexer(quantities.Run)] = quantities.Quantity
    return pd.concat(
        [quantities[described].take(firsts).reset_index(drop=True), pd.DataFrame(matrix, columns=runs)],
        axis=1,
    )

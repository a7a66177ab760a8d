"""Sites as the matrix that PTM-SEA takes (Krug et al. 2019, Mol Cell Proteomics 18:576).

PTM-SEA ranks the sites within each column. A site's intensity says little of its regulation, so a column holds changes:

    a run:       log2 quantity - the site's mean log2 quantity over the runs
    a contrast:  -log10 p, with the sign of the fold change
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.modifications import ACETYL, GLYGLY, PHOSPHO
from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import counted, listed, note_left_out
from phosdia.formats.gct import write_gct
from phosdia.quantification.site_matrix import SITE_MATRIX_SCHEMA
from phosdia.quantification.site_names import FLANK
from phosdia.statistics.comparisons import DESCRIBED
from phosdia.statistics.report.folder import ResultsFolder
from phosdia.statistics.result_tables import site_quantities, site_tests

log = logging.getLogger(__name__)

# What follows the window in PTMsigDB's name of a site.
_SUFFIXES = {PHOSPHO: "-p", ACETYL: "-ac", GLYGLY: "-ub"}
_WINDOW = rf"[A-Z_]{{{FLANK}}}[A-Z][A-Z_]{{{FLANK}}}"


def export_ptm_sea(results: ResultsFolder, out: Path, by_contrast: bool = False) -> str:
    """Returns what was written, in words."""
    modification = SiteModification.parse(results.record.settings.library.site_modification)
    if modification.unimod not in _SUFFIXES:
        reason = "PTM-SEA's signatures are of phosphates, acetyl and GlyGly"
        raise InputError("BAD_SETTING", f"The sites in {results.path} are of {modification}, but {reason}.")
    sites, values = _signed_log_p(results) if by_contrast else _changes_from_mean(results)
    rows = _one_for_each_window(sites, values, results.path)
    sites = sites.loc[rows]
    values = values.loc[rows].set_axis(sites["Sequence.Window"] + _SUFFIXES[modification.unimod])
    conditions = {} if by_contrast else results.sites.conditions
    of_columns = pd.DataFrame({"condition": values.columns.map(conditions.get)} if conditions else {})
    write_gct(values, of_rows=sites[["Site", "Gene", "Multiplicity"]], of_columns=of_columns, path=out)
    return (
        f"{counted(len(values), 'site')} in {counted(values.shape[1], 'contrast' if by_contrast else 'run')}"
    )


def _changes_from_mean(results: ResultsFolder) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = site_quantities(results)
    runs = table.drop(columns=list(SITE_MATRIX_SCHEMA), errors="ignore")
    if len(runs) and len(odd := runs.select_dtypes(exclude="number").columns):
        problem = f"{results.path / 'sites.tsv'} has text in {listed(odd)}, where a run's quantities belong"
        raise InputError("BAD_STORED_TABLE", f"{problem}. Restore the file, or remove the text.")
    logs = np.log2(runs.where(runs > 0).astype(float))
    if logs.shape[1] == 1:
        log.warning("One run shows no changes, so the matrix holds its log2 quantities.")
        return table[DESCRIBED], logs
    is_alone = logs.count(axis=1) < 2
    _note_left_out(table[is_alone], results.path, "a quantity in one run shows no change")
    return table.loc[~is_alone, DESCRIBED], logs.sub(logs.mean(axis=1), axis=0)[~is_alone]


def _signed_log_p(results: ResultsFolder) -> tuple[pd.DataFrame, pd.DataFrame]:
    tests = site_tests(results).fillna({"Gene": "", "Sequence.Window": ""})
    log_p = -np.log10(tests["P.Value"].clip(lower=np.finfo(float).tiny))
    tests["score"] = np.sign(tests["Log2.Fold.Change"]) * log_p
    values = tests.pivot(index=DESCRIBED, columns="Contrast", values="score")[tests.Contrast.unique()]
    return values.index.to_frame(index=False), values.reset_index(drop=True)


def _one_for_each_window(sites: pd.DataFrame, values: pd.DataFrame, source: Path) -> pd.Index:
    """Multiplicities and related proteins share windows. The most complete row stays, and then the least modified."""
    is_known = sites["Sequence.Window"].astype("str").str.fullmatch(_WINDOW, na=False)
    if not is_known.any():
        cure = "Give --fasta to the command that made them, so that their sequence windows are known."
        raise InputError("NO_SITES", f"{source} holds no sites that PTM-SEA could use. {cure}")
    _note_left_out(sites[~is_known], source, "their sequence windows are unknown")
    ranked = (
        sites[is_known]
        .assign(missing=values.isna().sum(axis=1))
        .sort_values(["missing", "Multiplicity", "Site"])
    )
    is_repeat = ranked["Sequence.Window"].duplicated()
    _note_left_out(ranked[is_repeat], source, "another multiplicity or protein has the same window")
    return ranked.index[~is_repeat].sort_values()


def _note_left_out(rows: pd.DataFrame, source: Path, reason: str) -> None:
    note_left_out(source, len(rows), "row", reason, "".join(rows.Site[:1]))

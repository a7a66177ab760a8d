"""Sites from another tool's table of sites, with what a FASTA adds to them."""

import logging

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.protein_names import ProteinIndex
from phosdia.formats.quantities.measurements import Measurements
from phosdia.quantification.rollup import Quantities
from phosdia.quantification.site_matrix import SITE_KEYS, Cutoff
from phosdia.quantification.site_names import FLANK, SITE_COLUMNS, window_at

log = logging.getLogger(__name__)


def localised_sites(measured: Measurements, cutoff: Cutoff, proteins: pd.DataFrame) -> Quantities:
    """The quantities that pass the cut-off, in the order of the sites' names.

    Where a run has no probability of its own, the site's best in any run stands for it.
    """
    values = measured.matrix()
    if "probability" in measured.cells:
        probability = measured.matrix("probability")
        best = np.fmax.reduce(probability, axis=1, keepdims=True)
        probability = np.where(np.isnan(probability), best, probability)
        passes = np.isfinite(values) & ~(probability < np.float32(cutoff.min_probability))
        is_doubtful = np.isfinite(values) & ~cutoff.widened(passes, measured.runs)
        values[is_doubtful] = np.nan
        account_for_cutoff(measured, cutoff, int(is_doubtful.sum()), int(np.isfinite(values).sum()))
    sites = Quantities(site_features(measured, proteins), measured.runs, values)
    order = sites.features.sort_values(SITE_KEYS).index.to_numpy()
    return sites.take(order[np.isfinite(values).any(axis=1)[order]])


def account_for_cutoff(measured: Measurements, cutoff: Cutoff, left_out: int, kept: int) -> None:
    if not kept:
        raise InputError(
            "BAD_TABLE",
            f"{measured.path}: no site's probability reaches {cutoff.min_probability}. Check the table, or lower "
            "cohort.min_site_probability.",
        )
    reason = f"their site's probability is under {cutoff.min_probability}"
    note_left_out(measured.path, left_out, "quantity", reason)


def site_features(measured: Measurements, proteins: pd.DataFrame) -> pd.DataFrame:
    """The SITE_COLUMNS. A longer window, such as MaxQuant's 31-mer, is cut to its middle."""
    features = measured.features
    windows = [
        text[max(len(text) // 2 - FLANK, 0) :][: 2 * FLANK + 1] for text in features["Sequence.Window"]
    ]
    sites = features.assign(
        Site=features.Site + measured.suffixes, **{"Sequence.Window": pd.array(windows, "str")}
    )
    return _with_proteins(sites[SITE_COLUMNS], proteins, measured)


def _with_proteins(sites: pd.DataFrame, proteins: pd.DataFrame, measured: Measurements) -> pd.DataFrame:
    """Genes and 15-mers from the FASTA, for the sites whose residue it confirms."""
    if proteins.empty:
        return sites
    index, genes_of, sequences = ProteinIndex(proteins), proteins.gene.tolist(), proteins.sequence.tolist()
    genes, windows, unconfirmed = sites.Gene.tolist(), sites["Sequence.Window"].tolist(), []
    for row, (name, position, residue) in enumerate(
        zip(sites.Protein.where(sites.Protein != "", sites.Gene), sites.Position.fillna(0), sites.Residue)
    ):
        entries = (index.rows(name) or index.rows_of_gene(name)) if position > 0 else []
        fitting = [
            entry
            for entry in entries
            if position <= len(sequences[entry]) and residue in ("", sequences[entry][position - 1])
        ]
        if fitting:
            genes[row] = genes_of[fitting[0]] or genes[row]
            windows[row] = windows[row] or window_at(sequences[fitting[0]], position - 1)
        elif position:
            unconfirmed.append(row)
    if unconfirmed:
        log.warning(
            "%s: the FASTA lacks the protein or the residue of %s, such as %s. They keep what the table says.",
            measured.path,
            counted(len(unconfirmed), "site"),
            sites.Site[unconfirmed[0]],
        )
    return sites.assign(Gene=pd.array(genes, "str"), **{"Sequence.Window": pd.array(windows, "str")})

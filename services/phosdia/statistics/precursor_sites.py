"""Sites from another tool's table of precursors."""

import logging

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.notation import format_peptides, parse_valid
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.quantities.measurements import Measurements
from phosdia.formats.quantities.probabilities import site_probabilities
from phosdia.quantification.site_matrix import Cutoff, SitePrecursors
from phosdia.quantification.site_names import name_sites
from phosdia.statistics.matrix_sites import account_for_cutoff

log = logging.getLogger(__name__)


def site_precursors(measured: Measurements, cutoff: Cutoff, proteins: pd.DataFrame) -> SitePrecursors:
    """As from a job's sites.parquet. `calls` have a row for each modified site of each cell."""
    features, cells = measured.features, measured.cells
    peptides = parse_valid(features.peptide.tolist(), measured.site_modification)
    sites = _named_sites(measured, peptides, proteins)
    starts, site = ragged.select(ragged.starts_of(peptides.modified_site_counts()), cells.feature.to_numpy())
    calls = cells.take(ragged.owners(starts)).reset_index(names="cell").assign(site=site)
    places = ragged.positions(peptides.starts)[peptides.modified_sites()]
    calls["site probability"] = _site_probabilities(calls, places[site], measured.site_modification)
    if calls["site probability"].isna().all():
        log.warning("%s states no site probabilities, so its positions were taken on trust.", measured.path)
    if measured.layout.lists_isomers:
        sharers = _isomers_sharing_peak(calls.assign(place=places[site]), _backbones(measured, peptides))
        calls["quantity"] /= sharers
        if shared := calls.feature[sharers > 1].nunique():
            log.warning(
                "%s: %s are isomers that one peak may be. They share its quantity, so that it counts once for a site.",
                measured.path,
                counted(shared, "precursor"),
            )

    ids = features.peptide + measured.suffixes + features.charge
    columns = {
        "Run": pd.array(measured.runs, "str").take(calls.run.to_numpy()),
        "Precursor.Id": ids.array.take(calls.feature.to_numpy()),
        "Probability": calls["site probability"].to_numpy(),
        "PTM.Site.FLR": np.nan,
        "Precursor.Quantity": calls["raw quantity"].to_numpy(),
        "Precursor.Normalised": calls.quantity.to_numpy(),
    }
    table = pa.Table.from_pandas(sites.take(site).assign(**columns), preserve_index=False)
    precursors = SitePrecursors.of([table], measured.runs, cutoff, with_raw=True)
    kept = int(np.isfinite(precursors.normalised.values).sum())
    account_for_cutoff(measured, cutoff, int(calls.quantity.count()) - kept, kept)
    return precursors


def _named_sites(measured: Measurements, peptides: Peptides, proteins: pd.DataFrame) -> pd.DataFrame:
    """The SITE_COLUMNS of each modified site of the `peptides`."""
    residues, counts = np.flatnonzero(peptides.modified_sites()), peptides.modified_site_counts()
    sought = measured.site_modification
    if not len(residues):
        peptide = "phosphopeptide" if sought.is_phosphate else f"peptide with {sought.name}"
        cure = "Export the peptides with their modifications, or name another with --site-modification."
        raise InputError("BAD_TABLE", f"{measured.path} holds no {peptide}. {cure}")
    note_left_out(measured.path, int((counts == 0).sum()), "precursor", f"they have no {sought.in_words}")
    sites = name_sites(peptides, residues, measured.features, proteins)
    if sites.Position.isna().mean() > 0.5:
        loss = ", and no kinase can match them" if sought.is_phosphate else ""
        log.warning("Most sites are named on their peptides%s. Give their FASTA.", loss)
    elif unplaced := sites.Site[sites.Position.isna()].unique().tolist():
        log.warning(
            "%s: %d sites, such as %s, have no place in a protein, and are named on their peptides.",
            measured.path,
            len(unplaced),
            unplaced[0],
        )
    if (measured.features.channel == "").all():
        return sites
    # A peptide that has no residue to label reads alike in every channel, so its repeats stay apart too.
    return sites.assign(Site=sites.Site + measured.suffixes.repeat(counts).to_numpy())


def _site_probabilities(
    calls: pd.DataFrame, places: np.ndarray, site_modification: SiteModification
) -> np.ndarray:
    """The first that is stated of: the site's own in that run, the whole precursor's there, its best in any run.

    MaxQuant leaves a residue unmarked if its probability is 0, and the whole peptide if another run identified it.
    """
    probability = calls.get("probability", pd.Series(np.nan, calls.index))
    if "site probabilities" in calls:
        code, texts = pd.factorize(calls["site probabilities"])
        marked = [site_probabilities(text, site_modification) for text in texts.tolist()]
        own = [marked[text].get(place, np.nan) for text, place in zip(code.tolist(), places.tolist())]
        unmarked = np.where([bool(marks) for marks in marked], 0.0, np.nan)[code]
        probability = pd.Series(own, dtype=float).fillna(probability).fillna(pd.Series(unmarked))
    return probability.fillna(probability.groupby(calls.site).transform("max")).to_numpy()


def _backbones(measured: Measurements, peptides: Peptides) -> np.ndarray:
    """A number for each precursor, which its isomers share."""
    keys = measured.features[["charge", "channel", "copy"]].assign(
        backbone=format_peptides(peptides.without_site_modification()).to_pylist(),
        count=peptides.modified_site_counts(),
    )
    return keys.groupby(list(keys)).ngroup().to_numpy()


def _isomers_sharing_peak(calls: pd.DataFrame, backbones: np.ndarray) -> np.ndarray:
    """For each call, among how many isomers its site's quantity is divided.

    Spectronaut may list one peak as each isomer that it could be, and several of those can hold one site.
    The probabilities of one peak's isomers add up to 1. So the isomers of a backbone that are above one half in a run
    are peaks of their own, unless they have the very same quantity. The others go with the most probable one.
    An isomer's divisor is the same in all runs, so that its ratios stay as they were measured.
    """
    least = calls.groupby("cell")["site probability"].transform("min")
    chance = calls["probability"].fillna(least) if "probability" in calls else least
    calls = calls.assign(backbone=backbones[calls.feature], chance=chance)
    isomers = calls.drop_duplicates("cell").sort_values("chance", ascending=False, kind="stable")
    peak = isomers.groupby(["backbone", "run", "quantity"]).cell.transform("first")
    peak = peak.mask(isomers.chance <= 0.5, isomers.groupby(["backbone", "run"]).cell.transform("first"))
    calls["peak"] = calls.cell.map(pd.Series(peak.to_numpy(), isomers.cell))
    calls["sharer"] = calls.feature.where(calls.duplicated(["peak", "place"], keep=False))
    sharers = calls.groupby(["backbone", "place"]).sharer.transform("nunique")
    return np.where(calls.groupby("site").sharer.transform("count") > 0, sharers, 1)

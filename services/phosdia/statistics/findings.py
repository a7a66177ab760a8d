"""From site quantities and a design to what changed, and which kinases, pathways and motifs that points to."""

import logging
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from phosdia.quantification.rollup import Quantities
from phosdia.statistics.clustering import Clusters, cluster_sites
from phosdia.statistics.comparisons import (
    Comparison,
    Estimates,
    Rules,
    compare_conditions,
    estimate,
    site_patterns,
)
from phosdia.statistics.enrichment import enrich, motif_sites
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.kinases import kinase_activities, kinase_sites

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Knowledge:
    """As `formats.annotations` reads them; and protein quantities with their own experiment."""

    substrates: pd.DataFrame | None = None
    gene_sets: pd.DataFrame | None = None
    proteins: tuple[Quantities, Experiment] | None = None


@dataclass(frozen=True)
class Findings:
    """`activities` and `enrichments` have a table for each comparison; the first only if kinases are known."""

    comparisons: list[Comparison] = field(default_factory=list)
    patterns: pd.DataFrame | None = None
    clusters: Clusters | None = None
    activities: list[pd.DataFrame] = field(default_factory=list)
    enrichments: list[pd.DataFrame] = field(default_factory=list)


def find(
    sites: Quantities,
    experiment: Experiment,
    knowledge: Knowledge,
    rules: Rules,
    min_set_size: int,
    clusters: int,
) -> Findings:
    if not experiment.contrasts:
        return Findings()
    estimates, features = estimate(sites.values, experiment, rules), sites.features
    proteins = _of_own_proteins(features, *knowledge.proteins, rules) if knowledge.proteins else None
    comparisons = compare_conditions(sites, estimates, experiment, rules, proteins)
    sets = {"motif": motif_sites(features)}
    if knowledge.substrates is not None:
        sets["kinase"] = matched_kinases(features, knowledge.substrates)
    if knowledge.gene_sets is not None:
        sets["pathway"] = _matched_gene_sets(features, knowledge.gene_sets)
    activities, enrichments = [], []
    for comparison in comparisons:
        tests, parts = comparison.tests, []
        for kind, members in sets.items():
            own = tests[tests[{"motif": "Sequence.Window", "kinase": "Site", "pathway": "Gene"}[kind]] != ""]
            items = own.Gene.str.upper() if kind == "pathway" else own.Site
            parts.append(enrich(own, items, members, min_set_size).assign(Kind=kind))
        enrichments.append(pd.concat(parts).set_index("Kind").reset_index())
        if "kinase" in sets:
            changes = tests.set_index("Site")["Log2.Fold.Change"]
            activities.append(kinase_activities(changes, sets["kinase"], min_set_size))
    return Findings(
        comparisons,
        site_patterns(sites, estimates.overall, comparisons),
        cluster_sites(experiment.sample_logs(sites.values), estimates.overall, clusters),
        activities,
        enrichments,
    )


def matched_kinases(sites: pd.DataFrame, substrates: pd.DataFrame) -> pd.DataFrame:
    members = kinase_sites(sites, substrates)
    if members.empty:
        log.warning(
            "No site is in the kinase table. Check its species, and give a FASTA that places the sites."
        )
    return members


def _matched_gene_sets(sites: pd.DataFrame, gene_sets: pd.DataFrame) -> pd.DataFrame:
    """A set may list genes in any case, or accessions."""
    named = sites[sites.Gene != ""].drop_duplicates("Protein")
    genes = (
        gene_sets.gene.map(named.set_index("Protein").Gene).fillna(gene_sets.gene).astype("str").str.upper()
    )
    members = pd.DataFrame({"term": gene_sets.term, "item": genes}).drop_duplicates()
    members = members[members["item"].isin(sites.Gene.str.upper())]
    if members.empty:
        log.warning("No gene is in the gene sets. They need gene symbols, and so do the sites: give a FASTA.")
    return members


def _of_own_proteins(
    sites: pd.DataFrame, proteins: Quantities, experiment: Experiment, rules: Rules
) -> Estimates:
    """The estimates of each site's protein, found by accession or else by gene."""
    row = pd.Series(np.nan, sites.index)
    for own, theirs in (("Protein", "Protein.Group"), ("Gene", "Genes"), ("Gene", "Protein.Group")):
        names = proteins.features[theirs].str.split(";").explode().drop_duplicates()
        row = row.fillna(
            sites[own].map(pd.Series(names.index, names.to_numpy()).drop("", errors="ignore")).astype(float)
        )
    if row.isna().any():
        log.warning(
            "%d of %d sites have no protein quantity, and were not adjusted.", row.isna().sum(), len(row)
        )
    # One more row, without values, stands for the unknown proteins.
    fitted = estimate(np.vstack([proteins.values, np.full(len(proteins.runs), np.nan)]), experiment, rules)
    rows = row.fillna(-1).to_numpy(int)
    return Estimates(
        fitted.change[rows], fitted.variance[rows], fitted.degrees[rows], fitted.counts[rows], fitted.overall
    )

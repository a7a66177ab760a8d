"""From the runs of a design to its samples: which replicates are apart, and which fractions are summed."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.formats.covariates import COVARIATE, columns_of
from phosdia.formats.formula import Formula
from phosdia.quantification.fractions import Fractions
from phosdia.quantification.normalisation import Normalisation
from phosdia.quantification.rollup import Quantities
from phosdia.quantification.site_matrix import Cutoff, SitePrecursors

log = logging.getLogger(__name__)


def with_replicates_apart(design: pd.DataFrame, formula: Formula | None) -> pd.DataFrame:
    """Runs of one replicate that differ in a column of the `formula` are different samples, and get names that say so.

    Replicates are often numbered anew in each genotype, while the condition names the treatment alone.
    """
    covariates = (
        [name for name in columns_of(design, formula) if name.startswith(COVARIATE)] if formula else []
    )
    named = design[design.replicate != ""]
    repeats = named.groupby(["condition", "batch", "pair", "replicate", "fraction"])
    if differing := [name for name in covariates if (repeats[name].nunique() > 1).any()]:
        in_full = design.replicate.str.cat(design[differing], "_")
        design = design.assign(replicate=in_full.where(design.replicate != "", ""))
    for name in covariates if formula and has_fractions(design) else []:
        is_mixed = design[name].groupby(fractions_of(design).sample).transform("nunique") > 1
        for run in design.run[is_mixed][:1]:
            assert formula
            raise formula.error(
                f"names {name.removeprefix(COVARIATE)}, in which {run} differs from the other fractions of its sample. "
                "They are summed, so give them one value."
            )
    return design


def has_fractions(design: pd.DataFrame) -> bool:
    return bool((design.fraction != "").any())


def fractions_of(design: pd.DataFrame) -> Fractions:
    """Runs with one condition, pair and replicate are one sample.

    They may lie in several batches, as when each fraction was measured on its own day. But a fraction that recurs in
    another batch shows that the replicates were numbered anew in each, and then batches tell samples apart.
    """
    own = design.assign(replicate=design.replicate.where(design.replicate != "", design.run))
    keys = ["condition", "pair", "replicate"]
    if (own.groupby([*keys, "fraction"]).batch.nunique() > 1).any():
        keys.insert(1, "batch")
    sample = own.groupby(keys, sort=False).ngroup().to_numpy()
    firsts = own.take(np.unique(sample, return_index=True)[1])
    in_full = pd.Series(["_".join(filter(None, parts)) for parts in firsts[keys].to_numpy()])
    names = next(names for names in (firsts.replicate, in_full, firsts.run) if names.is_unique)
    return Fractions(sample=sample, fraction=design.fraction.to_numpy(), sample_names=names.tolist())


def sample_design(design: pd.DataFrame) -> pd.DataFrame:
    """A design whose runs are the sums of the fractions."""
    if not has_fractions(design):
        return design
    fractions = fractions_of(design)
    by_sample = design.groupby(fractions.sample)
    batches = by_sample.batch.agg(lambda own: " + ".join(sorted(set(own))))
    return by_sample.first().assign(run=fractions.sample_names, batch=batches, fraction="").astype("str")


def cutoff_for(design: pd.DataFrame, cutoff: Cutoff) -> Cutoff:
    """The `cutoff`, told the condition of each run, and the sample of each fraction."""
    samples = dict(zip(design.run, fractions_of(design).sample.tolist())) if has_fractions(design) else {}
    return replace(cutoff, conditions=dict(zip(design.run, design.condition)), samples=samples)


def summed(quantities: Quantities, design: pd.DataFrame, normalisation: Normalisation) -> Quantities:
    """`quantities` has the design's runs, in its order."""
    if not has_fractions(design):
        return quantities
    fractions = fractions_of(design)
    log.warning("Fractions were summed: %d runs are %d samples.", len(design), len(fractions.sample_names))
    values = fractions.summed(quantities.values, normalisation)
    return Quantities(features=quantities.features, runs=list(fractions.sample_names), values=values)


def summed_sites(
    precursors: SitePrecursors, design: pd.DataFrame, normalisation: Normalisation
) -> Quantities:
    """Precursors are summed before their roll-up, because those of one site often lie in different fractions."""
    if not has_fractions(design):
        return precursors.sites()
    assert precursors.raw is not None
    raw = replace(precursors.normalised, values=precursors.raw)
    return SitePrecursors(normalised=summed(raw, design, normalisation), raw=None).sites()

"""The cohort's final isomer calls: pooled, and once in each run."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints, precursor_fingerprints
from phosdia.chemistry.isomers import possible_sites
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.fdr import best_of_each
from phosdia.formats.library import peptides_of
from phosdia.search.cohort.grouping import group_peaks
from phosdia.search.cohort.pooling import among_siblings, pool
from phosdia.search.cohort.tunables import LEAST_OTHER_ISOMER, LOCALISED_CONFIDENCE
from phosdia.search.localisation.decoy_sites import FlrTally
from phosdia.search.localisation.isomer_probabilities import spread_over_sites

_OF_PEAKS = ["run", "peak", "score", "rt_s", "aligned_s", "width_s", "isomers", "charge"]
_OF_ISOMERS = ["precursor", "confidence", "is_called", "share"]
_ABOVE_ANY_SCORE = 1e6


class _Groups(NamedTuple):
    """By peak, over all runs."""

    keys: np.ndarray  # sorted; a peak's position here is its number
    group: np.ndarray
    siblings: np.ndarray  # a number that the peaks of one backbone in one run share
    charge: np.ndarray
    isomers: np.ndarray  # how many its backbone has
    is_pooled: (
        np.ndarray
    )  # it has a choice of sites and one called isomer, and so has another peak of its group
    is_revised: np.ndarray  # it is pooled, or could be and has a sibling
    spans_runs: np.ndarray  # its group has peaks of several runs


def call_sites(
    candidates: pa.Table,
    decoy_calls: pd.DataFrame,
    *,
    pooled: bool,
    tally: FlrTally,
    site_modification: SiteModification = PHOSPHORYLATION,
) -> pa.Table:
    """The called rows of `schemas.CANDIDATES`, with `own_confidence` and `leans_on_other_runs` added.

    They are counted in `tally`, with the decoy calls of the same peaks.
    """
    peptides = peptides_of(candidates).localising(site_modification)
    rows = candidates.select(_OF_PEAKS + _OF_ISOMERS).to_pandas()
    rows["isomer"] = precursor_fingerprints(peptides, charges=np.zeros(len(rows), np.uint8))
    groups = _group(rows, peptides, pooled)
    rows["peak"] = np.searchsorted(groups.keys, _peak_keys(rows))

    posterior = _posterior(rows, groups)
    revised = _choose_isomers(posterior, rows, groups)
    own_confidence = rows.confidence.to_numpy()
    confidence, is_called = own_confidence.copy(), rows.is_called.to_numpy() & ~groups.is_revised[rows.peak]
    chosen = posterior.source.to_numpy()[revised]
    is_called[chosen], confidence[chosen] = True, posterior.confidence.to_numpy()[revised]
    site_probabilities = pc.list_flatten(candidates["site_probabilities"]).to_numpy().copy()
    site_probabilities[ragged.select(peptides.starts, chosen)[1]] = _site_probabilities(
        posterior, revised, peptides
    )
    called = _once_in_each_run(np.flatnonzero(is_called), rows)

    with_choice = called[rows.isomers.to_numpy()[called] > 1]
    tally.add(_pool_decoy_calls(decoy_calls, groups), peptides.take(with_choice), confidence[with_choice])

    only_by_pooling = (own_confidence < LOCALISED_CONFIDENCE) & (confidence >= LOCALISED_CONFIDENCE)
    columns = {
        "confidence": confidence,
        "own_confidence": own_confidence,
        "leans_on_other_runs": only_by_pooling & groups.spans_runs[rows.peak],
        "site_probabilities": pa.LargeListArray.from_arrays(peptides.starts, site_probabilities),
    }
    return pa.table(dict(zip(candidates.column_names, candidates.columns)) | columns).take(called)


def _group(rows: pd.DataFrame, peptides: Peptides, pooled: bool) -> _Groups:
    keys, firsts = np.unique(_peak_keys(rows), return_index=True)
    form = backbone_fingerprints(peptides.take(firsts), charges=np.zeros(len(firsts), np.uint8))
    peaks = rows.take(firsts).reset_index(drop=True).assign(form=form)
    group = group_peaks(peaks) if pooled else np.arange(len(peaks))
    can_be_pooled = (peaks.isomers > 1) & (peaks.share == 1)
    is_pooled = (can_be_pooled & (can_be_pooled.groupby(group).transform("sum") > 1)).to_numpy()
    siblings = peaks.groupby(["run", "form", "charge"]).ngroup().to_numpy()
    return _Groups(
        keys=keys,
        group=group,
        siblings=siblings,
        charge=peaks.charge.to_numpy(),
        isomers=peaks.isomers.to_numpy(),
        is_pooled=is_pooled,
        is_revised=is_pooled | (can_be_pooled.to_numpy() & (np.bincount(siblings)[siblings] > 1)),
        spans_runs=(peaks.run.groupby(group).transform("nunique") > 1).to_numpy(),
    )


def _posterior(rows: pd.DataFrame, groups: _Groups) -> pd.DataFrame:
    """As `pool` gives it, for the peaks that are revised."""
    is_pooled = groups.is_pooled[rows.peak]
    members, alone = np.flatnonzero(is_pooled), np.flatnonzero(~is_pooled & (rows.isomers > 1))
    parts = [rows[["peak", "confidence"]].take(alone).assign(source=alone, is_own=True)]
    if len(members):
        of_groups = pool(rows.take(members), groups.group, groups.isomers, groups.charge)
        parts.append(of_groups.assign(source=members[of_groups.source]))
    table = pd.concat(parts, ignore_index=True)
    isomer = rows.isomer.to_numpy()[table.source]
    table["confidence"] = among_siblings(table.assign(isomer=isomer), groups.siblings)
    return table[groups.is_revised[table.peak]].reset_index(drop=True)


def _choose_isomers(posterior: pd.DataFrame, rows: pd.DataFrame, groups: _Groups) -> np.ndarray:
    """For each peak of `posterior`, in their order, the row of its call.

    That is the likeliest isomer that the peak lists itself, since only those were measured there. A run reports an
    isomer once. So if a sibling is surer of that one, the peak's next isomer is called instead, if likely enough.
    """
    peak, precursor = posterior.peak.to_numpy(), rows.precursor.to_numpy()[posterior.source]
    merit = np.where(posterior.is_own, posterior.confidence, -1.0)
    best = best_of_each(peak, merit)
    in_run = posterior.groupby([groups.siblings[peak], precursor]).ngroup().to_numpy()
    holder = np.full(len(peak), -1)  # by `in_run`, the peak that is surest of it among those that call it
    surest = best[best_of_each(in_run[best], merit[best])]
    holder[in_run[surest]] = peak[surest]
    is_open = (holder[in_run] < 0) | (holder[in_run] == peak)
    return best_of_each(peak, merit + (is_open & (merit >= LEAST_OTHER_ISOMER)))


def _site_probabilities(posterior: pd.DataFrame, calls: np.ndarray, peptides: Peptides) -> np.ndarray:
    """Residue for residue with the isomers of the rows `calls` of `posterior`."""
    peak, source = posterior.peak.to_numpy(), posterior.source.to_numpy()
    called = peptides.take(source[calls])
    of_listed = spread_over_sites(
        peptides,
        chosen=source,
        probability=posterior.confidence.to_numpy(),
        row=np.searchsorted(peak[calls], peak),
        residue_starts=called.starts,
    )
    # The probability of the isomers that no peak lists is spread evenly over the sites.
    is_site = possible_sites(called)
    of_unlisted = np.maximum(called.modified_site_counts() - ragged.sums(of_listed, called.starts), 0)
    for_each_site = np.repeat(of_unlisted / ragged.sums(is_site, called.starts), called.lengths)
    return np.minimum(of_listed + is_site * for_each_site, 1.0)


def _pool_decoy_calls(calls: pd.DataFrame, groups: _Groups) -> pd.DataFrame:
    """Exactly as the real calls are pooled."""
    calls = calls[np.isin(_peak_keys(calls), groups.keys)]
    calls = calls.assign(peak=np.searchsorted(groups.keys, _peak_keys(calls)))
    is_pooled = groups.is_pooled[calls.peak]
    if not is_pooled.any():
        return calls
    members, isomers_with_decoys = calls[is_pooled], np.ones(len(groups.group))
    isomers_with_decoys[members.peak] = members.isomers
    posterior = pool(members, groups.group, isomers_with_decoys, groups.charge)
    posterior = posterior[posterior.is_own]
    members = members.take(posterior.source).assign(confidence=posterior.confidence.to_numpy())
    return pd.concat([calls[~is_pooled], members])


def _once_in_each_run(called: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    """An isomer is reported at its best peak, among those of which it has the larger share if there are any."""
    own = rows.take(called)
    merit = own.score.to_numpy(float) + _ABOVE_ANY_SCORE * (own.share.to_numpy() >= 0.5)
    return np.sort(called[best_of_each(own.groupby(["run", "precursor"]).ngroup().to_numpy(), merit)])


def _peak_keys(rows: pd.DataFrame) -> np.ndarray:
    """One number for a `run` and a `peak` in it."""
    return (rows.run.to_numpy(np.int64) << 32) + rows.peak.to_numpy()

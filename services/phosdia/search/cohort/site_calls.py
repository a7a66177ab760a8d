"""The cohort's final isomer calls: pooled, and once in each run."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints, precursor_fingerprints
from phosdia.chemistry.isomers import phospho_sites
from phosdia.fdr import best_of_each
from phosdia.formats.library import peptides_of
from phosdia.search.cohort.pooling import group_peaks, pool
from phosdia.search.localisation.decoy_sites import FlrTally
from phosdia.search.localisation.isomer_probabilities import spread_over_sites

_LOCALISED = 0.75


def call_sites(candidates: pa.Table, decoy_calls: pd.DataFrame, pooled: bool, tally: FlrTally) -> pa.Table:
    """The called rows of all runs' candidates, with `own_confidence` and `leans_on_other_runs` added.

    They are counted in `tally`. A peak of two isomers is not pooled.
    """
    peptides = peptides_of(candidates)
    rows = candidates.select(
        [
            "run",
            "peak",
            "score",
            "rt_s",
            "aligned_s",
            "width_s",
            "isomers",
            "confidence",
            "is_called",
            "share",
        ]
    ).to_pandas()
    no_charge = np.zeros(len(rows), np.uint8)
    keys, firsts, rows["peak"] = np.unique(_keys(rows), return_index=True, return_inverse=True)
    rows["isomer"] = precursor_fingerprints(peptides, no_charge)
    peaks = rows.assign(form=backbone_fingerprints(peptides, no_charge)).take(firsts).reset_index(drop=True)
    group = group_peaks(peaks) if pooled else np.arange(len(peaks))
    is_open = (peaks.isomers > 1) & (peaks.share == 1)
    is_pooled = (is_open & (is_open.groupby(group).transform("sum") > 1)).to_numpy()

    confidence, is_called = (
        rows.confidence.to_numpy(copy=True),
        rows.is_called.to_numpy() & ~is_pooled[rows.peak],
    )
    sites = pc.list_flatten(candidates["site_probabilities"]).to_numpy().copy()
    members = np.flatnonzero(is_pooled[rows.peak])
    if len(members):
        posterior = pool(rows.take(members), group, peaks.isomers.to_numpy())
        peak, source, probability = (
            posterior.peak.to_numpy(),
            members[posterior.source],
            posterior.confidence.to_numpy(),
        )
        # Only an isomer that the peak lists itself was quantified there.
        chosen = best_of_each(peak, np.where(posterior.is_own, probability, -1.0))
        winners = source[chosen]
        is_called[winners], confidence[winners] = True, probability[chosen]
        own, (starts, residues) = peptides.take(winners), ragged.select(peptides.starts, winners)
        known = spread_over_sites(peptides, source, probability, np.searchsorted(peak[chosen], peak), starts)
        is_site = phospho_sites(own)
        rest = np.maximum(own.phosphate_counts() - ragged.sums(known, starts), 0) / ragged.sums(
            is_site, starts
        )
        sites[residues] = np.minimum(known + is_site * np.repeat(rest, own.lengths), 1.0)

    called = _once_each(np.flatnonzero(is_called), rows.assign(precursor=candidates["precursor"].to_numpy()))
    ambiguous = called[rows.isomers.to_numpy()[called] > 1]
    decoy_calls = decoy_calls[np.isin(_keys(decoy_calls), keys)]
    decoy_calls = _pool_decoy_calls(
        decoy_calls.assign(peak=np.searchsorted(keys, _keys(decoy_calls))), group, is_pooled
    )
    tally.add(decoy_calls, peptides.take(ambiguous), confidence[ambiguous])
    spans_runs = (peaks.run.groupby(group).transform("nunique") > 1).to_numpy()[rows.peak]
    columns = {
        "confidence": confidence,
        "own_confidence": rows.confidence.to_numpy(),
        "leans_on_other_runs": spans_runs
        & (rows.confidence.to_numpy() < _LOCALISED)
        & (confidence >= _LOCALISED),
        "site_probabilities": pa.LargeListArray.from_arrays(peptides.starts, sites),
    }
    return pa.table(dict(zip(candidates.column_names, candidates.columns)) | columns).take(called)


def _once_each(called: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
    """An isomer is reported once in a run: at its best peak, among those that it leads if there are any."""
    own = rows.take(called)
    merit = own.score.to_numpy(float) + 1e6 * (own.share.to_numpy() >= 0.5)
    return np.sort(called[best_of_each(own.groupby(["run", "precursor"]).ngroup().to_numpy(), merit)])


def _keys(rows: pd.DataFrame) -> np.ndarray:
    return (rows.run.to_numpy(np.int64) << 32) + rows.peak.to_numpy()


def _pool_decoy_calls(calls: pd.DataFrame, group: np.ndarray, is_pooled: np.ndarray) -> pd.DataFrame:
    """Exactly as the real calls are pooled."""
    members = calls[is_pooled[calls.peak]]
    if members.empty:
        return calls
    isomers = np.ones(len(group))
    isomers[members.peak] = members.isomers
    posterior = pool(members, group, isomers).query("is_own")
    return pd.concat(
        [
            calls[~is_pooled[calls.peak]],
            members.take(posterior.source).assign(confidence=posterior.confidence.to_numpy()),
        ]
    )

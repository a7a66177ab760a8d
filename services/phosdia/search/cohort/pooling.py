"""Pool the site evidence of peaks that are one analyte: other charges, and other runs at the same time."""

import numpy as np
import pandas as pd

from phosdia.search.cohort.tunables import OUTLIER_PRIOR, REPLICATE_CORRELATION

_LEAST_UNLISTED = (
    1e-9  # the probability left for the isomers that a peak does not list, so that it has a logarithm
)


def pool(candidates: pd.DataFrame, group: np.ndarray, isomers: np.ndarray) -> pd.DataFrame:
    """Each peak's posterior: its group's consensus, or its own in as far as it looks like an outlier there.

    The consensus is a logarithmic opinion pool (Genest and Zidek 1986, Stat Sci 1:114), divided by the design
    effect of m peaks with the correlation r (Kish 1965). For a peak k with the probabilities p_k(i) of n isomers,
    and the prior e that it is an outlier:

        evidence_k(i)  = ln((1 - e) p_k(i) + e / n)
        consensus(i)   ~ exp(sum over k of evidence_k(i) / (1 + r (m - 1))),   scaled to a sum of 1
        agreement_k    = sum over i of p_k(i) (the consensus of the other peaks)(i)
        outlier_k      = e / (e + (1 - e) n agreement_k)
        posterior_k(i) = (1 - outlier_k) consensus(i) + outlier_k p_k(i)

    `candidates` has `peak`, `isomer` and `confidence`; `group` and the count of `isomers` are by peak. The
    result has `peak` and `confidence` for every isomer that any peak of the group lists. `source` is a row
    of `candidates` with that isomer, and `is_own` says whether it is this peak's.
    """
    listed = candidates[["peak", "isomer", "confidence"]].assign(source=np.arange(len(candidates)))
    listed["group"] = group[listed.peak]
    table = _with_the_isomers_of_its_group(listed)
    peak, is_own = table.peak.to_numpy(), table.source_own.notna().to_numpy()

    # What a peak's listed isomers leave is spread evenly over its others.
    peak_count = len(group)
    left = np.maximum(1 - np.bincount(listed.peak, listed.confidence, peak_count), _LEAST_UNLISTED)
    each_unlisted = left / np.maximum(isomers - np.bincount(listed.peak, minlength=peak_count), 1)
    listed_by_none = np.maximum(isomers - np.bincount(peak, minlength=peak_count), 0)

    # The terms of the sums over i: the rows of the table, then one for each peak for all that no peak lists.
    members = np.unique(peak)
    term_peak = np.append(peak, members)
    term_isomer = np.append(table.source, len(listed) + group[members])  # equal within a group
    copies = np.append(np.ones(len(peak)), listed_by_none[members])
    own = np.append(np.where(is_own, table.confidence, each_unlisted[peak]), each_unlisted[members])
    group_size = np.bincount(group[members])[group[term_peak]]

    def consensus(summed_evidence: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        log_odds = summed_evidence / (1 + REPLICATE_CORRELATION * np.maximum(peaks - 1, 0))
        highest = np.full(peak_count, -np.inf)
        np.maximum.at(highest, term_peak, log_odds)
        weights = np.exp(log_odds - highest[term_peak])
        return weights / np.bincount(term_peak, weights * copies)[term_peak]

    evidence = np.log((1 - OUTLIER_PRIOR) * own + OUTLIER_PRIOR / isomers[term_peak])
    of_group = np.bincount(term_isomer, evidence)[term_isomer]
    of_the_others = consensus(of_group - evidence, group_size - 1)
    agreement = np.bincount(term_peak, own * of_the_others * copies)[term_peak]
    outlier = OUTLIER_PRIOR / (OUTLIER_PRIOR + (1 - OUTLIER_PRIOR) * agreement * isomers[term_peak])
    posterior = (1 - outlier) * consensus(of_group, group_size) + outlier * own
    source = np.where(is_own, table.source_own, table.source).astype(int)
    return pd.DataFrame(
        {"peak": peak, "source": source, "is_own": is_own, "confidence": posterior[: len(peak)]}
    )


def _with_the_isomers_of_its_group(listed: pd.DataFrame) -> pd.DataFrame:
    """A row for each peak and each isomer that its group lists, with the group's first `source` of it.

    `confidence` and `source_own` are the peak's, and NaN where it does not list that isomer.
    """
    of_groups = listed.drop_duplicates(["group", "isomer"])[["group", "isomer", "source"]]
    table = listed.drop_duplicates("peak")[["peak", "group"]].merge(of_groups, on="group")
    return table.merge(listed.drop(columns="group"), how="left", on=["peak", "isomer"], suffixes=("", "_own"))

"""Pool the site evidence of peaks that are one analyte: other charges, and other runs at the same time."""

import numpy as np
import pandas as pd

from phosdia.search.cohort.tunables import (
    CHARGE_CORRELATION,
    LEAST_DOUBT,
    OUTLIER_PRIOR,
    SAME_ISOMER_ODDS,
)

_LEAST_UNLISTED = (
    1e-9  # the probability left for the isomers that a peak does not list, so that it has a logarithm
)


def pool(
    candidates: pd.DataFrame, group: np.ndarray, isomers: np.ndarray, charge: np.ndarray
) -> pd.DataFrame:
    """Each peak's posterior: its group's consensus, or its own in as far as it looks like an outlier there.

    The consensus is a logarithmic opinion pool (Genest and Zidek 1986, Stat Sci 1:114). Replicates lack the same ions,
    meet the same interferences and have the same prior, so their evidence is averaged and not added. A clearer peak has
    more say, as it shows ions that the others have too few of. Peak k has the probabilities p_k(i) of n isomers. Its
    group has a peaks of its charge, itself included, and b of other charges, whose correlation with it is r. With a
    peak's least doubt d, and the prior e that it is an outlier:

        say_k          = 1 - ln(1 - (1 - d) max over i of p_k(i)),   scaled to a mean of 1 in the group
        evidence_k(i)  = ln((1 - d) p_k(i) + d / n) say_k / (a + r b)
        consensus(i)   ~ exp(sum over k of evidence_k(i)),   scaled to a sum of 1
        agreement_k    = sum over i of p_k(i) (the consensus of the other peaks)(i)
        outlier_k      = e / (e + (1 - e) n agreement_k)
        posterior_k(i) = (1 - outlier_k) consensus(i) + outlier_k p_k(i)

    `candidates` has `peak`, `isomer` and `confidence`; `group`, the count of `isomers` and `charge` are by peak. The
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
    surest = np.zeros(peak_count)
    np.maximum.at(surest, term_peak, own)
    weight, regained = np.zeros((2, peak_count))
    weight[members], regained[members] = _weights(surest[members], group[members], charge[members])

    def consensus(log_odds: np.ndarray) -> np.ndarray:
        highest = np.full(peak_count, -np.inf)
        np.maximum.at(highest, term_peak, log_odds)
        weights = np.exp(log_odds - highest[term_peak])
        return weights / np.bincount(term_peak, weights * copies)[term_peak]

    evidence = weight[term_peak] * np.log((1 - LEAST_DOUBT) * own + LEAST_DOUBT / isomers[term_peak])
    of_group = np.bincount(term_isomer, evidence)[term_isomer]
    others = consensus((of_group - evidence) * regained[term_peak])
    agreement = np.bincount(term_peak, own * others * copies)[term_peak]
    outlier = OUTLIER_PRIOR / (OUTLIER_PRIOR + (1 - OUTLIER_PRIOR) * agreement * isomers[term_peak])
    posterior = (1 - outlier) * consensus(of_group) + outlier * own
    source = np.where(is_own, table.source_own, table.source).astype(int)
    return pd.DataFrame(
        {"peak": peak, "source": source, "is_own": is_own, "confidence": posterior[: len(peak)]}
    )


def _weights(surest: np.ndarray, group: np.ndarray, charge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each peak's weight in its group's consensus, and the factor by which the others' weights rise without it."""
    say = pd.Series(1 - np.log1p(-(1 - LEAST_DOUBT) * surest))
    peaks, alike = (say.groupby(keys).transform("size") for keys in (group, [group, charge]))
    design_effect = alike + CHARGE_CORRELATION * (peaks - alike)
    weight = say / say.groupby(group).transform("mean") / design_effect
    # The others keep the group's whole weight if they are replicates, and their own if they are independent.
    of_others = np.maximum(weight.groupby(group).transform("sum") - weight, 1e-9)
    design_effect_without = design_effect - (design_effect - 1) / np.maximum(peaks - 1, 1)
    return weight.to_numpy(), ((peaks - 1) / design_effect_without / of_others).to_numpy()


def _with_the_isomers_of_its_group(listed: pd.DataFrame) -> pd.DataFrame:
    """A row for each peak and each isomer that its group lists, with the group's first `source` of it.

    `confidence` and `source_own` are the peak's, and NaN where it does not list that isomer.
    """
    of_groups = listed.drop_duplicates(["group", "isomer"])[["group", "isomer", "source"]]
    table = listed.drop_duplicates("peak")[["peak", "group"]].merge(of_groups, on="group")
    return table.merge(listed.drop(columns="group"), how="left", on=["peak", "isomer"], suffixes=("", "_own"))


def among_siblings(posterior: pd.DataFrame, siblings: np.ndarray) -> np.ndarray:
    """The `confidence` of each `peak` in each `isomer`, given that a backbone's peaks in one run are seldom one isomer.

        posterior_k(i) ~ p_k(i) x the product over the siblings l of (1 - (1 - SAME_ISOMER_ODDS) p_l(i))

    For two peaks that is Bayes' rule, if each isomer is SAME_ISOMER_ODDS times as likely to recur as to be the other.
    """
    peak, own = posterior.peak.to_numpy(), posterior.confidence.to_numpy()
    in_run = posterior.groupby([siblings[peak], "isomer"]).ngroup().to_numpy()
    log_left = np.log1p(-(1 - SAME_ISOMER_ODDS) * own)
    revised = own * np.exp(np.bincount(in_run, log_left)[in_run] - log_left)
    return revised / (1 - np.bincount(peak, own - revised))[peak]

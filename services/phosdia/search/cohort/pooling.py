"""Pool the site evidence of peaks that are one analyte: other charges, and other runs at the same time."""

import numpy as np
import pandas as pd

# Peaks belong together while the gaps between their aligned apexes stay under this share of a peak's width.
_GAP_WIDTHS = 0.6
# The chance that a peak holds another isomer than the rest of its group.
_STRANGER = 0.01
# Replicates repeat an interference, and a wrong prediction, so their evidence is not independent.
_CORRELATION = 0.55


def group_peaks(peaks: pd.DataFrame) -> np.ndarray:
    """A number for each row of `run`, `form`, `rt_s`, `aligned_s` and `width_s`. An unaligned run stays apart."""
    if peaks.empty:
        return np.zeros(0, int)
    frame, rt_s = (
        np.where(peaks.aligned_s.isna(), peaks.run, -1),
        peaks.aligned_s.fillna(peaks.rt_s).to_numpy(),
    )
    form = peaks.form.to_numpy()
    order = np.lexsort((rt_s, frame, form))
    is_apart = np.diff(rt_s[order]) > _GAP_WIDTHS * peaks.width_s.to_numpy()[order][1:]
    is_new = is_apart | (form[order][1:] != form[order][:-1]) | (np.diff(frame[order]) != 0)
    group = np.empty(len(peaks), int)
    group[order] = np.append(0, np.cumsum(is_new))
    return group


def pool(candidates: pd.DataFrame, group: np.ndarray, isomers: np.ndarray) -> pd.DataFrame:
    """Each peak's posterior: its group's consensus, or its own in as far as it looks like a stranger there.

    `candidates` has `peak`, `isomer` and `confidence`; `group` and the count of `isomers` are by peak. The
    result has `peak` and `confidence` for every isomer that any peak of the group lists. `source` is a row
    of `candidates` with that isomer, and `is_own` says whether it is this peak's.
    """
    listed = candidates[["peak", "isomer", "confidence"]].assign(source=np.arange(len(candidates)))
    listed["group"] = group[listed.peak]
    known = listed.drop_duplicates(["group", "isomer"])[["group", "isomer", "source"]]
    table = listed.drop_duplicates("peak")[["peak", "group"]].merge(known, on="group")
    table = table.merge(listed.drop(columns="group"), "left", ["peak", "isomer"], suffixes=("", "_own"))
    peak, is_own = table.peak.to_numpy(), table.source_own.notna().to_numpy()

    size = len(group)
    unlisted = np.maximum(1 - np.bincount(listed.peak, listed.confidence, size), 1e-9)
    each_unlisted = unlisted / np.maximum(isomers - np.bincount(listed.peak, minlength=size), 1)
    # One more row for each peak stands for the isomers that nobody lists.
    present = np.unique(peak)
    own = np.append(np.where(is_own, table.confidence, each_unlisted[peak]), each_unlisted[present])
    copies = np.append(
        np.ones(len(peak)), np.maximum(isomers - np.bincount(peak, minlength=size), 0)[present]
    )
    kind = np.append(table.source, len(listed) + group[present])
    owner = np.append(peak, present)

    evidence = np.log((1 - _STRANGER) * own + _STRANGER / isomers[owner])
    peaks = np.bincount(group[present])[group[owner]]

    def consensus(log_odds: np.ndarray, count: np.ndarray) -> np.ndarray:
        log_odds = log_odds / (1 + _CORRELATION * np.maximum(count - 1, 0))
        weights = np.exp(log_odds - pd.Series(log_odds).groupby(owner).transform("max").to_numpy())
        return weights / np.bincount(owner, weights * copies)[owner]

    total = np.bincount(kind, evidence)[kind]
    agreement = np.bincount(owner, own * consensus(total - evidence, peaks - 1) * copies)[owner]
    stranger = _STRANGER / (_STRANGER + (1 - _STRANGER) * agreement * isomers[owner])
    posterior = (1 - stranger) * consensus(total, peaks) + stranger * own
    source = np.where(is_own, table.source_own, table.source).astype(int)
    return pd.DataFrame(
        {"peak": peak, "source": source, "is_own": is_own, "confidence": posterior[: len(peak)]}
    )

"""Where in this run each precursor of the plan elutes, or should.

    expected time = aligned time + shift(aligned time) + the error of that for its other charges in this run

The shift is a robust local regression (LOESS; Cleveland 1979) over the precursors that this run and others found.
"""

import numpy as np
import pandas as pd

from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.curves import loess, robust_sigma
from phosdia.formats.library import Library, mobilities_of
from phosdia.search.extraction.indexed_run import FWHM_IN_SIGMAS, Calibration
from phosdia.search.revisit import tunables
from phosdia.search.revisit.schemas import DECOY


def expected_peaks(plan: Library, calls: pd.DataFrame, calibration: Calibration) -> pd.DataFrame:
    """A row for each of the plan's, with these columns:

    - `rt_s`: the apex if it `is_found`, and else the expected time, whose standard deviation is `time_sigma_s`. That
      is NaN if the run could not be aligned, or if no aligned run found the precursor;
    - `mobility`, likewise: what this run expects of such a peptide, and the offset from that in the other runs;
    - `shift_s`, from the aligned time to this run's; `has_sibling`, if another charge of it is found; `width_s`;
    - `isomers`: a number that a backbone's isomers share;
    - `is_alternative`: it is not found, and another isomer is likelier to be whatever elutes there.
    """
    listed, found = plan.precursors, calls.precursor.to_numpy()
    aligned_s, donors = listed.aligned_s.to_numpy(), listed.donors.to_numpy()
    apex_s = np.full(len(plan), np.nan)
    apex_s[found] = calls.rt_s

    expected = calibration.mobility.expect(
        listed.mz.to_numpy(), listed.charge.to_numpy(), mobilities_of(plan)
    )
    mobility = expected.mobility + listed.mobility_offset.to_numpy()
    mobility[found] = calls.mobility

    shared = found[donors[found] > 1]
    shift_s, sigma_s = np.zeros(len(plan)), np.nan
    if len(shared) >= tunables.FEWEST_TO_ALIGN:
        shared = shared[:: len(shared) // tunables.MOST_TO_ALIGN + 1]
        neighbours = max(int(len(shared) * tunables.ALIGNING_SPAN), tunables.FEWEST_NEIGHBOURS)
        shift_s = loess(aligned_s[shared], (apex_s - aligned_s)[shared], neighbours)(aligned_s)
        # A found apex is part of its aligned time, and so lies nearer to that than a missing one will.
        errors_s = (apex_s - aligned_s - shift_s)[shared] * donors[shared] / (donors[shared] - 1)
        sigma_s = max(robust_sigma(errors_s), tunables.LEAST_TIME_SIGMA_WIDTHS * calibration.fwhm_s)

    width_s = FWHM_IN_SIGMAS * calibration.sigma_at(aligned_s + shift_s)
    error_s = pd.Series(apex_s - aligned_s - shift_s)
    forms = precursor_fingerprints(plan.peptides, np.zeros(len(plan), np.uint8))
    of_siblings = error_s.where(error_s.abs() < width_s).groupby(forms).transform("mean")
    has_sibling = of_siblings.notna().to_numpy()
    peaks = pd.DataFrame(
        {
            "is_found": np.isfinite(apex_s),
            "rt_s": np.where(np.isfinite(apex_s), apex_s, aligned_s + shift_s + of_siblings.fillna(0)),
            "time_sigma_s": np.where(donors > 0, sigma_s, np.nan)
            * np.where(has_sibling, tunables.SIBLING_SIGMA_SHARE, 1),
            "mobility": mobility,
            "expected_mobility": expected.mobility,
            "shift_s": shift_s,
            "has_sibling": has_sibling,
            "width_s": width_s,
            "isomers": 2 * listed.backbone.to_numpy(np.int64) + (listed.kind == DECOY).to_numpy(),
        }
    )
    # A found isomer goes first, then that of more donors, and then that of the earlier row.
    rank = np.argsort(np.lexsort((-donors, ~peaks.is_found.to_numpy())))
    own, other = near_isomers(peaks, peaks)
    is_alternative = np.isin(np.arange(len(plan)), own[rank[other] < rank[own]]) & ~peaks.is_found
    return peaks.assign(is_alternative=is_alternative)


def near_isomers(times: pd.DataFrame, peaks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each of the `times` and each of its backbone's `peaks` that are within ISOMER_WIDTHS."""
    pairs = pd.merge(
        times[["isomers", "rt_s"]].assign(own=np.arange(len(times))),
        peaks[["isomers", "rt_s", "width_s"]].assign(other=np.arange(len(peaks))),
        on="isomers",
    )
    pairs = pairs[(pairs.rt_s_x - pairs.rt_s_y).abs() < tunables.ISOMER_WIDTHS * pairs.width_s]
    return pairs.own.to_numpy(), pairs.other.to_numpy()

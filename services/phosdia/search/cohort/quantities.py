"""From fragment areas to a precursor's quantity."""

import numpy as np

from phosdia import ragged
from phosdia.search.cohort import tunables


def precursor_quantities(
    precursor: np.ndarray, starts: np.ndarray, areas: np.ndarray, cosines: np.ndarray
) -> np.ndarray:
    """Each row's weighted area over the fragments that were cleanest across the cohort; NaN if that is zero.

        merit_f    = the sum over the runs of cosine^COSINE_POWER area^AREA_POWER
        weight_f   = the mean cosine over the runs in which f has an area
        quantity   = the sum of weight_f area_f over the QUANTIFIED_FRAGMENTS of highest merit

    As in DreamDIA (Gao et al. 2021, Commun Biol 4:1190), a fragment weighs as much as it agrees with its peak.
    Its weight is the cohort's, so that it cancels in ratios. Rows with one `precursor` code list the same
    fragments in the same order.
    """
    most_fragments = int(np.diff(starts).max(initial=1))
    fragment = precursor[ragged.owners(starts)] * most_fragments + ragged.positions(starts)

    def over_runs(values: np.ndarray) -> np.ndarray:
        return np.bincount(fragment, values, (precursor.max(initial=0) + 1) * most_fragments)

    merit = over_runs(cosines**tunables.COSINE_POWER * areas**tunables.AREA_POWER).reshape(-1, most_fragments)
    rank = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1).ravel()
    weight = over_runs(cosines) / np.maximum(over_runs(areas > 0), 1) * (rank < tunables.QUANTIFIED_FRAGMENTS)
    totals = ragged.sums(areas * weight[fragment], starts)
    return np.where(totals > 0, totals, np.nan)

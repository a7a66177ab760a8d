"""How far a run's centroids scatter around their m/z and their mobility, and the tolerances that follow."""

import numpy as np
from scipy.optimize import nnls

from phosdia.curves import robust_sigma
from phosdia.search.extraction.evidence import T5_AT_ZERO
from phosdia.search.extraction.lanes import FAINTEST_HEIGHT, MassAccuracy
from phosdia.search.extraction.mobility_gate import MobilityAccuracy
from phosdia.search.identification import mobility_tunables, tunables

# No instrument is steadier than this.
_LEAST_STEADY_PPM = 0.5
# A centroid at the noise has at most so many times the variance of a faint one among those that were measured.
_MOST_EXTRAPOLATION = 4.0
# The noise is the tenth percentile of a scan's heights, and a typical faint centroid is this much higher.
_FAINT_HEIGHT = 1.25
_ROUNDS, _FIRST_CHANCE_SHARE = 20, 0.1


def fit_accuracy(residual_ppm: np.ndarray, heights: np.ndarray, reach_ppm: float) -> MassAccuracy:
    steady, faint = _fit_variance(residual_ppm, heights, reach_ppm, _LEAST_STEADY_PPM)
    tolerance_ppm = tunables.TOLERANCE_SIGMAS * np.sqrt(steady + faint / _FAINT_HEIGHT)
    return MassAccuracy(
        tolerance_ppm=float(max(tolerance_ppm, tunables.LEAST_TOLERANCE_PPM)),
        steady_ppm=float(np.sqrt(steady)),
        faint_ppm=float(np.sqrt(faint)),
    )


def fit_gate(errors: np.ndarray, heights: np.ndarray, reach: float) -> MobilityAccuracy:
    """From centroids' mobilities less those of their peaks."""
    steady, faint = _fit_variance(
        errors, np.maximum(heights, 1), reach, mobility_tunables.LEAST_STEADY_MOBILITY
    )
    tolerance = max(mobility_tunables.GATE_SIGMAS * np.sqrt(steady + faint), mobility_tunables.LEAST_GATE)
    return MobilityAccuracy(float(tolerance), steady=float(np.sqrt(steady)), faint=float(np.sqrt(faint)))


def _fit_variance(
    errors: np.ndarray, heights: np.ndarray, reach: float, least_steady: float
) -> tuple[float, float]:
    """Fit variance = steady^2 + faint^2 / height by expectation maximisation. Returns the two squares.

    An error is either the ion's own, and follows Student's t with 5 degrees of freedom, or that of a chance centroid,
    and lies anywhere within `reach`. Each round finds the probability p that an error is the ion's own. It then
    fits the line to error^2 x 6 / (5 + z^2), by least squares with the weights p / variance^2.
    """
    faintness, squares = 1 / np.maximum(heights.astype(float), FAINTEST_HEIGHT), errors**2
    design = np.column_stack([np.ones(len(heights)), faintness])
    least = np.array([least_steady**2, 0.0])
    steady, faint, chance_share = robust_sigma(errors) ** 2 / 2 + least[0], 0.0, _FIRST_CHANCE_SHARE
    for _ in range(_ROUNDS):
        variance = steady + faint * faintness
        spread = 1 + squares / variance / 5
        own = (1 - chance_share) * T5_AT_ZERO / np.sqrt(variance) / spread**3
        is_own = own / (own + chance_share / (2 * reach))
        chance_share = float(np.clip(1 - is_own.mean(), 1e-3, 0.5))
        scale = np.sqrt(is_own) / variance
        steady, faint = least + nnls(design * scale[:, None], (squares * 1.2 / spread - least[0]) * scale)[0]
    return steady, min(faint, _MOST_EXTRAPOLATION * float(np.quantile(steady + faint * faintness, 0.75)))

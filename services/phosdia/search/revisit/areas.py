"""The area of each ion of a peak, with what lay under the instrument's threshold filled in.

An instrument records nothing below a floor. So a faint peak loses its flanks and its weak ions, and its area falls
faster than its amount. Each unrecorded point therefore counts as the mean of what it may have been. With the peak's
amount A, its profile p, the ion's intensity I and the scan's floor F:

    expected = A I p
    filled   = expected / sqrt(1 + (expected / (UNDER_THE_FLOOR F))^2)

That is the expected height where this is far below the floor, and a little under the floor where it is above.
A and the filled points are worked out from each other in turn, as in the EM algorithm (Dempster et al. 1977).
"""

from typing import NamedTuple

import numpy as np

from phosdia.search.revisit import tunables
from phosdia.search.revisit.unmixed import Traces

# These three are as in `extraction.evidence` and `extraction.measurement`, which say why.
_BELL_FLOOR, _CLEAN_POWER, _HALF_WEIGHT_HEIGHT = 0.01, 6, 4.0
_TINY = np.float32(1e-9)


class Areas(NamedTuple):
    """By peak and ion, in multiples of the noise x seconds."""

    recorded: np.ndarray
    filled: np.ndarray  # with the unrecorded points too
    cosines: np.ndarray


def bounds_s(rt_s: np.ndarray, sigma_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return rt_s - tunables.REACH_SIGMAS * sigma_s, rt_s + tunables.REACH_SIGMAS * sigma_s


def integrate(traces: Traces, *, has_own_profile: bool) -> Areas:
    """The profile is a Gaussian, or with `has_own_profile` the mean of that and of the peak's clean, tall ions."""
    start_s, stop_s = bounds_s(traces.rt_s[:, None], traces.sigma_s[:, None])
    seconds = np.minimum(traces.until_s, stop_s) - np.maximum(traces.from_s, start_s)
    seconds = (np.maximum(seconds, 0) * traces.is_scan).astype(np.float32)
    energy = _summed(traces.own**2, seconds)

    def fitted_to(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each ion's apex height by least squares, and its cosine."""
        dot = _summed(traces.own, profile * seconds)
        profile_energy = (profile**2 * seconds).sum(axis=1, keepdims=True) + _TINY
        return dot / profile_energy, dot / np.sqrt(energy * profile_energy + _TINY)

    profile = traces.bells(traces.rt_s) + np.float32(_BELL_FLOOR)
    heights, cosines = fitted_to(profile)
    if has_own_profile:
        weights = cosines**_CLEAN_POWER * heights / (heights + _HALF_WEIGHT_HEIGHT) * (traces.intensity > 0)
        profile += np.einsum("pis,pi->ps", traces.own, weights / (heights + _TINY))
        profile /= 1 + weights.sum(axis=1, keepdims=True)
        heights, cosines = fitted_to(profile)

    cap = tunables.CAP if has_own_profile else tunables.CAP_WITH_A_GAUSSIAN
    ceiling = cap * heights[:, :, None] * profile[:, None] + traces.floor[:, None]
    recorded = _summed(np.minimum(traces.own, ceiling), seconds)

    shape = traces.intensity[:, :, None] * profile[:, None] * (traces.recorded == 0)
    profile_s, filled = (profile * seconds).sum(axis=1, keepdims=True) + _TINY, recorded
    for _ in range(tunables.FILLING_ROUNDS):
        # The mean of roots resists an interference in one ion.
        roots = np.sqrt(filled / profile_s * traces.intensity).sum(axis=1)
        expected = shape * ((roots / (traces.intensity.sum(axis=1) + _TINY)) ** 2)[:, None, None]
        unrecorded = expected / np.sqrt(
            1 + (expected / (tunables.UNDER_THE_FLOOR * traces.floor[:, None])) ** 2
        )
        filled = recorded + _summed(unrecorded, seconds)
    return Areas(recorded, filled, cosines)


def _summed(by_ion_and_scan: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("pis,ps->pi", by_ion_and_scan, weights)

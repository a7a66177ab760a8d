"""At which mobility a run shows a precursor, by what its confident identifications teach.

For each charge, 1/K0 is a robust line by m/z. Where the library lists a 1/K0, it is a plane by m/z and that value,
which takes up another instrument's scale and the day's gas pressure. A charge with too few identifications borrows the
others' line through the library's values. Without those, a higher charge borrows the line of charge 2.
A precursor of which nothing is expected is sought at every mobility.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phosdia.curves import robust_sigma

# Higher charges than this share its fit.
_HIGHEST_CHARGE = 5
# A fit needs this many precursors, and its error is widened by this over their number.
_FEWEST_TO_FIT, _UNSURE = 12, 6
# No fit is taken to be better than this, in 1/K0: a precursor's mobility differs about so much between runs.
_LEAST_SIGMA = 0.004
# A borrowed line is taken to err this many times more than where it was fitted. Judgement.
_BORROWED = 2.0
# Charges 3 and 4 lie at 0.93 and 0.96 of the line of charge 2, with a standard deviation of 0.05, in the measurements
# published with ionmob and IM2Deep (60,000 drawn from the training folds).
_OF_CHARGE_2, _HIGHER_CHARGE_SIGMA = 0.94, 0.05
_BIWEIGHT_SIGMAS, _ROUNDS = 4.685, 5


class Expected(NamedTuple):
    """In 1/K0. Both are NaN for a precursor of which nothing is expected."""

    mobility: np.ndarray
    sigma: np.ndarray

    def errors(self, measured: np.ndarray) -> np.ndarray:
        """In standard deviations; 0 where nothing is expected."""
        return np.nan_to_num((measured - self.mobility) / self.sigma)

    def misfits(self, measured: np.ndarray) -> np.ndarray:
        """ln(1 + error^2 / 3), which is proportional to Student's log density with 3 degrees of freedom."""
        return np.log1p(self.errors(measured) ** 2 / 3)


class _Fit(NamedTuple):
    intercept: float
    by_mz: float
    by_listed: float
    sigma: float


@dataclass(frozen=True)
class MobilityCalibration:
    """The fits by charge, for precursors without a library value and with one."""

    unlisted: dict[int, _Fit]
    listed: dict[int, _Fit]

    @classmethod
    def fit(
        cls, mz: np.ndarray, charge: np.ndarray, listed: np.ndarray, measured: np.ndarray
    ) -> "MobilityCalibration":
        """`listed` is the library's 1/K0, or NaN."""
        fits, is_known, zeros = cls({}, {}), ~np.isnan(measured), np.zeros(len(mz))
        is_listed = is_known & ~np.isnan(listed)
        for own_charge in range(1, _HIGHEST_CHARGE + 1):
            own = np.minimum(charge, _HIGHEST_CHARGE) == own_charge
            if line := _fit_plane(mz, zeros, measured, own & is_known):
                fits.unlisted[own_charge] = line
            elif usual := fits.unlisted.get(2):
                intercept, by_mz = _OF_CHARGE_2 * usual.intercept, _OF_CHARGE_2 * usual.by_mz
                fits.unlisted[own_charge] = _Fit(
                    intercept, by_mz, 0.0, max(_HIGHER_CHARGE_SIGMA, usual.sigma)
                )
            if plane := _fit_plane(mz, listed, measured, own & is_listed):
                fits.listed[own_charge] = plane
            elif pooled := _fit_plane(zeros, listed, measured, is_listed):
                fits.listed[own_charge] = pooled._replace(sigma=_BORROWED * pooled.sigma)
        return fits

    def expect(self, mz: np.ndarray, charge: np.ndarray, listed: np.ndarray) -> Expected:
        expected, charge = Expected(*np.full((2, len(mz)), np.nan)), np.minimum(charge, _HIGHEST_CHARGE)
        for fits, values in ((self.unlisted, np.zeros(len(mz))), (self.listed, listed)):
            for own_charge, fit in fits.items():
                own = (charge == own_charge) & ~np.isnan(values)
                expected.mobility[own] = fit.intercept + fit.by_mz * mz[own] + fit.by_listed * values[own]
                expected.sigma[own] = fit.sigma
        return expected


def _fit_plane(mz: np.ndarray, listed: np.ndarray, measured: np.ndarray, chosen: np.ndarray) -> _Fit | None:
    """Least squares with Tukey's biweight."""
    count = int(chosen.sum())
    if count < _FEWEST_TO_FIT:
        return None
    design, wanted = np.column_stack([np.ones(count), mz[chosen], listed[chosen]]), measured[chosen]
    roots = np.ones(count)
    for _ in range(_ROUNDS):
        weights = np.linalg.lstsq(design * roots[:, None], wanted * roots)[0]
        errors = wanted - design @ weights
        sigma = max(robust_sigma(errors), _LEAST_SIGMA)
        roots = np.maximum(1 - (errors / (_BIWEIGHT_SIGMAS * sigma)) ** 2, 0)
    return _Fit(*weights.tolist(), sigma * (1 + _UNSURE / count))  # type: ignore[call-arg]

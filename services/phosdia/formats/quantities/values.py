"""What the numbers in a table of quantities mean: their scale, and the ways to write that there is none."""

import logging
from pathlib import Path

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out

log = logging.getLogger(__name__)

# Spectronaut's words for a precursor that it did not identify in a run, and Excel's and R's for the logarithm of 0.
NO_QUANTITY = ("Filtered", "Profiled", "#NUM!", "-Inf")
# Both are judgements. No instrument's intensities reach 2 ** 60, and logarithms of ratios stay under 15.
_HIGHEST_LOGARITHM, _HIGHEST_LOG_RATIO = 60, 15
# A probability that was rounded may be a little above 1.
_HIGHEST_PROBABILITY = 1.01


def as_intensities(values: np.ndarray, scale: str, path: Path) -> np.ndarray:
    """`scale` is the setting statistics.matrix_scale. Missing values become NaN."""
    is_small = not (values > _HIGHEST_LOGARITHM).any()
    if scale == "detect" and is_small:
        log.warning(
            "%s has no value above %d, and was read as log2. statistics.matrix_scale changes that.",
            path,
            _HIGHEST_LOGARITHM,
        )
    if scale == "linear" or (scale == "detect" and not is_small):
        note_left_out(path, int((values < 0).sum()), "quantity", "an intensity cannot be negative")
        return np.where(values > 0, values, np.nan)
    if not is_small:
        raise InputError(
            "BAD_TABLE",
            f"{path} holds {np.nanmax(values):g}, which is no logarithm. Change statistics.matrix_scale.",
        )
    # Among logarithms of intensities, a zero stands for a missing value.
    are_intensities = not (values < 0).any() and np.nanmax(values, initial=0) > _HIGHEST_LOG_RATIO
    return 2 ** np.where((values == 0) & are_intensities, np.nan, values)


def as_probabilities(values: np.ndarray, path: Path) -> np.ndarray:
    """From shares or per cents. Tools write zeros throughout when they were not asked to localise."""
    highest = np.nanmax(values, initial=0)
    if highest > 100 * _HIGHEST_PROBABILITY or (values < 0).any():
        worst = highest if highest > 100 else np.nanmin(values)
        raise InputError(
            "BAD_TABLE", f"{path} holds {worst:g} as a site's probability. Give probabilities from 0 to 1."
        )
    if highest == 0:
        return np.full(len(values), np.nan)
    return values / 100 if highest > _HIGHEST_PROBABILITY else values

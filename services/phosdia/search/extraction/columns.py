"""The names of the columns that the kernels fill."""

from enum import IntEnum, auto


class Column(IntEnum):
    """Members are numbered from 0, in the order in which they are written."""

    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return count


class Measure(Column):
    """What is measured of one ion at an identified peak. Heights are in multiples of the run's noise."""

    height = auto()  # at the apex, fitted to the peak's profile
    cosine = auto()  # between its trace and that profile
    seen = auto()  # the share of the profile in which it was recorded
    log_odds = auto()  # that it is real, at its own height: see `evidence.log_odds`
    log_chance = auto()  # ln of the chance centroids in a scan, for each ppm around its m/z
    mass_misfit = auto()  # the root mean square of its mass errors, in standard deviations
    mass_bias = auto()  # the size of their weighted mean, in its standard errors
    lag = auto()  # how much later its trace is centred than the profile, in the peak's standard deviations
    shape_misfit = (
        auto()
    )  # the mean squared difference between the roots of its heights and of the fitted ones
    heavy_log_odds = auto()  # of its next isotope, at the height that the isolation window leaves it
    light_ratio = auto()  # near 1 if it is itself another ion's isotope
    area = auto()  # height x seconds, with interference capped
    top_ppm = auto()  # the mass error of its most telling centroid
    top_height = auto()  # and that centroid's height
    top_mobility_error = auto()  # and its 1/K0 less the peak's

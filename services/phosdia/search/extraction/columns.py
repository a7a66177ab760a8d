"""The names of the columns that the kernels fill."""

from enum import IntEnum, auto


class _Column(IntEnum):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return count


class Feature(_Column):
    """What the classifier knows of a candidate peak."""

    # The best isomer's library fragments
    log_odds = auto()
    log_odds_capped = auto()
    log_odds_but_best = auto()
    log_odds_but_best_two = auto()
    log_odds_against = auto()
    log_odds_any_height = auto()
    log_odds_long_ions = auto()
    ions_seen = auto()
    ions_seen_twice = auto()
    ions_coeluting = auto()
    library_share_seen = auto()
    missing_height = auto()
    spectrum_cosine = auto()
    spectrum_root_cosine = auto()
    spectrum_log_misfit = auto()
    top_ion_share = auto()
    log_height = auto()
    bell_cosine_top = auto()
    bell_cosine_rest = auto()
    correlation_top = auto()
    correlation_rest = auto()
    correlation_weighted = auto()
    bell_cosine_1 = auto()
    bell_cosine_2 = auto()
    bell_cosine_3 = auto()
    mass_misfit = auto()
    mass_bias = auto()
    log_chance = auto()

    # Their summed profile
    profile_cosine = auto()
    profile_width = auto()
    profile_skew = auto()
    odd_even_imbalance = auto()
    scans = auto()

    # Their isotopes
    heavy_log_odds = auto()
    light_share = auto()

    # The b and y ions that the library leaves out
    other_log_odds = auto()
    other_ions_seen = auto()
    other_share_seen = auto()
    short_log_odds = auto()
    double_log_odds = auto()
    bond_share_seen = auto()
    longest_tag = auto()
    complementary_pairs = auto()
    weakest_residue = auto()  # the least log odds of all ions that hold one residue

    # MS1
    ms1_log_odds = auto()
    ms1_cosine = auto()
    ms1_correlation = auto()
    ms1_mass_misfit = auto()
    ms1_to_ms2 = auto()
    ms1_heavy_cosine = auto()
    ms1_heavy_log_odds = auto()
    ms1_envelope_misfit = auto()
    ms1_light_ratio = auto()

    # The precursor itself
    precursor_mz = auto()
    charge = auto()
    length = auto()
    phosphates = auto()
    log_isomers = auto()
    fragments = auto()

    # From detection and the iRT calibration, not from `features.describe_peaks`
    coelution = auto()
    coelution_lead = auto()
    irt_error = auto()
    irt_distance = auto()
    irt_misfit = auto()


class Measure(_Column):
    """What is measured of one ion at an identified peak."""

    height = auto()  # fitted to the peak's profile
    cosine = auto()  # to that profile
    seen = auto()  # the share of the profile in which it was recorded
    log_odds = auto()
    log_chance = auto()
    mass_misfit = auto()
    heavy_log_odds = auto()  # of its next isotope
    light_ratio = auto()  # near 1 if it is itself another ion's isotope
    area = auto()
    top_ppm = auto()  # of its most telling point
    top_height = auto()

"""What the classifier knows of a candidate peak. "Log odds" are those of `extraction.evidence.log_odds`."""

from enum import auto

from phosdia.search.extraction.columns import Column


class Feature(Column):
    # The library fragments of the isomer that fits best, each at the height that the library leads one to expect
    log_odds = auto()  # asinh of an eighth of their sum
    log_odds_capped = auto()  # their sum, each capped
    log_odds_but_best = auto()  # as `log_odds`, without the best ion
    log_odds_but_best_two = auto()  # and without the best two
    log_odds_against = auto()  # the sum of the negative ones: ions that should be there, and are not
    log_odds_any_height = auto()  # their capped sum, each ion at its own height
    log_odds_long_ions = auto()  # the same, of the ions that are heavy enough to be rare
    ions_seen = auto()  # how many have a centroid near the apex
    ions_seen_twice = auto()  # or several
    ions_coeluting = auto()  # and correlate well with the other ions
    library_share_seen = auto()  # the share of the library's intensity that was recorded
    missing_height = auto()  # how high the unrecorded part should have been
    spectrum_cosine = auto()  # between their heights and the library's intensities
    spectrum_root_cosine = auto()  # the same, of square roots
    spectrum_log_misfit = auto()  # the mean squared log ratio of height to expected height
    top_ion_share = auto()  # of their summed height, which is large where one interference makes the peak
    log_height = auto()  # ln of the base peak's height
    bell_cosine_top = auto()  # the summed squared cosines between the six strongest ions' traces and the bell
    bell_cosine_rest = auto()  # and of the other ions
    correlation_top = (
        auto()
    )  # the six strongest ions' summed correlations, each with the consensus of the others
    correlation_rest = auto()  # and the other ions'
    correlation_weighted = auto()  # the mean of all, by library intensity
    bell_cosine_1 = auto()  # of the strongest library ion
    bell_cosine_2 = auto()  # of the second
    bell_cosine_3 = auto()  # of the third
    mass_misfit = auto()  # their mean mass error, in standard deviations
    mass_bias = auto()  # how far they all err to one side, in tolerances
    log_chance = auto()  # how crowded their m/z are

    # Their consensus: the weighted sum of their traces
    profile_cosine = auto()  # to the bell
    profile_width = auto()  # its standard deviation over the bell's
    profile_skew = auto()  # how far its centre lies from the apex, in standard deviations
    odd_even_imbalance = (
        auto()
    )  # between alternate scans; staggered windows show so a precursor of another m/z
    scans = auto()  # how many the peak has

    # Their isotopes, and the neighbouring isolation window
    heavy_log_odds = (
        auto()
    )  # the capped sum for their next isotopes, at the heights that the window leaves them
    light_share = auto()  # how far they look like the isotopes of ions one neutron lighter
    isolated_share = (
        auto()
    )  # of a middling fragment's monoisotopic signal that the precursor's own window passes
    neighbour_log_odds = auto()  # the capped sum for them and their isotopes in the neighbouring window
    neighbour_excess = (
        auto()
    )  # how much higher they are there than expected, as a precursor of that window would be

    # The b and y ions that the library leaves out, each at its own height
    other_log_odds = auto()  # the capped sum at charge 1
    other_ions_seen = auto()  # how many are clear
    other_share_seen = auto()  # `other_log_odds` for each bond
    short_log_odds = auto()  # of b1, b2, y1 and y2, which many peptides share
    double_log_odds = auto()  # at charge 2
    bond_share_seen = auto()  # the share of bonds with a clear ion, listed or not
    longest_tag = auto()  # the longest run of such bonds
    complementary_pairs = auto()  # bonds with both ions
    weakest_residue = auto()  # the least log odds of all ions that hold one residue

    # MS1
    ms1_log_odds = auto()  # of the monoisotopic precursor, at its own height
    ms1_cosine = auto()  # between its trace and the bell
    ms1_correlation = auto()  # between its trace and the fragments' consensus
    ms1_mass_misfit = auto()  # its mass error, in standard deviations
    ms1_to_ms2 = auto()  # ln of its height over the base peak's
    ms1_heavy_cosine = auto()  # summed over its next two isotopes
    ms1_heavy_log_odds = auto()  # of those, at the heights that its mass leads one to expect
    ms1_envelope_misfit = auto()  # their summed log ratios to those heights
    ms1_light_ratio = auto()  # near 1 if the precursor is another's isotope

    # The precursor itself
    precursor_mz = auto()
    charge = auto()
    length = auto()  # in residues
    phosphates = auto()
    log_isomers = auto()  # ln of how many the library lists, each of which had a chance to fit
    fragments = auto()  # how many library fragments were used

    # From detection and the iRT calibration, not from `features.describe_peaks`
    coelution = auto()  # ln of the detection score
    coelution_lead = auto()  # over the backbone's best other peak, from -1 to 1
    irt_error = auto()  # the library's iRT less the one that elutes then, in standard deviations
    irt_distance = auto()  # its size
    irt_misfit = (
        auto()
    )  # ln(1 + error^2 / 3), which is proportional to Student's log density with 3 degrees of freedom
    irt_misfit_of_any = (
        auto()
    )  # the same for the listed isomers together, since a faint peak's best one is uncertain

    # From the library, if a screen chose its pairs
    prior = auto()  # the log odds that `screen.priors` gave the pair before it looked at any peak

    # From `priors`, for the peaks that the first linear model keeps
    has_other_form = auto()  # 1 if another backbone of the target's sequence was confidently found
    log_other_forms = auto()  # ln(1 + how many were)
    has_other_charge = auto()  # 1 if one of those differs in its charge alone

    # From `interference`, for the peaks that the first linear model keeps
    unshared_log_odds = (
        auto()
    )  # the library fragments' capped sum, without the centroids that better peaks claim
    unshared_share = auto()  # that over the sum with them

    # Mobility. These come last, since a run without mobility has no such columns.
    mobility_agreement = (
        auto()
    )  # how many library fragments lie at the peak's mobility, each by how sure its own is
    mobility_ion_misfit = (
        auto()
    )  # their mean ln(1 + z^2), where each ion's mean lies z standard deviations off
    mobility_scatter = auto()  # the same of their single centroids
    ms1_mobility_misfit = auto()  # how many standard deviations the precursor lies off in MS1
    mobility_error = auto()  # the peak's mobility less the expected one, in standard deviations
    mobility_misfit = auto()  # ln(1 + error^2 / 3), as for iRT


FEATURES_WITHOUT_MOBILITY = Feature.mobility_agreement.value

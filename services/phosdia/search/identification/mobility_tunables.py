"""The constants of the search in mobility, in 1/K0. `tunables` explains what is said of their origins."""

# The gate around a peak's mobility, in standard deviations of a single ion, and at the least. Judgements.
GATE_SIGMAS, LEAST_GATE = 3.0, 0.012
# Even tall centroids are taken to scatter this much, since a neighbour that merges with one pulls it aside. Judgement.
LEAST_STEADY_MOBILITY = 0.002
# A peak is sought within this many standard deviations of its expected mobility, and at least this far. Judgements.
EXPECTED_MOBILITY_SIGMAS, LEAST_MOBILITY_REACH = 3.0, 0.03
# The slices of mobility in which it is sought lie this share of the gate's tolerance apart. On the small simulated
# timsTOF run, 0.4 to 0.8 found equally many, and wider slices are quicker.
SLICE_SHARE = 0.7

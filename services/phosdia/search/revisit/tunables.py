"""The constants of the revisit. Widths are those of a peak at half its height.

- *Benchmark*: others were tried on the six-run cohort of the simulated benchmark, on which docs/benchmarks.md also
  measures the result.
- *Judgement*: set by reasoning. No data is on record as having chosen it.
"""

# --- Where a precursor should elute (timing.py). All are judgements.

FEWEST_TO_ALIGN = 30  # precursors that the run shares with others; with fewer it borrows nothing
MOST_TO_ALIGN, ALIGNING_SPAN, FEWEST_NEIGHBOURS = 3000, 1 / 20, 60  # as for the cohort's alignment
LEAST_TIME_SIGMA_WIDTHS = 0.1  # no alignment is taken to be better
# Another charge of the same isomer, found in this run, tells the time so much better than the alignment does.
SIBLING_SIGMA_SHARE = 0.6
# Nearer than this, another isomer's peak may be what is seen: the two share most ions and all of MS1.
ISOMER_WIDTHS = 1.5

# --- Borrowing (trials.py, borrowing.py)

# The same precursor is also sought so many widths off, at the first two of these times that are clear of its isomers.
# That is beyond any tail of its own peak, and near enough to meet the same background. Judgement.
DECOY_SHIFTS_WIDTHS, DECOYS_A_TRIAL = (-4.5, 4.5, -7.5, 7.5, -10.5, 10.5, -13.5, 13.5), 2
# The apex is sought at so many times, out to so many standard deviations of the expected one. Judgement.
APEX_STEPS, APEX_SIGMAS = 11, 2.5
# An apex z standard deviations off must fit better by the factor exp(this x z^2). Judgement.
APEX_PENALTY = 0.03
# The scatter of an ion's log height around the consensus, by ion counting and the consensus's own error. Judgement.
LOG_HEIGHT_SIGMA = 0.8
# A peak whose ions favour the rival isomer by these log odds is not borrowed. Judgement.
RIVAL_LOG_ODDS = 2.0
# Nor is one that is likelier than this to be false. Relatives of real peptides recur in other runs more often than
# decoys do, and most are among these. Benchmark: it takes 15% of the borrowed peaks, and 45% of the false ones.
MOST_PEP = 0.15

# --- Areas (areas.py, measuring.py)

# Fewer steps than in the search suffice for the unmixing, since an isomer that is only another reading of a peak is
# left out of it. Benchmark.
UNMIXING_STEPS = 12
REACH_SIGMAS = 2.4  # to either side of the apex, which holds 98% of a Gaussian peak
# A point counts up to this many times the ion's scaled profile, as in DIA-NN. A Gaussian stands in for the profile in
# MS1 and in the next window, and fits less well. Judgements.
CAP, CAP_WITH_A_GAUSSIAN = 1.5, 2.0
# The mean of the heights that go unrecorded although more was expected, in multiples of the scan's floor. Judgement.
UNDER_THE_FLOOR = 0.8
FILLING_ROUNDS = 3
# The next window counts if it gets the precursor's first heavy isotope, or if the monoisotopic one lies at its edge.
# A quadrupole's edge is taken to be so wide, in m/z. Judgement.
EDGE_MZ = 0.15
# A peak counts at another FAIMS voltage if it has this share of its area there. Less is mostly other ions' signal.
LEAST_AT_OTHER_VOLTAGE = 0.05

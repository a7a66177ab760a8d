"""The constants of the screen, and what chose each.

- *Benchmark*: round numbers that kept most planted backbones in four windows of the simulated Exploris run A1.
  Each was tried at one or two other values.
- *Judgement*: set by reasoning.
"""

from typing import NamedTuple

# --- The ion map (ion_map.py)

# A row's height, in mass tolerances, and a column's width, in peak widths at half height. Benchmark.
ROW_TOLERANCES, COLUMN_WIDTHS = 0.35, 0.5
# A long gradient gets wider columns instead of a larger map, and more threads than this add no maps. Judgements.
MOST_MAP_BYTES, MOST_MAPS_AT_ONCE = 160_000_000, 8
# What a tall centroid covers of a cell, and the height, in multiples of the noise, that covers half of that. Benchmark.
MOST_COVER, HALF_HEIGHT = 0.7, 0.4
# A row's share of centroids is averaged with that of so many rows around. Below this share it is rare. Benchmark.
RARITY_ROWS, RARE_BELOW = 101, 0.5
# A match is sought within this many standard deviations of its iRT, which hold about 98% of the errors. Judgement.
IRT_REACH_SIGMAS = 3.5
# What a match's score loses for each squared standard deviation of iRT error. Benchmark.
MATCH_IRT_WEIGHT = 0.15
# A run with mobility has a map at every so many tolerances of its gate. A centroid counts in one by
# 1 - (its distance / the second number of tolerances)^2. Judgements.
MAP_STEP_GATES, MAP_REACH_GATES = 1.0, 1.1
# A match is sought within this many standard deviations of its expected mobility, and loses for each as for iRT.
MOBILITY_REACH_SIGMAS = 3.0

# --- The sweeps (sweep.py)

# A peak's score is the sieve's, plus the first times its match's, less the second times its iRT misfit. Benchmark.
MATCH_WEIGHT, IRT_MISFIT_WEIGHT = 3.0, 4.0


class Effort(NamedTuple):
    """The best matches of this share are sieved, or the fewest if that is more. Of those, the best third go on."""

    share: float
    fewest: int


# The sieve costs three times as much as a sketch and its match, so the shares weigh time against depth. Judgements.
FIRST_SWEEP, WHOLE_SWEEP = Effort(share=0.04, fewest=60_000), Effort(share=0.12, fewest=1_200_000)

# --- The survivors (survivors.py, priors.py). Judgements.

# As many as the search's own first batch, but chosen, not drawn at random.
PAIRS_TO_CALIBRATE = 8_000
# For each target that the screen is sure of, and within these bounds. The search needs failures to learn from.
SURVIVORS_FOR_EACH, SURVIVORS_WITHIN = 12, (20_000, 600_000)
# With fewer confident targets than this no priors are learned. The ridge keeps a rare class from being ruled out.
FEWEST_FOR_PRIORS, PRIOR_RIDGE = 100, 20.0

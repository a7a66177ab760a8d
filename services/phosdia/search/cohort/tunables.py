"""The constants that decide the cohort's calls and quantities, and what chose each.

- *Benchmark*: chosen on the six-run cohort of the simulated benchmark, on which docs/benchmarks.md also measures it.
- *Judgement*: set by reasoning. No data is on record as having chosen it.
"""

# --- Retention times (alignment.py). All are judgements.

FEWEST_SHARED_BACKBONES = 30  # with the reference run; a run with fewer stays unaligned
MOST_SHARED_BACKBONES = 3000  # an even sample of so many bounds the time of the fit
POINTS_A_NEIGHBOUR, FEWEST_NEIGHBOURS = (
    20,
    60,
)  # each local line rests on a twentieth of them, and on at least 60

# --- Pooling (grouping.py, pooling.py, site_calls.py)

# Two analytes are told apart by time if they are more than this many peak widths (at half height) apart. Benchmark.
SEPARATION_WIDTHS = 0.6
# A mode with so much denser apexes beside it is a chance bump on their flank. Chosen on simulated apexes: at 1 a
# rare isomer one width from a common one lost its centre, and with no limit, centres arose between two isomers.
FLANK_RATIO = 3
# A peak further than this from its group's centre is not pooled. With runs aligned to a third of a width, 98% of an
# analyte's apexes are nearer, and 1 in 6,000 of those of an isomer two widths away. Judgement.
REACH_WIDTHS = 0.8
# The prior probability that a peak is an outlier: that it holds another isomer than its group. Benchmark.
OUTLIER_PRIOR = 0.01
# The correlation of the evidence of one group's peaks, which repeat an interference or a wrong prediction. Benchmark.
REPLICATE_CORRELATION = 0.55
# The confidence from which a call counts as localised: the usual limit of a class I site (Olsen et al. 2006).
LOCALISED_CONFIDENCE = 0.75

# --- Quantities (quantities.py, calls.py). All are judgements.

QUANTIFIED_FRAGMENTS = 6  # of a precursor
COSINE_POWER, AREA_POWER = 4, 0.25  # in a fragment's merit, so that its shape counts far more than its size
ANCHOR_SHARE = 0.5  # a precursor anchors normalisation if it is in this share of the commonest one's runs
MOST_ANCHORS = 12_000  # bounds the memory of normalisation

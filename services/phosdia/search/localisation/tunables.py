"""The constants that decide a localisation, and what chose each.

- *Benchmark*: chosen on the six-run cohort of the simulated benchmark. docs/benchmarks.md measures the
  localisation on that same cohort, so expect less elsewhere.
- *Judgement*: set by reasoning. No data is on record as having chosen it.

No whole real phosphopeptide run has checked any of them. Heights are in units of the run's noise floor, and
logarithms are natural.
"""

# --- The ions (lattice.py)

# The fewest residues of an ion that counts. b1 ions seldom form, and a y1 is every tryptic peptide's. Judgement.
SHORTEST_ION = 2
# The fewest residues of an ion that is also sought at charge 2. Judgement.
SHORTEST_DOUBLY_CHARGED_ION = 4
# Above this many isomers of a backbone, an even sample competes. It bounds time and memory. Judgement.
MOST_ISOMERS = 4096

# --- One ion's odds: the simple model (ion_odds.py)

# The intensity, as a share of the base peak's, that is expected of an ion that the library omits. Judgement.
UNLISTED_INTENSITY = 0.02
# A real ion leaves a trace with the first probability if it is expected far below the noise floor, and with the
# sum of the two far above it. The sum is under 1 because a library's intensities can be wrong. Judgement.
LEAST_DETECTION, DETECTION_RANGE = 0.03, 0.77
# The log likelihood ratio of one trace levels off here, since another peptide's ion may look perfect. Judgement.
MOST_TRACE_LOG_ODDS = 6
# Under this share of the base peak, an ion's simple odds shrink with its height. In the real chromatograms of
# Rosenberger et al. 2017, faint ions that follow a tall peak at any m/z outweighed its site-determining ones.
FAINT_ION_SHARE = 0.1

# --- One ion's odds: what is learned from the run (ion_odds.py)

# A decoy ion is a real one moved by this. No neutral loss weighs it, and it keeps a peptide's mass defect.
DECOY_ION_SHIFT_DA = 11.0055
# The most peaks whose ions are learned from. It bounds the time of the fit. Judgement.
TRAINING_PEAKS = 2500
# Most ions leave no trace. One in so many of those is learned from, real and decoy alike, which keeps their ratio.
TRACELESS_THINNING = 6
# With fewer examples, the simple model stands alone. Judgement.
FEWEST_EXAMPLES = 2000
# The number, depth and learning rate of the boosted trees. Judgement.
TREES, TREE_DEPTH, LEARNING_RATE = 50, 5, 0.2

# --- An isomer's evidence (site_evidence.py)

# The sum of its ions' log odds is divided by this, as one peptide's ions are not independent. Benchmark.
TEMPERATURE = 1.5
# A library's iRT errors have long tails: Student's t with these degrees of freedom. Judgement.
RETENTION_DEGREES_OF_FREEDOM = 3
# The weight of that log density beside the ions' log odds. Benchmark.
RETENTION_WEIGHT = 0.5

# --- Two isomers in one peak (isomer_probabilities.py)

# The prior odds that a peak holds a second isomer. Benchmark.
MIXTURE_PRIOR_ODDS = 0.05
# Below this share of the signal, ions at another site are as likely background, or phosphate that moved in the
# gas phase. Benchmark.
LEAST_SECOND_SHARE = 0.15
# The most log odds that one ion may give for a second isomer, so that no single interference makes one. Judgement.
MOST_FROM_ONE_ION = 6.0
# The weight of the log odds against it. It is the fainter, so its ions are missed more often. Judgement.
ABSENCE_WEIGHT = 0.7
# The probability at which it is called: the usual limit of a class I site (Olsen et al. 2006, Cell 127:635).
SECOND_ISOMER_CONFIDENCE = 0.75
# A peak lists at most this many isomers, among which pooling may move its call. Benchmark.
LISTED_ISOMERS = 4
# Less probable ones are not listed. Judgement.
LEAST_LISTED_PROBABILITY = 0.003

# --- The false localisation rate (decoy_sites.py)

# The least distance of each class, in residues from the nearest modified site: 1, 2, 3-4, 5-7, 8 or more. Judgement.
DISTANCE_CLASSES = (1, 2, 3, 5, 8)

# --- Fragment areas (run_calls.py)

# Two isomers' ions of one kind are the same ion within this. Otherwise a modification lies between them.
SAME_ION_MZ = 0.01

# --- The spectra that a model may learn from (measured_spectra.py). All are judgements.

CLEAR_CONFIDENCE = 0.9  # the least confidence of the isomer, which must be alone in its peak
MOST_SPECTRA = 6000  # of a run; the tallest are taken
LOWEST_BASE_PEAK = 4.0  # the least height of the spectrum's strongest ion
LOWEST_ION = 0.5  # a lower ion is left out
CLEAN_COSINE = 0.7  # a clean ion's trace agrees with the peak's profile at least so well,
CLEAN_LIGHT_RATIO = 0.5  # and is taller than a co-eluting ion whose isotope it could be
FEWEST_CLEAN_IONS = 5  # of a spectrum

"""What the general network is shown of a peak: a row for each ion, with its traces and what else is known of it."""

# The rows: the library's strongest fragments; the other b and y ions that show best; the unfragmented precursor; and
# in MS1, the precursor and its next isotope. A row without an ion is all zeros.
LISTED_IONS, OTHER_IONS = 12, 12
UNFRAGMENTED_ROW = LISTED_IONS + OTHER_IONS
SURVEY_ROW = UNFRAGMENTED_ROW + 1
ION_ROWS = SURVEY_ROW + 2

# Three traces come first, as ln(1 + multiples of the noise): the ion's, and those one isotope above and below.
TRACE_POINTS = 10
OWN, HEAVIER, LIGHTER = 0, TRACE_POINTS, 2 * TRACE_POINTS
IS_ION = 30
STRENGTH = 31  # the root of the library's intensity; for another ion, 1 if it has lost H3PO4
MZ = 32  # in thousands
CHARGE = 33  # less one
SPAN = 34  # the share of the residues that it holds, negative from the C-terminus; for the precursor, its length / 30
# These are 0 for an ion without a centroid.
LOG_ODDS = 35  # ln(1 + the trace's log odds, at its own height)
RARITY = 36  # -ln(how many centroids a scan has within the tolerance by chance) / 3
MASS_MISFIT = 37  # ln(1 + the mean squared mass error, in standard deviations)
MASS_ERROR = 38  # in tolerances
BELL_COSINE = 39
ION_COLUMNS = 40

"""What a peak's matrix holds, and how the peaks are dealt into folds."""

FOLDS = 4
POINTS, STEPS_A_LOG = 12, 32.0
LISTED, MOST_OTHERS = 20, 50
# The first row of each group of traces.
ISOTOPES, LIGHT, OTHERS, SURVEY, UNFRAGMENTED, ROWS = 60, 80, 100, 150, 158, 163
GROUPS = {
    "library": slice(0, LISTED),
    "narrow": slice(LISTED, ISOTOPES),
    "isotopes": slice(ISOTOPES, LIGHT),
    "light": slice(LIGHT, OTHERS),
    "self": slice(OTHERS, SURVEY),
    "ms1": slice(SURVEY, UNFRAGMENTED),
    "unfragmented": slice(UNFRAGMENTED, ROWS),
}

"""Matrices that are no tool's own: a few columns that describe each row, and a column for each run."""

from phosdia.formats.quantities.layouts.layout import PEPTIDE, PRECURSOR_ROLES, RUN, Layout

_PEPTIDE = (*PEPTIDE, "Peptide", "Peptides")
_SITE = ("Site", "PTM.CollapseKey", "PTM_collapse_key", "Phosphosite", "site_id")
_POSITION, _RESIDUE = ("Position", "PTM.SiteLocation"), ("Residue", "PTM.SiteAA", "Amino acid")
_PROBABILITY = (
    *("Best.Probability", "Localization prob", "Localization probability", "Localisation probability"),
    *("Best Localization Probability", "PTM.SiteProbability", "PTM_localization", "Site probability"),
)
_OTHERS = ("Proteotypic", "ID", *PRECURSOR_ROLES["charge"], *PRECURSOR_ROLES["start"])

UNKNOWN_LONG_TABLE = Layout(
    name="a long table of no known layout",
    marks=[(*RUN, "Raw file", "R.Condition")],
    refusal="a column names its runs, but it has no known pair of columns for what was measured and how much, such "
    "as Modified.Sequence and Precursor.Quantity, EG.PrecursorId and FG.Quantity, or PTM.CollapseKey and "
    "PTM.Quantity. Export it with such a pair, or give each run a column.",
)
SITES = Layout(
    name="a plain matrix",
    marks=[],
    roles={
        "site": _SITE,
        "name": ("ID", "Name", "Feature"),
        "position": _POSITION,
        "residue": _RESIDUE,
        "multiplicity": ("Multiplicity", "PTM.Multiplicity"),
        "window": ("Sequence.Window", "PTM.FlankingRegion"),
        "all sites": ("All.Sites",),
        "modification": ("PTM.ModificationTitle",),
        "probability": _PROBABILITY,
    },
    others=(*_OTHERS, *_PEPTIDE),
)
PLACED_SITES = Layout(name=SITES.name, marks=[_POSITION, _RESIDUE], roles=SITES.roles, others=SITES.others)
PRECURSORS = Layout(
    name="a plain matrix of precursors",
    marks=[_PEPTIDE],
    lacks=_SITE,
    level="precursor",
    roles={**PRECURSOR_ROLES, "peptide": _PEPTIDE, "probability": _PROBABILITY},
    others=(*_OTHERS, *_POSITION, *SITES.roles["multiplicity"]),
)
LAYOUTS = (UNKNOWN_LONG_TABLE, PLACED_SITES, PRECURSORS, SITES)

"""Matrices that are no tool's own: a few columns that describe each row, and a column for each run."""

from dataclasses import replace

from phosdia.formats.quantities.layouts.layout import (
    COMMON_ROLES,
    PEPTIDE,
    PRECURSOR_ROLES,
    PROTEIN,
    RUN,
    Layout,
)

_PEPTIDE = (*PEPTIDE, "Peptide", "Peptides")
_SITE = ("Site", "PTM.CollapseKey", "PTM_collapse_key", "Phosphosite", "site_id")
_POSITION, _RESIDUE = ("Position", "PTM.SiteLocation"), ("Residue", "PTM.SiteAA", "Amino acid")
_PROBABILITY = (
    *("Best.Probability", "Localization prob", "Localization probability", "Localisation probability"),
    *("Best Localization Probability", "PTM.SiteProbability", "PTM_localization", "Site probability"),
)
_OTHERS = ("Proteotypic", "ID", *PRECURSOR_ROLES["charge"], *PRECURSOR_ROLES["start"])

_RUN = (*RUN, "Raw file", "R.Condition")
_SAMPLE = (*_RUN, "Sample", "Sample name", "Sample ID", "File", "Experiment", "Condition", "Replicate")
_QUANTITY = ("Intensity", "Quantity", "Abundance", "Area", "Total area", "Value")

LONG_BY_ITS_RUNS = Layout(
    name="a long table of no known layout",
    marks=[_RUN, (*_PEPTIDE, *_SITE, *_POSITION, *PROTEIN, *COMMON_ROLES["genes"])],
    refusal="a column names its runs, but it has no known pair of columns for what was measured and how much, such "
    "as Modified.Sequence and Precursor.Quantity, EG.PrecursorId and FG.Quantity, or PTM.CollapseKey and "
    "PTM.Quantity. Export it with such a pair, or give each run a column.",
)
LONG_BY_ITS_QUANTITY = replace(LONG_BY_ITS_RUNS, marks=[_SAMPLE, _QUANTITY])
SITES = Layout(
    name="a plain matrix",
    marks=[],
    is_plain=True,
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
PLACED_SITES = replace(SITES, marks=[_POSITION, _RESIDUE])
PRECURSORS = Layout(
    name="a plain matrix of precursors",
    marks=[_PEPTIDE],
    lacks=_SITE,
    is_plain=True,
    level="precursor",
    roles={**PRECURSOR_ROLES, "peptide": _PEPTIDE, "probability": _PROBABILITY},
    others=(*_OTHERS, *_POSITION, *SITES.roles["multiplicity"]),
)
LAYOUTS = (LONG_BY_ITS_RUNS, LONG_BY_ITS_QUANTITY, PLACED_SITES, PRECURSORS, SITES)

"""MaxQuant's tables, from its folder combined/txt."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.quantities.layouts.layout import PRECURSOR_ROLES, Layout
from phosdia.formats.tables import Table

_PEPTIDE = ("Modified sequence",)
_RATIOS = ("Ratio H/L", "Ratio M/L", "Ratio H/L normalized")
_INSTEAD = "Give Phospho (STY)Sites.txt for sites, or proteinGroups.txt."
# A site has a column for the peptides with one, two, and three or more phosphates, and one for their sum.
_MULTIPLICITY = r"___(?P<multiplicity>\d)"
# Where there are several experiments, the columns that name none are sums over all.
_REPORTERS = (
    r"Reporter intensity corrected (?P<channel>\d+) (?P<run>[^_].*?)",
    r"Reporter intensity (?P<channel>\d+) (?P<run>[^_].*?)",
    r"Reporter intensity corrected (?P<run>\d+)",
    r"Reporter intensity (?P<run>\d+)",
)
_SILAC = (r"Intensity (?P<channel>[LMH]) (?P<run>[^_].*?)", r"Intensity (?P<run>[LMH])")
_LABEL_FREE = r"Intensity (?P<run>[^_].*?)"


def _by_multiplicity(*patterns: str) -> list[str]:
    return [*(pattern + _MULTIPLICITY for pattern in patterns), *patterns]


def require_modification(path: Path, header: Sequence[str], site_modification: SiteModification) -> None:
    """Each modification has a table of the same layout, and only a header says which it is."""
    named = [match[1] for cell in header if (match := re.fullmatch(r"(.+)\WProbabilities", cell.strip()))]
    if named and not any(re.search(site_modification.name_pattern, name) for name in named):
        wanted = (
            "Phospho (STY)Sites.txt"
            if site_modification.is_phosphate
            else f"its table of {site_modification.name} sites"
        )
        raise InputError(
            "BAD_TABLE",
            f"{path} is MaxQuant's table of {named[0]} sites. Give {wanted}, or name that modification with "
            "--site-modification.",
        )


def _checked_sites(table: Table, header: Sequence[str]) -> Table:
    # Some programs shorten ___1 to _1, and each multiplicity would then pass for an experiment.
    runs = {re.sub(r"[\W_]", "_", cell.strip().lower()) for cell in header}
    for run in sorted(runs):
        if re.match("intensity_.", run) and {f"{run}_1", f"{run}_2"} <= runs:
            raise InputError(
                "BAD_TABLE",
                f"{table.path} has columns such as {run} and {run}_1, which may be experiments or multiplicities. "
                "Give the headers as MaxQuant wrote them, with ___1.",
            )
    return table


SITES = Layout(
    name="MaxQuant's site table",
    marks=[("Amino acid",), ("Position", "Positions within proteins")],
    roles={
        "protein": ("Protein", "Leading proteins", "Proteins"),
        "position": ("Position",),
        "all proteins": ("Proteins",),
        "all positions": ("Positions within proteins",),
        "residue": ("Amino acid",),
        "window": ("Sequence window",),
        # Perseus makes this column when it gives each multiplicity a row.
        "multiplicity": ("Multiplicity",),
        "probability": ("Localization prob",),
    },
    per_run={
        "quantity": _by_multiplicity(*_REPORTERS, _LABEL_FREE),
        "probability": [r"Localization prob (?P<run>.+)"],
    },
    prepare=_checked_sites,
)
SILAC_SITES = replace(
    SITES, marks=[*SITES.marks, _RATIOS], per_run={**SITES.per_run, "quantity": _by_multiplicity(*_SILAC)}
)
PROTEINS = Layout(
    name="MaxQuant's proteinGroups.txt",
    marks=[("Majority protein IDs", "Protein IDs")],
    lacks=(*_PEPTIDE, "Amino acid", "Site"),
    level="protein",
    roles={
        "protein": ("Majority protein IDs", "Protein IDs"),
        "only by site": ("Only identified by site",),
        "global protein q-value": ("Q-value",),
    },
    per_run={"quantity": [*_REPORTERS, f"LFQ {_LABEL_FREE}", _LABEL_FREE]},
)
SILAC_PROTEINS = replace(
    PROTEINS, marks=[*PROTEINS.marks, _RATIOS], per_run={"quantity": [f"LFQ {_SILAC[0]}", *_SILAC]}
)
SPECTRA = Layout(
    name="MaxQuant's msms.txt",
    marks=[_PEPTIDE, ("Scan number",)],
    refusal=f"it lists spectra. {_INSTEAD}",
)
LABELLED_EVIDENCE = Layout(
    name="MaxQuant's evidence.txt",
    marks=[_PEPTIDE, ("Intensity L", "Reporter intensity 1", "Reporter intensity corrected 1")],
    refusal=f"it is of a labelled experiment, whose channels are read from the other tables. {_INSTEAD}",
)
EVIDENCE = Layout(
    name="MaxQuant's evidence.txt",
    marks=[("Raw file", "Experiment"), _PEPTIDE, ("Intensity",)],
    level="precursor",
    roles={
        "run": ("Raw file", "Experiment"),
        **PRECURSOR_ROLES,
        "protein": ("Leading proteins", "Proteins"),
        "raw quantity": ("Intensity",),
    },
    sums_peaks=True,
)
PEPTIDES = Layout(
    name="MaxQuant's table of peptides",
    marks=[("Sequence",), ("Unique (Groups)",)],
    refusal=f"it does not say where the phosphates are. {_INSTEAD}",
)
LAYOUTS = (SILAC_SITES, SITES, SILAC_PROTEINS, PROTEINS, SPECTRA, LABELLED_EVIDENCE, EVIDENCE, PEPTIDES)

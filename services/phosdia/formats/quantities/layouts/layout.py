"""A layout: how one kind of table is told from the others, and the role of each of its columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from phosdia.formats.tables import Column, Table
from phosdia.formats.tables.headers import match_header

Headers = tuple[str, ...]
Level = Literal["precursor", "site", "protein"]

RUN = ("Run", "R.FileName", "File.Name")
PEPTIDE = (
    "Modified.Sequence",
    "EG.ModifiedSequence",
    "EG.ModifiedPeptide",
    "EG.PrecursorId",
    "ModifiedPeptide",
)
PROTEIN = (
    *("Protein.Group", "PG.ProteinGroups", "PG.ProteinAccessions", "Uniprot_IDs", "PTM.ProteinId"),
    *("Protein", "Proteins", "Protein IDs", "Accession", "UniProt", "Protein ID"),
)
# The roles that mean the same in every layout, with the headers that the tools give them.
COMMON_ROLES: Mapping[str, Headers] = {
    "protein": PROTEIN,
    "genes": ("Genes", "PG.Genes", "Gene", "Gene names"),
    "channel": ("Channel", "IsotopeLabelType"),
    "decoy": ("Decoy", "EG.IsDecoy", "Reverse", "Is Decoy"),
    "contaminant": ("Potential contaminant", "Contaminant", "Is Contaminant", "PG.IsContaminant"),
}
PRECURSOR_ROLES: Mapping[str, Headers] = {
    "peptide": PEPTIDE,
    "charge": ("Precursor.Charge", "FG.Charge", "Charge", "Charges"),
    "precursor id": ("EG.PrecursorId", "Precursor.Id"),
    "start": ("PEP.PeptidePosition",),
    "site probabilities": (
        *("Site.Occupancy.Probabilities", "EG.PTMLocalizationProbabilities", "Phospho (STY) Probabilities"),
        *("STY:79.9663", "STY:79.96633", "STY:79.966331"),
    ),
}
_NUMERIC_ROLE = re.compile(r"(raw )?quantity|normalisation factor|probability|.*q-value")


@dataclass(frozen=True)
class Layout:
    """A long table has a row for each feature in each run; a wide one has a column, or several, for each run.

    A feature is a precursor, a site or a protein, as `level` says. The roles are these:

    - what the feature is: those of COMMON_ROLES and PRECURSOR_ROLES; `site`, `name`, `position`, `residue`,
      `multiplicity`, `window` and `modification`;
    - what was measured: `quantity`; `raw quantity`, which is not normalised; `normalisation factor`, by which the
      one becomes the other; `probability`, of the site or of all the precursor's sites; `site probabilities`, a
      peptide marked with each residue's;
    - whether to trust it: `imputed`, `identified`, and the q-values of `screening`;
    - in a long table, `run`, and perhaps `condition` and `fraction`.
    """

    name: str
    # The table has one header of each of these, and none of `lacks`.
    marks: Sequence[Headers]
    level: Level = "site"
    lacks: Headers = ()
    # They add to the COMMON_ROLES, or replace them.
    roles: Mapping[str, Headers] = field(default_factory=dict)
    # For each role that a wide table has for each run, the patterns of its headers, the best first. Their groups are
    # `run`, and perhaps `channel` and `multiplicity`. Without any, each column that has no role is a run's quantity.
    per_run: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # The columns of numbers in such a table that have no role and are no runs.
    others: Headers = ()
    # Whether it is no tool's own table, so that nothing is known of it but what its headers suggest.
    is_plain: bool = False
    # Whether the tool itself adds up the peaks that a precursor has in a run.
    sums_peaks: bool = False
    # Whether one peak may have a row for each isomer that it could be.
    lists_isomers: bool = False
    # Checks or mends what is peculiar to the layout. It is given the table and its whole header.
    prepare: Callable[[Table, Sequence[str]], Table] | None = None
    # If the layout is not read: why, and what to give in its place.
    refusal: str = ""

    @property
    def is_long(self) -> bool:
        return "run" in self.roles

    @property
    def columns(self) -> list[Column]:
        return optional_columns(
            {**self.roles, **{r: h for r, h in COMMON_ROLES.items() if r not in self.roles}}
        )

    def fits(self, header: Sequence[str]) -> bool:
        has_marks = all(has_header(header, headers) for headers in self.marks)
        if not has_marks or has_header(header, self.lacks):
            return False
        return not self.per_run or bool(self.matches("quantity", header))

    def matches(self, role: str, header: Sequence[str]) -> dict[int, re.Match[str]]:
        """By their place, the columns that fit the best of a role's patterns that any column fits."""
        for pattern in self.per_run.get(role, ()):
            found = {at: run_match(pattern, cell) for at, cell in enumerate(header)}
            if any(found.values()):
                return {at: match for at, match in found.items() if match}
        return {}


def optional_columns(roles: Mapping[str, Headers]) -> list[Column]:
    return [
        Column(role, headers, is_number=bool(_NUMERIC_ROLE.fullmatch(role)), required=False)
        for role, headers in roles.items()
    ]


def has_header(header: Sequence[str], headers: Headers) -> bool:
    return bool(match_header(header, [Column("", headers)]))


def run_match(pattern: str, cell: str) -> re.Match[str] | None:
    """A space in a pattern also stands for the dot or the underscore that R and other programs put in its place."""
    return re.fullmatch(pattern.replace(" ", r"[\s._]"), cell.strip(), re.IGNORECASE)

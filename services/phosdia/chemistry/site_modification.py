"""The *site modification*: the one whose sites a job localises, quantifies and tests. By default it is phosphate."""

import re
from dataclasses import dataclass

from phosdia.chemistry.masses import STANDARD_RESIDUES
from phosdia.chemistry.modifications import (
    ACETYL,
    GLYGLY,
    MODIFICATION_MASS,
    MODIFICATION_NAMES,
    PHOSPHO,
    PHOSPHO_ACCEPTORS,
    find_modification,
)
from phosdia.errors import InputError

# Decoy sites are the first three of these that are no acceptors. All are common, and seldom modified. For a
# phosphate that gives A, L and V, which the simulated benchmark chose; the order of the rest is a judgement.
_DECOY_CANDIDATES, _DECOY_RESIDUES = "ALVGEPIF", 3
# Trypsin and Lys-C do not cut after a lysine whose amino group is acylated or trimethylated. By UniMod accession:
# acetyl, biotin, carbamyl, trimethyl, propionyl, succinyl, GG, formyl, LRGG, malonyl, butyryl, crotonyl, glutaryl,
# hydroxyisobutyryl and lactyl.
_UNCUT_ON_LYSINE = (1, 3, 5, 37, 58, 64, 121, 122, 535, 747, 1289, 1363, 1848, 1849, 2114)
# What tables call a modification, where that is more than its name in UniMod.
_SPELLINGS = {PHOSPHO: "phos", ACETYL: r"\bacetyl", GLYGLY: r"\bGG\b|gly-?gly|di-?gly|ubiq"}


@dataclass(frozen=True)
class SiteModification:
    """A modification, by its UniMod accession, and its *acceptors*: the residues that can carry it."""

    unimod: int
    acceptors: str  # in alphabetical order, so that equal settings are equal values

    @classmethod
    def parse(cls, text: str) -> "SiteModification":
        """From a text such as `Methyl@GSDNV`. An empty one, like a stored table that states none, means phosphate."""
        if not text:
            return PHOSPHORYLATION
        name, _, residues = text.rpartition("@")
        residues = "".join(sorted(set(residues.upper()) - set(", ")))
        try:
            if not name.strip() or not residues:
                raise ValueError("it needs a modification, an @ and residues")
            if odd := sorted(set(residues) - set(STANDARD_RESIDUES)):
                raise ValueError(f"{odd[0]!r} is no residue's letter")
            return cls(find_modification(name, residues[0]).unimod, residues)
        except ValueError as reason:
            cure = "Write it like Methyl@KR, with a name or an accession from UniMod."
            raise InputError(
                "BAD_SETTING", f"The site modification cannot be {text!r}: {reason}. {cure}"
            ) from None

    def __str__(self) -> str:
        return f"{self.name}@{self.acceptors}"

    @property
    def name(self) -> str:
        return MODIFICATION_NAMES[self.unimod]

    @property
    def name_pattern(self) -> str:
        """A regular expression that finds its name in a title such as `GlyGly (K)`."""
        spellings = _SPELLINGS.get(self.unimod, rf"\b{re.escape(self.name)}")
        return rf"(?i)(?:{spellings}|unimod:{self.unimod}\b)"

    @property
    def mass(self) -> float:
        return float(MODIFICATION_MASS[self.unimod])

    @property
    def is_phosphate(self) -> bool:
        """Only a phosphate has a neutral loss here, that of H3PO4. Any other modification stays on its ions."""
        return self.unimod == PHOSPHO

    @property
    def decoy_residues(self) -> str:
        """Residues that cannot carry it. The calls that fall on them estimate the false localisation rate."""
        return "".join(own for own in _DECOY_CANDIDATES if own not in self.acceptors)[:_DECOY_RESIDUES]

    @property
    def uncut_residues(self) -> str:
        """The acceptors after which no enzyme cuts once they carry it."""
        return "K" if "K" in self.acceptors and self.unimod in _UNCUT_ON_LYSINE else ""

    @property
    def in_words(self) -> str:
        """What a sentence calls it, as in "they have no phosphate" and "they have no Acetyl"."""
        return "phosphate" if self.is_phosphate else self.name

    @property
    def acceptors_in_words(self) -> str:
        """Such as `S, T or Y`."""
        return " or ".join(filter(None, [", ".join(self.acceptors[:-1]), self.acceptors[-1]]))


PHOSPHORYLATION = SiteModification(PHOSPHO, PHOSPHO_ACCEPTORS)

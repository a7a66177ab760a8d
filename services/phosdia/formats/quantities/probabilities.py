"""Peptides that are marked with each residue's probability of bearing the site modification."""

import re

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification

# A residue; or one of the three marks; or any other bracket, whose letters are no residues.
_MARK = re.compile(
    r"(?P<residue>[A-Z])"
    r"|\[(?P<name>[^\]]*): *(?P<percent>[\d.,]+) *%\]"
    r"|\{(?P<braced>[\d.]+)\}"
    r"|\((?P<bracketed>[\d.]+)\)"
    r"|\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)"
)


def mass_label(site_modification: SiteModification) -> str:
    """A regular expression for the end of FragPipe's name for it, such as `STY:79.9663`."""
    return rf"(?-i:[A-Z]):{re.escape(f'{site_modification.mass:.4f}'[:-3])}\d*"


def site_probabilities(text: str, site_modification: SiteModification = PHOSPHORYLATION) -> dict[int, float]:
    """By the residue's place in the peptide, from 0. The notations are these:

    Spectronaut   _AS[Phospho (STY): 98%]T[Phospho (STY): 2%]K_
    DIA-NN        AS(UniMod:21){0.98}T{0.02}K2
    MaxQuant      AS(0.98)T(0.02)K
    IonQuant      STY:79.9663@AS(0.98)T(0.02)K;
    """
    probabilities = {}
    # IonQuant writes a marked peptide for each modification, and since FragPipe 22 for each of its amino acids.
    for peptide in re.findall(f"{mass_label(site_modification)}@([^;]*)", text) if "@" in text else [text]:
        place = -1
        for mark in _MARK.finditer(peptide):
            if mark["residue"]:
                place += 1
            elif mark["percent"] and re.search(site_modification.name_pattern, mark["name"]):
                probabilities[place] = float(mark["percent"].replace(",", ".")) / 100
            elif share := mark["braced"] or mark["bracketed"]:
                probabilities[place] = float(share)
    return probabilities

"""What kinds of site were found: residues, multiplicities, missed cleavages, and the residues around them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from phosdia.chemistry.digestion import cleavage_rules
from phosdia.chemistry.masses import STANDARD_RESIDUES
from phosdia.chemistry.site_modification import SiteModification
from phosdia.quantification.site_names import FLANK
from phosdia.statistics.inference import adjust_p_values

RESIDUES = sorted(STANDARD_RESIDUES)
# A modification; or the charge, with any channel before it.
_NO_RESIDUE = re.compile(r"\([^)]*\)|[^A-Z(].*")
# A logo of fewer sites shows mostly chance. It is a judgement.
_FEWEST_IN_LOGO = 10


@dataclass(frozen=True)
class Composition:
    """Each has counts by label, and is empty if the input does not tell.

    `residues` counts sites, `multiplicities` the rows of sites.tsv, and `missed_cleavages` the distinct
    sequences that hold a site.
    """

    residues: dict[str, int]
    multiplicities: dict[str, int]
    missed_cleavages: dict[str, int]


def composition_of(
    sites: pd.DataFrame, precursors: Iterable[str], enzyme: str, modification: SiteModification
) -> Composition:
    """`precursors` are the sites' Precursor.Id. A residue that its modification shields is no missed cleavage."""
    residues, enzyme = sites.drop_duplicates("Site").Residue, enzyme.strip().lower()
    rule = cleavage_rules(enzyme).get(enzyme)
    mark = "p" if modification.is_phosphate else ""
    peptides = set()
    for text in set(precursors):
        for residue in modification.uncut_residues:
            text = text.replace(f"{residue}(UniMod:{modification.unimod})", "X")
        peptides.add(_NO_RESIDUE.sub("", text))
    missed = (
        [sum(cut.end() < len(peptide) for cut in re.finditer(rule, peptide)) for peptide in peptides]
        if rule
        else []
    )
    return Composition(
        residues={mark + letter: count for letter, count in residues[residues != ""].value_counts().items()},
        multiplicities=_counts_up_to_three(sites.Multiplicity.to_numpy(), least=1),
        missed_cleavages=_counts_up_to_three(np.array(missed, int), least=0),
    )


def _counts_up_to_three(values: np.ndarray, least: int) -> dict[str, int]:
    counts = np.bincount(np.minimum(values, 3), minlength=4).tolist()
    return dict(zip(["0", "1", "2", "3 or more"][least:], counts[least:])) if len(values) else {}


def window_counts(sites: pd.DataFrame) -> np.ndarray | None:
    """How many distinct sites have each of the RESIDUES at each position of their 15-mers. None if they are few."""
    windows = sites.drop_duplicates("Site")["Sequence.Window"].str.upper()
    windows = windows[windows.str.fullmatch(f"[ -~]{{{2 * FLANK + 1}}}")]
    if len(windows) < _FEWEST_IN_LOGO:
        return None
    letters = np.array(windows.tolist(), "S").view(np.uint8).reshape(len(windows), -1)
    return np.column_stack([(letters == ord(residue)).sum(axis=0) for residue in RESIDUES])


def information_heights(counts: np.ndarray) -> np.ndarray:
    """The letters' heights in a sequence logo (Schneider and Stephens 1990), in bits.

    height = share * (log2(20) - entropy of the position - 19 / (2 n ln 2)), the last term being their correction for
    a sample of n sequences.
    """
    shares, sites = _shares(counts), np.maximum(counts.sum(axis=1, keepdims=True), 1)
    entropy = -(shares * np.log2(np.where(shares > 0, shares, 1))).sum(axis=1, keepdims=True)
    correction = (len(RESIDUES) - 1) / (2 * sites * np.log(2))
    return shares * np.maximum(np.log2(len(RESIDUES)) - entropy - correction, 0)


def difference_heights(counts: np.ndarray, background: np.ndarray, alpha: float) -> np.ndarray:
    """By how many percentage points a residue is commoner than in the background, as in iceLogo (Colaert et al. 2009).

    It is zero unless a two-sided binomial test finds it, with the p-values of all the logo's letters adjusted together.
    """
    expected, sites = _shares(background), counts.sum(axis=1, keepdims=True)
    at_most, at_least = (
        special.bdtr(counts, sites, expected),
        special.bdtr(sites - counts, sites, 1 - expected),
    )
    p_values = np.minimum(2 * np.minimum(at_most, at_least), 1)
    is_telling = adjust_p_values(p_values.ravel()).reshape(counts.shape) <= alpha
    return 100 * np.where(is_telling, _shares(counts) - expected, 0)


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

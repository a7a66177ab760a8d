"""Isotope labels, which put one peptide into several channels of a run."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.modifications import MODIFICATION_MASS, MODIFICATION_NAMES, find_modification
from phosdia.chemistry.notation import parse_peptides
from phosdia.chemistry.peptides import Peptides

LIGHT, MEDIUM, HEAVY = "L", "M", "H"
# DIA-NN 1.8 writes the channel into each tag: (SILAC-K-H) or (mTRAQ-n-4). Later ones have a column for it, and write
# (SILAC) or (mTRAQ). The first plexDIA reports had (mTRAQ4).
_TAG = r"\((?P<label>[A-Za-z]+)-[A-Zn]-(?P<channel>\w+)\)"
_NUMBERED_MTRAQ = r"\(mTRAQ(?P<channel>\d)\)"
_MASSLESS_TAG = r"(?i)\(SILAC\)"
# UniMod names a label by its heavy atoms, after the reagent or after `Label`: Dimethyl:2H(4), Label:13C(6)15N(2).
_ISOTOPIC = re.compile(r"(?P<reagent>[^:]+):(2H|13C|15N|18O)\(.*")


def without_tags(texts: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Peptides without DIA-NN's channel tags, and the channel that those named; empty if none did."""
    channel = texts.str.extract(_TAG).channel.fillna(texts.str.extract(_NUMBERED_MTRAQ).channel).fillna("")
    texts = texts.str.replace(_TAG, r"(\1)", regex=True).str.replace(_NUMBERED_MTRAQ, "(mTRAQ)", regex=True)
    return texts.str.replace(_MASSLESS_TAG, "", regex=True), channel.astype("str")


def without_isotopes(peptides: Peptides) -> tuple[Peptides, np.ndarray]:
    """Each peptide as it is in the lightest channel, and its channel; empty if it has no heavy atom.

    The heaviest label that any peptide has on an amino acid is channel H, and a lighter one M. So Arg6 is M beside
    Arg10, and H without it. A heavy reagent's channel is its own name.
    """
    channels = np.full(len(peptides), "", object)
    modifications, n_terminal = peptides.modifications.copy(), peptides.n_terminal.copy()
    owners = ragged.owners(peptides.starts)
    present = np.unique(np.concatenate([modifications, n_terminal]))
    matches = {unimod: _ISOTOPIC.fullmatch(MODIFICATION_NAMES.get(unimod, "")) for unimod in present.tolist()}
    labels = {unimod: match for unimod, match in matches.items() if match}
    labelled_residues: set[int] = set()
    for unimod in sorted(labels, key=lambda unimod: -MODIFICATION_MASS[unimod]):
        places, light = np.flatnonzero(peptides.modifications == unimod), 0
        if labels[unimod]["reagent"] == "Label":
            is_lighter = np.isin(peptides.residues[places], list(labelled_residues))
            channels[owners[places]] = np.where(is_lighter, MEDIUM, HEAVY)
            labelled_residues.update(peptides.residues[places].tolist())
        else:
            channels[owners[places]] = channels[peptides.n_terminal == unimod] = labels[unimod][0]
            with suppress(ValueError):
                light = find_modification(labels[unimod]["reagent"], "K").unimod
        modifications[places] = n_terminal[peptides.n_terminal == unimod] = light
    return replace(peptides, modifications=modifications, n_terminal=n_terminal), channels


def has_labels(texts: pa.Array) -> bool:
    return bool((without_isotopes(parse_peptides(texts)[0])[1] != "").any())

"""Which of a peak's relatives the run has found too: other forms of its sequence, and peptides with one of its ends."""

import numpy as np
import pandas as pd

from phosdia.chemistry.masses import PROTON
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.identification import tunables
from phosdia.search.identification.candidates import Candidates
from phosdia.search.identification.feature_names import Feature as F

# Peptides that agree in this many residues at one end share several ions, and seldom do so by chance.
_END_RESIDUES = 5
# Residues are told apart by their mass, in steps of this many daltons.
_KIND_DALTONS = 0.02
_SAME_MASS = 0.5


def describe_relatives(
    candidates: Candidates, backbones: Backbones, families: np.ndarray, confident: np.ndarray, fwhm_s: float
) -> np.ndarray:
    """Three flags for each peak, which tell whether there is a `confident` one of

    - a relative of another mass that explains more, at the same apex and in any window. Adducts and in-source
      fragments elute with their parent;
    - a relative of another mass, at any time;
    - the same peptide at another charge and at the same apex.
    """
    backbone, rows = candidates.peaks.backbone.to_numpy(), candidates.peaks.row.to_numpy()
    peaks = pd.DataFrame(
        {
            "charge": backbones.charge[backbone],
            "mass": (backbones.mz[backbone] - PROTON) * backbones.charge[backbone],
            "rt_s": candidates.peaks.rt_s,
            "explained": candidates.explained(),
        }
    )
    ends = backbones.residue_starts[rows], backbones.residue_starts[rows + 1] - _END_RESIDUES
    flags = np.zeros((len(peaks), 3), bool)
    for kinship in (families[backbone], *(_stretches(backbones, first) for first in ends)):
        kin = peaks.assign(kinship=kinship)
        pairs = kin.reset_index().merge(kin.take(confident), on="kinship", suffixes=("", "_other"))
        differs = (pairs.mass - pairs.mass_other).abs() > _SAME_MASS
        coelutes = (pairs.rt_s - pairs.rt_s_other).abs() < fwhm_s / 2
        conditions = (
            differs & coelutes & (pairs.explained < pairs.explained_other),
            differs,
            ~differs & coelutes & (pairs.charge != pairs.charge_other),
        )
        for column, holds in enumerate(conditions):
            flags[pairs["index"][holds], column] = True
    return flags


def _stretches(backbones: Backbones, firsts: np.ndarray) -> np.ndarray:
    """One number for the _END_RESIDUES residues from each of the `firsts` on."""
    masses = backbones.residue_mass.take(firsts[:, None] + np.arange(_END_RESIDUES), mode="clip")
    return pd.util.hash_pandas_object(pd.DataFrame(np.rint(masses / _KIND_DALTONS)), index=False).to_numpy()


def of_lighter_twins(candidates: Candidates, families: np.ndarray, fwhm_s: float) -> np.ndarray:
    """A form that is a dalton or so heavier than another at the same apex must explain clearly more than that one.

    Otherwise it is the other's isotopes, and the chance of which faint ions were seen. `families` is by backbone.
    """
    features, keys = candidates.features, ["family", "decoy", "charge"]
    peaks = pd.DataFrame(
        {
            "family": families[candidates.peaks.backbone],
            "decoy": candidates.labels.is_decoy,
            "charge": features[:, F.charge],
            "mass": features[:, F.precursor_mz] * features[:, F.charge],
            "rt_s": candidates.peaks.rt_s,
            "explained": candidates.explained(),
        }
    )
    pairs = peaks.reset_index().merge(peaks, on=keys, suffixes=("", "_other"))
    is_twin = (pairs.mass - pairs.mass_other).between(*tunables.TWIN_DALTONS) & (
        (pairs.rt_s - pairs.rt_s_other).abs() < fwhm_s
    )
    return peaks.index.isin(
        pairs["index"][is_twin & (pairs.explained < pairs.explained_other + tunables.TWIN_LEAD)]
    )

"""What the run's confident identifications say of a backbone before its own peak is looked at.

A peptide that was found at one charge, or with one number of phosphates, is often there in another form too.
A decoy gets the same values as its target, so they make neither of a pair likelier to win than the other.
"""

import numpy as np
import pandas as pd

from phosdia.chemistry.masses import PROTON
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.candidates import Candidates
from phosdia.search.identification.feature_names import Feature as F

# The run must span this many iRT tolerances. In a sliver of the gradient, a found form also says that the target
# elutes within the run, where its decoy mostly does not, so the decoys would miss the false targets that this favours.
_LEAST_SPAN_TOLERANCES = 4.0


def describe_other_forms(
    candidates: Candidates, run: IndexedRun, backbones: Backbones, families: np.ndarray, confident: np.ndarray
) -> None:
    """Fill in the candidates' features of their sequence's other backbones. `families` is by backbone."""
    irt_at = run.calibration.irt_at
    if irt_at is None or np.ptp(irt_at.y) < _LEAST_SPAN_TOLERANCES * run.calibration.irt_tolerance:
        return
    pair = candidates.labels.pair
    sequence = pd.factorize(families[pair])[0]
    daltons = np.rint((backbones.mz[pair] - PROTON) * backbones.charge[pair]).astype(np.int64)
    peptide = pd.factorize(sequence * (daltons.max(initial=0) + 1) + daltons)[0]
    is_confident_itself = np.isin(pair, pair[confident])
    forms, charges = (
        np.bincount(group[confident], minlength=len(group))[group] - is_confident_itself
        for group in (sequence, peptide)
    )
    candidates.features[:, F.has_other_form] = forms > 0
    candidates.features[:, F.log_other_forms] = np.log1p(forms)
    candidates.features[:, F.has_other_charge] = charges > 0

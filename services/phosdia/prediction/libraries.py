"""Predict a whole library."""

import logging

import numpy as np
import pandas as pd

from phosdia.chemistry.notation import format_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.parallel import Progress, chunks, no_progress
from phosdia.prediction import encoding
from phosdia.prediction.inference import Predictor

log = logging.getLogger(__name__)

_PRECURSORS_A_SHARD = 40_000


def out_of_range(peptides: Peptides, charges: np.ndarray) -> dict[int, str]:
    """The reason for each precursor that the models cannot predict."""
    lengths, reasons = peptides.lengths, {}
    for row in np.flatnonzero((charges < 1) | (charges > encoding.MAX_CHARGE)).tolist():
        reasons[row] = f"its charge is outside the models' range of 1 to {encoding.MAX_CHARGE}"
    for row in np.flatnonzero((lengths < encoding.MIN_LENGTH) | (lengths > encoding.MAX_LENGTH)).tolist():
        reasons[row] = (
            f"its length is outside the models' range of {encoding.MIN_LENGTH} to {encoding.MAX_LENGTH}"
        )
    return reasons


def predict_library(
    peptides: Peptides,
    table: pd.DataFrame,
    spectra: Predictor,
    irt: Predictor,
    fragments: int,
    progress: Progress = no_progress,
) -> Library:
    """For the precursors that the models cover, in their order. `table` has their `charge`, and is kept."""
    reasons = out_of_range(peptides, table.charge.to_numpy())
    for row, reason in list(reasons.items())[:1]:
        example = format_peptides(peptides.take(np.array([row])))[0]
        log.warning(
            "Left out %d precursors that cannot be predicted, such as %s: %s.", len(reasons), example, reason
        )
    rows = np.setdiff1d(np.arange(len(peptides)), list(reasons))
    # Shards of one length fill their batches, and keep the charges of a peptide together for one iRT.
    order = np.argsort(peptides.lengths[rows], kind="stable")
    shards = []
    for part in chunks(len(rows), _PRECURSORS_A_SHARD):
        progress(f"predicting {len(rows):,} precursors", part.start / max(len(rows), 1))
        own, precursors = (
            peptides.take(rows[order[part]]),
            table.take(rows[order[part]]).reset_index(drop=True),
        )
        charges = precursors.charge.to_numpy(np.uint8)
        precursors = precursors.assign(charge=charges, mz=own.mz(charges), irt=irt.irt(own))
        shards.append(Library(own, precursors, spectra.spectra(own, charges, fragments)))
    return Library.concatenate(shards).take(np.argsort(order))

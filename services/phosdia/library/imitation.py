"""Predicted spectra in the manner of a given library, for its decoys and entrapments.

A spectrum that suits its sequence matches other peptides' ions more often than a copied one does, so copied
decoys are too easy. Plain predictions would differ from the library's entries in ways that a classifier could
learn. So each keeps its target's intensities, and takes from the prediction only which ions have them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.library.retention import from_predicted

PREDICTED_FRAGMENTS = 30
_RAREST_KIND = 0.002


class Imitator:
    """`predict` keeps the table's columns, and leaves out what it cannot predict."""

    def __init__(self, library: Library, predict: Callable[[Peptides, pd.DataFrame], Library]) -> None:
        self._predict, ions = predict, library.fragments
        self._is_usual = np.bincount(_kinds(ions), minlength=1 << 16) > _RAREST_KIND * len(ions.mz)
        self._mz_range = np.quantile(ions.mz, [0.0005, 0.9995])
        self._to_scale = from_predicted(library, lambda peptides: irt_of(peptides, predict))

    def __call__(self, templates: Library, peptides: Peptides) -> Library:
        """Entries for `peptides`, row for row. What cannot be predicted is copied."""
        predicted = self._predict(peptides, templates.precursors[["charge"]].assign(row=range(len(peptides))))
        rows, theirs, ions = predicted.precursors.row.to_numpy(), predicted.fragments, templates.fragments
        lowest, highest = self._mz_range
        theirs = theirs.keep(self._is_usual[_kinds(theirs)] & (theirs.mz >= lowest) & (theirs.mz <= highest))
        first, count = np.zeros((2, len(peptides)), np.int64)
        first[rows], count[rows] = theirs.starts[:-1], np.diff(theirs.starts)
        # The shortest ions are never predicted, and keep their places.
        is_open, owner = ions.ordinal >= theirs.ordinal.min(initial=255), ragged.owners(ions.starts)
        running = ragged.starts_of(is_open)
        rank = running[:-1] - running[ions.starts[owner]]
        taken = np.flatnonzero(is_open & (rank < count[owner]))
        kinds = {name: getattr(ions, name).copy() for name in ("series", "ordinal", "charge", "loss")}
        for name, values in kinds.items():
            values[taken] = getattr(theirs, name)[first[owner[taken]] + rank[taken]]
        irt = templates.precursors.irt.to_numpy(np.float32, copy=True)
        if self._to_scale:
            irt[rows] = self._to_scale(predicted.precursors.irt.to_numpy())
        return Library(peptides, templates.precursors.assign(irt=irt), replace(ions, **kinds)).moved_to(
            peptides
        )


def irt_of(peptides: Peptides, predict: Callable[[Peptides, pd.DataFrame], Library]) -> np.ndarray:
    """NaN for a peptide that cannot be predicted."""
    irt = np.full(len(peptides), np.nan)
    if len(peptides):
        predicted = predict(peptides, pd.DataFrame({"row": range(len(irt)), "charge": 2})).precursors
        irt[predicted.row] = predicted.irt
    return irt


def _kinds(ions: Fragments) -> np.ndarray:
    return (
        (ions.series.astype(np.int32) << 13) + (np.minimum(ions.charge, 31).astype(np.int32) << 8) + ions.loss
    )

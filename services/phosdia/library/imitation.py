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
from phosdia.sketch.model import SHORTEST_ION
from phosdia.sketch.spectra import KIND_CHARGE, KIND_LOSS, KIND_SERIES, Allowed, sketch_ions, sketch_irt

PREDICTED_FRAGMENTS = 30
_RAREST_KIND, _KINDS = 0.002, 1 << 16

Predict = Callable[[Peptides, pd.DataFrame], Library]
"""It keeps the table's columns, and leaves out what it cannot predict."""


class Imitator:
    """Imitates by a network's predictions."""

    def __init__(self, library: Library, predict: Predict) -> None:
        self._predict, (self._is_usual, self._mz_range) = predict, _usual_ions(library.fragments)
        self._to_scale = from_predicted(library, lambda peptides: irt_of(peptides, predict))

    def __call__(self, templates: Library, peptides: Peptides) -> Library:
        """Entries for `peptides`, row for row. What cannot be predicted is copied."""
        predicted = self._predict(peptides, templates.precursors[["charge"]].assign(row=range(len(peptides))))
        rows, theirs, ions = predicted.precursors.row.to_numpy(), predicted.fragments, templates.fragments
        lowest, highest = self._mz_range
        theirs = theirs.keep(
            self._is_usual[_kinds_of(theirs)] & (theirs.mz >= lowest) & (theirs.mz <= highest)
        )
        counts = np.zeros(len(peptides), np.int64)
        counts[rows] = np.diff(theirs.starts)
        # The shortest ions are never predicted, and keep their places.
        is_open = ions.ordinal >= theirs.ordinal.min(initial=255)
        ions = _exchanged(ions, is_open, replace(theirs, starts=ragged.starts_of(counts)))
        irt = templates.precursors.irt.to_numpy(np.float32, copy=True)
        if self._to_scale:
            irt[rows] = self._to_scale(predicted.precursors.irt.to_numpy())
        return Library(peptides, templates.precursors.assign(irt=irt), ions).moved_to(peptides)


class SketchImitator:
    """Imitates by the sketch model, which takes microseconds and knows only the commonest kinds of ion."""

    def __init__(self, library: Library) -> None:
        is_usual, mz_range = _usual_ions(library.fragments)
        sketched = _kinds(KIND_SERIES, KIND_CHARGE, KIND_LOSS)
        self._allowed = Allowed(is_usual[sketched], *mz_range)
        self._is_sketched = np.isin(np.arange(_KINDS), sketched[self._allowed.kinds])
        self._to_scale = from_predicted(library, sketch_irt)

    def __call__(self, templates: Library, peptides: Peptides) -> Library:
        """Entries for `peptides`, row for row. Ions of a kind that the model does not know are copied."""
        ions, charges = templates.fragments, templates.precursors.charge.to_numpy()
        is_open = self._is_sketched[_kinds_of(ions)] & (ions.ordinal >= SHORTEST_ION)
        theirs = sketch_ions(peptides, charges, ragged.sums(is_open, ions.starts), self._allowed)
        table = templates.precursors.assign(irt=self._irt(templates, peptides))
        return Library(peptides, table, _exchanged(ions, is_open, theirs)).moved_to(peptides)

    def _irt(self, templates: Library, peptides: Peptides) -> np.ndarray:
        """The template's, moved by the difference that the model sees, so that its errors for both cancel."""
        stated = templates.precursors.irt.to_numpy(np.float32)
        if not self._to_scale:
            return stated
        own, theirs = np.split(
            self._to_scale(np.append(sketch_irt(peptides), sketch_irt(templates.peptides))), 2
        )
        return (stated + own - theirs).astype(np.float32)


def irt_of(peptides: Peptides, predict: Predict) -> np.ndarray:
    """NaN for a peptide that cannot be predicted."""
    irt = np.full(len(peptides), np.nan)
    if len(peptides):
        predicted = predict(peptides, pd.DataFrame({"row": range(len(irt)), "charge": 2})).precursors
        irt[predicted.row] = predicted.irt
    return irt


def _usual_ions(ions: Fragments) -> tuple[np.ndarray, list[float]]:
    """Whether each kind of ion is usual in a library, and the range of its usual m/z."""
    is_usual = np.bincount(_kinds_of(ions), minlength=_KINDS) > _RAREST_KIND * len(ions.mz)
    return is_usual, np.quantile(ions.mz, [0.0005, 0.9995]).tolist()


def _exchanged(ions: Fragments, is_open: np.ndarray, theirs: Fragments) -> Fragments:
    """Each spectrum's k-th open ion becomes the k-th of `theirs`, while those last. The m/z are left to be redone."""
    owner, running = ragged.owners(ions.starts), ragged.starts_of(is_open)
    source = running[:-1] + (theirs.starts - running[ions.starts])[owner]
    taken = np.flatnonzero(is_open & (source < theirs.starts[1:][owner]))
    source = source[taken]
    kinds = {name: getattr(ions, name).copy() for name in ("series", "ordinal", "charge", "loss")}
    for name, values in kinds.items():
        values[taken] = getattr(theirs, name)[source]
    return replace(ions, **kinds)


def _kinds_of(ions: Fragments) -> np.ndarray:
    return _kinds(ions.series, ions.charge, ions.loss)


def _kinds(series: np.ndarray, charge: np.ndarray, loss: np.ndarray) -> np.ndarray:
    return (series.astype(np.uint16) << 13) + (np.minimum(charge, 31).astype(np.uint16) << 8) + loss

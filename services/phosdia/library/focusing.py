"""The library of the second pass: the pairs that the first found promising, with all their isomers.

A pair is chosen by its better member, target or decoy alike, and both are kept as they were searched. A false
target that got in by luck is thus matched by a decoy that did, and the second pass's error rates hold.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.chemistry.fingerprints import precursor_fingerprints, scramble
from phosdia.chemistry.isomers import positional_isomers
from phosdia.chemistry.peptides import Peptides
from phosdia.curves import loess
from phosdia.formats.library import Library, Origin
from phosdia.formats.search_library import backbone_starts
from phosdia.library.decoys import shifted

# The classifiers of a small search need some failures to learn from.
_FEWEST_PAIRS = 2000
_SAMPLE = 5000


def promising_pairs(ranking: pd.DataFrame, fdr: float) -> np.ndarray:
    """`ranking` has each `pair` and its `q`, the best first."""
    return np.sort(ranking.pair.to_numpy()[: max(int((ranking.q <= fdr).sum()), _FEWEST_PAIRS)])


def focus(
    library: Library, is_tuned: bool, max_isomers: int, predict: Callable[[Peptides, pd.DataFrame], Library]
) -> Library:
    """Measured entries stay, and so do those of other tools unless the model was tuned. The rest is predicted.

    A pair with a copied decoy stays as it is. Predicting that decoy would move it away from its lucky peak,
    while a false target would keep its own.
    """
    is_open = ~library.precursors.copied_decoy.to_numpy()
    if not is_open.any():
        return library
    firsts = backbone_starts(library)[:-1]
    firsts = firsts[is_open[firsts]]
    isomers, parents = positional_isomers(library.peptides.take(firsts), max_isomers)
    peptides, source = (
        Peptides.concatenate([library.peptides, isomers]),
        np.append(range(len(library)), firsts[parents]),
    )
    table = library.precursors.take(source)
    rows = np.sort(np.unique(_keys(peptides, table), return_index=True)[1])
    rows = rows[is_open[source[rows]]]
    predicted = shifted(predict(peptides.take(rows), table.take(rows).assign(source=source[rows], row=rows)))
    new, old = predicted.precursors, library.precursors
    # What could not be predicted stays too.
    stays = ~np.isin(np.arange(len(library)), new.row) | (old.origin == Origin.MEASURED).to_numpy()
    stays |= (old.origin != Origin.PREDICTED).to_numpy() & (not is_tuned)
    irt = _on_old_scale(new, old, stays) if stays.any() and len(new) else new.irt
    new = new.assign(irt=irt, mz=old.mz.to_numpy()[new.source], origin=np.uint8(Origin.PREDICTED))
    replaced = replace(predicted, precursors=new[old.columns]).take(
        np.flatnonzero(~np.isin(new.row, np.flatnonzero(stays)))
    )
    both = Library.concatenate([library.take(np.flatnonzero(stays)), replaced])
    return both.take(np.lexsort((_keys(both.peptides, both.precursors), both.precursors.backbone)))


def _on_old_scale(new: pd.DataFrame, old: pd.DataFrame, stays: np.ndarray) -> np.ndarray:
    """And moved to where its backbone's staying isomers elute, if it has any."""
    known = new[new.row < len(old)]
    known = known.assign(stated=old.irt.to_numpy()[known.row])
    sample = known[~known.decoy][:: len(known) // (2 * _SAMPLE) + 1]
    bounds = (new.irt.min(), new.irt.max())
    curve = loess(
        sample.irt.to_numpy(float), sample.stated.to_numpy(float), max(len(sample) // 5, 200), bounds
    )
    anchors = known[stays[known.row]]
    offsets = (anchors.stated - curve(anchors.irt)).groupby(anchors.backbone).mean()
    return (curve(new.irt) + new.backbone.map(offsets).fillna(0).to_numpy()).astype(np.float32)


def _keys(peptides: Peptides, table: pd.DataFrame) -> np.ndarray:
    return precursor_fingerprints(peptides, table.charge.to_numpy()) + scramble(table.backbone.to_numpy())

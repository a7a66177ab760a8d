"""Merge entries from several sources, and make them ready to search."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from phosdia.chemistry.fingerprints import (
    backbone_fingerprints,
    precursor_fingerprints,
    sequence_fingerprints,
)
from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library, Origin, mobilities_of, origins_of
from phosdia.library.decoys import shifted

COLUMNS = ["charge", "mz", "irt", "ion_mobility", "proteins", "genes", "origin"]
# Lower wins.
_RANKS = {
    "measured": {Origin.UNKNOWN: 1, Origin.PREDICTED: 2, Origin.SIMULATED: 3},
    "predicted": {Origin.MEASURED: 1, Origin.UNKNOWN: 2, Origin.SIMULATED: 3},
    "first": {},
}


def winners(library: Library, prefer: str) -> np.ndarray:
    """One row of each precursor, in order of its fingerprint: that of the preferred origin, else the first."""
    ranks = np.array([_RANKS[prefer].get(origin, 0) for origin in Origin])
    order = np.argsort(ranks[origins_of(library)], kind="stable")
    names = precursor_fingerprints(library.peptides, library.precursors.charge.to_numpy())
    return order[np.unique(names[order], return_index=True)[1]]


def assemble(
    parts: Sequence[tuple[Library, Library]], prefer: str = "measured", mass_shift: float = 0.0
) -> Library:
    """One shard of `formats.search_library`, from targets and their decoys, row for row.

    Backbone numbers rise with m/z, and a decoy has its target's. The order does not depend on that of the rows.
    """
    targets, decoys = map(Library.concatenate, zip(*parts))
    rows = winners(targets, prefer)
    backbones = backbone_fingerprints(targets.peptides, targets.precursors.charge.to_numpy())[rows]
    _, firsts, backbone = np.unique(backbones, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(targets.precursors.mz.to_numpy()[rows[firsts]], kind="stable"))[backbone]
    order = np.argsort(rank, kind="stable")
    rows = rows[order]
    listed = targets.precursors.assign(origin=origins_of(targets), ion_mobility=mobilities_of(targets))
    listed = listed.take(rows).reset_index(drop=True)
    precursors = listed[[*COLUMNS, "partner", "copied_decoy", *{"prior"} & set(listed)]].assign(
        backbone=rank[order].astype(np.int32),
        family=sequence_fingerprints(targets.peptides, i_equals_l=True)[rows],
        decoy=False,
        mass_shift=np.float32(0),
    )
    of_decoys = precursors.assign(
        backbone=precursors.backbone + len(firsts),
        irt=decoys.precursors.irt.take(rows).reset_index(drop=True).fillna(precursors.irt),
        ion_mobility=_decoy_mobilities(mobilities_of(decoys)[rows], precursors.ion_mobility.to_numpy()),
        decoy=True,
        mass_shift=np.float32(mass_shift),
    )
    both = Library(
        Peptides.take_of_each([targets.peptides, decoys.peptides], rows),
        pd.concat([precursors, of_decoys], ignore_index=True),
        Fragments.take_of_each([targets.fragments, decoys.fragments], rows),
    )
    return shifted(both)


def _decoy_mobilities(own: np.ndarray, of_targets: np.ndarray) -> np.ndarray:
    """A decoy has one exactly if its target has, or the two would not pass the same gates."""
    return np.where(np.isnan(own) | np.isnan(of_targets), of_targets, own)

"""Merge libraries into one that is ready to search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phosdia.chemistry.fingerprints import (
    backbone_fingerprints,
    precursor_fingerprints,
    sequence_fingerprints,
)
from phosdia.formats.library import Library
from phosdia.library.decoys import make_decoys


def assemble(parts: Sequence[Library]) -> Library:
    """The targets, then their decoys in the same order. Where parts share a precursor, the first wins.

    Isomers are neighbours and share a `backbone` number, which rises with m/z. With n target backbones,
    the decoy of backbone b is n + b. `family` is a hash of the sequence, shared with the decoy. The order
    does not depend on that of the input rows.
    """
    merged = Library.concatenate(parts)
    charges = merged.precursors.charge.to_numpy()
    _, rows = np.unique(precursor_fingerprints(merged.peptides, charges), return_index=True)
    backbones = backbone_fingerprints(merged.peptides, charges)[rows]
    _, firsts, backbone = np.unique(backbones, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(merged.precursors.mz.to_numpy()[rows[firsts]], kind="stable"))[backbone]
    order = np.argsort(rank, kind="stable")
    targets = merged.take(rows[order])
    families = sequence_fingerprints(targets.peptides, i_equals_l=True)
    precursors = targets.precursors.assign(backbone=rank[order].astype(np.int32), family=families, decoy=False)
    decoys = make_decoys(targets, families)
    return Library.concatenate(
        [
            replace(targets, precursors=precursors),
            replace(decoys, precursors=precursors.assign(backbone=precursors.backbone + len(firsts), decoy=True)),
        ]
    )

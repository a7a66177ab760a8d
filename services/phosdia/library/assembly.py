"""Merge libraries into one that is ready to search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phosdia.chemistry.decoys import shuffle
from phosdia.chemistry.fingerprints import (
    backbone_fingerprints,
    precursor_fingerprints,
    sequence_fingerprints,
)
from phosdia.formats.library import Library


def with_copied_decoys(targets: Library) -> tuple[Library, Library]:
    """Decoys for spectra that we did not predict: they take their targets' intensities and iRT."""
    return targets, targets.moved_to(shuffle(targets.peptides))


def with_predicted_decoys(predicted: Library) -> tuple[Library, Library]:
    """Split a library whose second half holds the decoys of its first.

    A spectrum that suits its sequence matches other peptides' ions more often than a copied one does, so
    only predicted decoys are a match for predicted targets.
    """
    targets, decoys = map(predicted.take, np.split(np.arange(len(predicted)), 2))
    return targets, decoys


def assemble(parts: Sequence[tuple[Library, Library]]) -> Library:
    """All targets, then their decoys in the same order. Where parts share a precursor, the first wins.

    Isomers are neighbours and share a `backbone` number, which rises with m/z. With n target backbones,
    the decoy of backbone b is n + b, and has its m/z. `family` is a hash of the target's sequence. The
    order does not depend on that of the input rows.
    """
    targets, decoys = map(Library.concatenate, zip(*parts))
    charges = targets.precursors.charge.to_numpy()
    _, rows = np.unique(precursor_fingerprints(targets.peptides, charges), return_index=True)
    backbones = backbone_fingerprints(targets.peptides, charges)[rows]
    _, firsts, backbone = np.unique(backbones, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(targets.precursors.mz.to_numpy()[rows[firsts]], kind="stable"))[backbone]
    order = np.argsort(rank, kind="stable")
    targets, decoys = targets.take(rows[order]), decoys.take(rows[order])
    families = sequence_fingerprints(targets.peptides, i_equals_l=True)
    precursors = targets.precursors.assign(
        backbone=rank[order].astype(np.int32), family=families, decoy=False
    )
    of_decoys = precursors.assign(
        backbone=precursors.backbone + len(firsts), irt=decoys.precursors.irt, decoy=True
    )
    return Library.concatenate(
        [replace(targets, precursors=precursors), replace(decoys, precursors=of_decoys)]
    )

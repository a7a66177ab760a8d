"""Decoys and entrapments for a library's entries."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from phosdia.chemistry.decoys import mutate, reverse, shuffle
from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.accounting import note_left_out
from phosdia.formats.library import Library

log = logging.getLogger(__name__)

# No residue or loss weighs this, and it keeps the mass defect of a peptide ion.
_SHIFT = 23.0115


@dataclass(frozen=True)
class Decoying:
    """`method` and `entrapment` are the settings of those names. `avoid` has all targets' families, sorted."""

    method: str = "shuffle"
    entrapment: str = "none"
    avoid: np.ndarray | None = None

    @property
    def mass_shift(self) -> np.float32:
        return np.float32(_SHIFT * (self.method == "shift"))

    def decoys_of(self, peptides: Peptides) -> Peptides:
        if self.method == "shift":
            return peptides
        if self.method == "mutate":
            return mutate(peptides, self.avoid)
        if self.method in ("reverse", "pseudo_reverse"):
            return reverse(peptides, self.avoid, keep_last=self.method == "pseudo_reverse")
        return shuffle(peptides, self.avoid)

    def entrapments_of(self, peptides: Peptides, table: pd.DataFrame) -> tuple[Peptides, pd.DataFrame]:
        """One for each real target, or none. `table` has their `charge` and `partner`."""
        rows = np.flatnonzero((table.partner == 0) & (self.entrapment != "none"))
        peptides, table = peptides.take(rows), table.take(rows)
        table = table.assign(
            partner=backbone_fingerprints(peptides, table.charge.to_numpy()), proteins="", genes=""
        )
        if self.entrapment == "reversed":
            return reverse(peptides, self.avoid, keep_last=True), table
        return shuffle(peptides, self.avoid, seed=1), table


def with_decoys(
    targets: Library,
    decoying: Decoying | None = None,
    own: Library | None = None,
    imitate: Callable[[Library, Peptides], Library] | None = None,
) -> tuple[Library, Library]:
    """For spectra that we did not predict. Without `imitate`, entrapments and decoys copy their target's.

    `own` holds the decoys that the library brought. They replace ours where they can be paired.
    """
    decoying, like = decoying or Decoying(), imitate or Library.moved_to
    is_copied = decoying.method != "shift" and (imitate is None or own is not None)
    targets = replace(
        targets, precursors=targets.precursors.assign(partner=np.uint64(0), copied_decoy=is_copied)
    )
    if decoying.entrapment != "none":
        peptides, table = decoying.entrapments_of(targets.peptides, targets.precursors)
        targets = Library.concatenate([targets, like(replace(targets, precursors=table), peptides)])
    like = Library.moved_to if is_copied or decoying.method == "shift" else like
    decoys = like(targets, decoying.decoys_of(targets.peptides))
    if own is not None:
        theirs = _keys(own).get_indexer(_keys(targets))
        if (theirs < 0).any():
            log.warning(
                "%d precursors have no decoy of their mass in the library, and got a shuffled one.",
                (theirs < 0).sum(),
            )
        rows = np.where(theirs < 0, np.arange(len(targets)), theirs + len(targets))
        decoys = Library.concatenate([decoys, own]).take(rows)
    return targets, decoys


def pair_own_decoys(targets: Library, own: Library) -> np.ndarray:
    """Each target's row among the decoys that its library brought, or -1. Give all targets, not one shard's.

    A target without a spectrum gets none, since it is predicted together with its decoy.
    """
    rows, with_ions = np.full(len(targets), -1), np.flatnonzero(np.diff(targets.fragments.starts))
    rows[with_ions] = _keys(own).get_indexer(_keys(targets.take(with_ions)))
    reason = "no target of their charge, length and m/z was left to pair them with"
    note_left_out("The libraries", len(own) - int((rows >= 0).sum()), "decoy", reason)
    return rows


def shifted(library: Library) -> Library:
    """With each entry's `mass_shift` added to its fragments."""
    ions, shifts = library.fragments, library.precursors.mass_shift.to_numpy()
    if not shifts.any():
        return library
    return replace(
        library, fragments=replace(ions, mz=ions.mz + np.repeat(shifts, np.diff(ions.starts)) / ions.charge)
    )


def _keys(library: Library) -> pd.MultiIndex:
    """What a decoy shares with its target; among entries that share it all, the order of elution pairs them."""
    peptides, precursors = library.peptides, library.precursors
    keys = pd.DataFrame(
        {
            "charge": precursors.charge,
            "mz": precursors.mz.round(2),
            "length": peptides.lengths,
            "irt": precursors.irt,
        }
    )
    keys["irt"] = keys.fillna(0).groupby(["charge", "mz", "length"]).irt.rank(method="first")
    return pd.MultiIndex.from_frame(keys)

"""The library of the pairs that survived the screen, each with the very decoy that was screened."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.decoys import is_among
from phosdia.chemistry.fingerprints import precursor_fingerprints, scramble, sequence_fingerprints
from phosdia.errors import InputError
from phosdia.formats.library import Library, Origin
from phosdia.formats.search_library import FOREIGN
from phosdia.formats.search_space import FOREIGN_FORM, Pairs, Space
from phosdia.formats.stored import read_stored
from phosdia.library.assembly import assemble
from phosdia.library.building import Predict
from phosdia.library.digests import Digest
from phosdia.library.naming import with_protein_names
from phosdia.library.recipe import Recipe
from phosdia.library.search_space import Entries, list_isomers
from phosdia.library.site_notes import note_untrained_modification
from phosdia.library.sizing import size_of
from phosdia.parallel import Progress


def surviving_pairs(screens: Sequence[Path]) -> pd.Series:
    """The pairs to predict, from each run's survivors: the mean prior log odds, by their sorted numbers.

    Runs share their peptides but not their chance matches. So n runs get the root of n times the survivors of one:
    those whose odds, summed over the runs, are highest.
    """
    tables = [read_stored(screen / "survivors.parquet", "survivors").to_pandas() for screen in screens]
    # Sorted, so that the sums do not depend on the order of the runs.
    everyone = pd.concat(tables).sort_values(["pair", "log_odds", "prior"])
    odds = np.exp(everyone.log_odds.astype(float)).groupby(everyone.pair.to_numpy()).sum()
    if odds.empty:
        raise InputError(
            "EMPTY_LIBRARY",
            "No peptide fits the library settings and the runs' windows. Widen the length, charge or m/z range.",
        )
    kept = odds.nlargest(int(max(map(len, tables)) * np.sqrt(len(tables)))).index
    return everyone.groupby("pair").prior.mean()[kept].sort_index()


class SurvivorBuilder:
    """`priors` is by pair. `digests` are those of the space: the FASTA's, and then any of other species."""

    def __init__(self, space: Space, priors: pd.Series, digests: Sequence[Digest], recipe: Recipe) -> None:
        self._space, self._digests, self._recipe = space, digests, recipe
        self._pairs, self._priors = priors.index.to_numpy(), priors.to_numpy(np.float32)
        self.size = size_of(
            self._backbones(Pairs.numbered(self._pairs)),
            scale=1,
            copies=2,
            max_isomers=recipe.forms.max_isomers,
            model=recipe.model,
            limit=recipe.max_precursors,
        )

    def shards(self, predict: Predict, progress: Progress) -> Iterator[Library]:
        size, families = self.size, self._space["family"][Pairs.numbered(self._pairs).form]
        note_untrained_modification(self._space.site_modification, self._recipe.model)
        shard_of = scramble(scramble(families)) % np.uint64(size.shards)
        for shard in range(size.shards):
            progress(f"predicting {size}", shard / size.shards)
            pairs = Pairs.numbered(self._pairs[shard_of == shard])
            backbones = self._named(self._backbones(pairs), pairs).assign(
                prior=self._priors[shard_of == shard]
            )
            decoys = Entries(self._space.peptides(pairs.form, decoys=True), backbones.table)
            both = Entries.concatenate([list_isomers(own, size.max_isomers) for own in (backbones, decoys)])
            table = both.table[["charge", "proteins", "genes", "partner", "prior"]]
            library = predict(both.peptides, table, size.model, self._recipe.fragments)
            table = library.precursors.assign(origin=np.uint8(Origin.PREDICTED), copied_decoy=False)
            halves = [
                replace(library, precursors=table).take(rows) for rows in np.split(np.arange(len(table)), 2)
            ]
            targets = with_protein_names(halves[0], self._digests[0].proteins)
            yield assemble([(targets, halves[1])], self._recipe.prefer, self._space.extent.mass_shift)

    def _backbones(self, pairs: Pairs) -> Entries:
        made_from = self._space["made_from"][pairs.form]
        partner = np.where(made_from == FOREIGN_FORM, FOREIGN, 0).astype(np.uint64)
        paired = np.flatnonzero(made_from >= 0)
        # As `backbone_fingerprints` would give them, had the phosphates been placed.
        partner[paired] = precursor_fingerprints(
            self._space.peptides(made_from[paired]), (pairs.phosphates * 256 + pairs.charge)[paired]
        )
        columns = {
            "charge": pairs.charge.astype(np.uint8),
            "phosphates": pairs.phosphates,
            "partner": partner,
        }
        return Entries(self._space.peptides(pairs.form), pd.DataFrame(columns).assign(marks_sites=False))

    def _named(self, backbones: Entries, pairs: Pairs) -> Entries:
        """With the proteins that yield each peptide. A paired entrapment has none."""
        families = np.unique(self._space["family"][pairs.form])
        known = Entries.concatenate(
            [own.take(np.flatnonzero(is_among(own.families, families))).entries() for own in self._digests]
        )
        names = known.table[["proteins", "genes"]].set_index(sequence_fingerprints(known.peptides))
        names = names[~names.index.duplicated()].reindex(
            sequence_fingerprints(backbones.peptides), fill_value=""
        )
        return backbones.assign(proteins=names.proteins.array, genes=names.genes.array)

"""From a job's sources to its library, a shard at a time."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.decoys import is_among
from phosdia.chemistry.fingerprints import precursor_fingerprints, scramble, sequence_fingerprints
from phosdia.chemistry.peptides import Peptides
from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out
from phosdia.formats.library import Library, Origin, mobilities_of
from phosdia.formats.search_library import FOREIGN
from phosdia.library.assembly import COLUMNS, assemble, winners
from phosdia.library.decoys import Decoying, pair_own_decoys, with_decoys
from phosdia.library.digests import Digest, note_sites_without_peptide
from phosdia.library.imitation import PREDICTED_FRAGMENTS, Imitator, SketchImitator, irt_of
from phosdia.library.naming import with_protein_names
from phosdia.library.recipe import Recipe
from phosdia.library.retention import Kit, on_one_scale
from phosdia.library.search_space import Entries, list_backbones, list_isomers, note_peptides_without_form
from phosdia.library.site_notes import note_site_modification_of_library, note_untrained_modification
from phosdia.library.sizing import Size, size_of
from phosdia.machine.freed_memory import release_memory
from phosdia.parallel import Progress, no_progress

log = logging.getLogger(__name__)

Predict = Callable[[Peptides, pd.DataFrame, str, int], Library]
"""With the named model, that many fragments. It keeps the table's columns and order, less what it cannot predict."""

_SAMPLED_PEPTIDES = 40_000


@dataclass(frozen=True)
class Sources:
    proteins: pd.DataFrame
    libraries: Mapping[Path, Library] = field(default_factory=dict)
    own_decoys: Library | None = None
    digests: Sequence[Digest] = ()
    listed: Entries | None = None
    foreign: Digest | None = None
    kit: Kit | None = None


class Builder:
    """All forms of a sequence fall into one shard, whichever source they come from."""

    def __init__(self, sources: Sources, recipe: Recipe, searchable: bool) -> None:
        self._sources, self._recipe, self._searchable = sources, recipe, searchable
        peptides = [
            part.peptides for part in (*sources.libraries.values(), sources.listed) if part is not None
        ]
        families = [*(digest.families for digest in sources.digests), *map(_families, peptides)]
        known, self._foreign = np.unique(np.concatenate(families)), sources.foreign
        if foreign := sources.foreign:
            self._foreign = foreign.take(np.flatnonzero(~is_among(foreign.families, known)))
            known = np.union1d(known, foreign.families)
        self._decoying = Decoying(recipe.decoys, recipe.entrapment, known)
        digested = sum(len(digest.families) for digest in (*sources.digests, self._foreign) if digest)
        step = (digested + (len(sources.listed.table) if sources.listed else 0)) // _SAMPLED_PEPTIDES + 1
        copies = 2 * (1 + (recipe.entrapment != "none")) if searchable else 1
        self.size: Size = size_of(
            self._backbones(0, step),
            step,
            copies,
            recipe.forms.max_isomers,
            recipe.model,
            recipe.max_precursors,
        )

    def shards(self, predict: Predict, progress: Progress = no_progress) -> Iterator[Library]:
        """Ready to search if they have decoys; otherwise plain, in the order of their sources."""
        size, sources = self.size, self._sources
        if size.max_isomers == 1 != self._recipe.forms.max_isomers:
            log.warning(
                "The library is large, so it has one isomer of each backbone. library.max_isomers changes that."
            )
        if sources.listed:
            note_peptides_without_form(sources.listed, self._recipe.forms)
        for path, part in sources.libraries.items():
            _note_repeats_and_gaps(path, part)
            note_site_modification_of_library(path, part.peptides)
        predict = self._on_kit_scale(predict)
        to_predict = size.precursors > 0 or any(
            _lacks_spectrum(part).any() for part in sources.libraries.values()
        )
        if to_predict:
            note_untrained_modification(self._recipe.digestion.site_modification, self._recipe.model)
        parts = on_one_scale(sources.libraries, lambda own: self._irt(own, predict), to_predict, sources.kit)
        given, count = Library.concatenate(parts) if parts else None, 0
        theirs = sources.own_decoys if self._searchable else None
        mates = pair_own_decoys(given, theirs) if given and theirs else np.zeros(0, int)
        with_sites = []
        for shard in range(size.shards):
            progress(f"predicting {size}" if size.precursors else "assembling", shard / size.shards)
            own, own_mates = given, mates
            if given is not None and size.shards > 1:
                rows = _in_shard(_families(given.peptides), shard, size.shards)
                own, own_mates = given.take(rows), mates[rows] if theirs else mates
            decoys = theirs.take(own_mates[own_mates >= 0]) if theirs else None
            backbones = self._backbones(shard, size.shards)
            if any(digest.site_list for digest in sources.digests):
                with_sites.append(np.unique(_families(backbones.peptides)[backbones.table.phosphates > 0]))
            if library := self._shard(own, decoys, list_isomers(backbones, size.max_isomers), predict):
                count += len(library)
                yield library
        if not count:
            raise InputError(
                "EMPTY_LIBRARY",
                "No peptide fits the library settings and the runs' windows. Widen the length, charge or m/z range.",
            )
        for digest in sources.digests if with_sites else ():
            note_sites_without_peptide(digest, np.concatenate(with_sites))
        if len(parts) > 1 and given is not None:
            repeated = sum(map(_distinct_precursors, parts)) - _distinct_precursors(given)
            reason = "another library has the same precursor, and library.prefer chose between them"
            note_left_out("The libraries", repeated, "entry", reason)

    def _backbones(self, shard: int, shards: int) -> Entries:
        sources, parts = self._sources, [Entries.none()]
        for digest in (*sources.digests, self._foreign):
            if digest:
                entries = digest.take(_in_shard(digest.families, shard, shards)).entries()
                parts.append(entries.assign(partner=np.uint64(FOREIGN * (digest is self._foreign))))
        if sources.listed:
            parts.append(sources.listed.take(_in_shard(_families(sources.listed.peptides), shard, shards)))
        return list_backbones(Entries.concatenate(parts), self._recipe.forms) if parts[1:] else parts[0]

    def _shard(
        self, given: Library | None, decoys: Library | None, wanted: Entries, predict: Predict
    ) -> Library | None:
        wanted = Entries(
            wanted.peptides,
            wanted.table[["charge", "proteins", "genes", "partner"]].assign(
                stated_irt=np.nan, ion_mobility=np.float32("nan")
            ),
        )
        if given is not None and (lacking := _lacks_spectrum(given)).any():
            bare, given = given.take(np.flatnonzero(lacking)), given.take(np.flatnonzero(~lacking))
            table = bare.precursors.assign(
                partner=np.uint64(0), stated_irt=bare.precursors.irt, ion_mobility=mobilities_of(bare)
            )
            wanted = Entries.concatenate([Entries(bare.peptides, table[wanted.table.columns]), wanted])
        pairs = []
        if given:
            given = with_protein_names(given, self._sources.proteins)
            pairs.append(self._paired(given, decoys, predict) if self._searchable else (given, given))
        if len(wanted.table):
            pairs.append(self._predicted(wanted, predict))
        if not any(len(targets) for targets, _ in pairs):
            return None
        if self._searchable:
            release_memory()
            return assemble(pairs, self._recipe.prefer, float(self._decoying.mass_shift))
        merged = Library.concatenate(
            [
                replace(part, precursors=part.precursors.assign(ion_mobility=mobilities_of(part))[COLUMNS])
                for part, _ in pairs
            ]
        )
        return merged.take(np.sort(winners(merged, self._recipe.prefer)))

    def _paired(self, given: Library, decoys: Library | None, predict: Predict) -> tuple[Library, Library]:
        """Two passes take long enough to afford a network. No model knows c and z ions, so those are copied."""
        imitate: Imitator | SketchImitator | None
        if given.fragments.main_series() != "by":
            imitate = None
        elif self._recipe.imitates:
            model = self._recipe.model or "fast"
            imitate = Imitator(given, lambda own, table: predict(own, table, model, PREDICTED_FRAGMENTS))
        else:
            imitate = SketchImitator(given)
        return with_decoys(given, self._decoying, decoys, imitate)

    def _predicted(self, wanted: Entries, predict: Predict) -> tuple[Library, Library]:
        """Targets and decoys. Only predicted decoys are a match for predicted targets."""
        if self._searchable:
            entrapments = Entries(*self._decoying.entrapments_of(wanted.peptides, wanted.table))
            wanted = Entries.concatenate([wanted, entrapments.assign(stated_irt=np.nan)])
            decoys = Entries(self._decoying.decoys_of(wanted.peptides), wanted.table)
            wanted = Entries.concatenate([wanted, decoys.assign(stated_irt=np.nan)])
        library = predict(wanted.peptides, wanted.table, self.size.model, self._recipe.fragments)
        table = library.precursors.assign(origin=np.uint8(Origin.PREDICTED), copied_decoy=False)
        table["irt"] = table.pop("stated_irt").fillna(table.irt).astype(np.float32)
        halves = np.split(np.arange(len(library)), 1 + self._searchable)
        parts = [replace(library, precursors=table).take(rows) for rows in halves]
        return with_protein_names(parts[0], self._sources.proteins), parts[-1]

    def _irt(self, peptides: Peptides, predict: Predict) -> np.ndarray:
        return irt_of(peptides, lambda own, table: predict(own, table, self.size.model, 1))

    def _on_kit_scale(self, predict: Predict) -> Predict:
        if not (kit := self._sources.kit):
            return predict
        line = kit.line(kit.peptides, self._irt(kit.peptides, predict), "the model")

        def rescaled(peptides: Peptides, table: pd.DataFrame, model: str, fragments: int) -> Library:
            library = predict(peptides, table, model, fragments)
            irt = line(library.precursors.irt.to_numpy()).astype(np.float32)
            return replace(library, precursors=library.precursors.assign(irt=irt))

        return rescaled


def _note_repeats_and_gaps(path: Path, library: Library) -> None:
    reason = "another has the same precursor, written in another way"
    note_left_out(path, len(library) - _distinct_precursors(library), "entry", reason)
    if lacking := int(_lacks_spectrum(library).sum()):
        log.warning(
            "%s gives no usable spectrum for %s, so theirs are predicted.",
            path,
            counted(lacking, "precursor"),
        )


def _distinct_precursors(library: Library) -> int:
    return len(pd.unique(precursor_fingerprints(library.peptides, library.precursors.charge.to_numpy())))


def _lacks_spectrum(library: Library) -> np.ndarray:
    return np.diff(library.fragments.starts) == 0


def _families(peptides: Peptides) -> np.ndarray:
    return sequence_fingerprints(peptides, i_equals_l=True)


def _in_shard(families: np.ndarray, shard: int, shards: int) -> np.ndarray:
    # Scrambled twice, to be independent of the search's folds and of its order of calibration.
    return np.flatnonzero(scramble(scramble(families)) % np.uint64(shards) == shard)

"""A FASTA's search space for the screen, and the library of the pairs that survive it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.decoys import is_among
from phosdia.chemistry.fingerprints import sequence_fingerprints
from phosdia.chemistry.isomers import possible_sites
from phosdia.chemistry.masses import PROTON
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.search_space import FOREIGN_FORM, NO_FORM, Extent, coded_column, write_space
from phosdia.library.decoys import Decoying
from phosdia.library.digests import Digest, peptides_at, sample_peptides
from phosdia.library.recipe import Recipe
from phosdia.library.search_space import Entries, list_backbones, list_forms
from phosdia.library.sizing import size_of
from phosdia.parallel import Progress, thread_map

# Few enough for the work on them to stay in the processor's cache.
_PEPTIDES_AT_ONCE = 10_000
# Enough to count a space to within about 1%.
_SAMPLED_PEPTIDES = 30_000


def modifications_of(recipe: Recipe) -> list[int]:
    return sorted({0, *(unimod for unimod, _ in (*recipe.forms.fixed, *recipe.forms.variable))})


def count_backbones(proteins: pd.DataFrame, recipe: Recipe) -> int:
    """About how many the proteins give. Raises if that is over the limit."""
    sample, step = sample_peptides(proteins, recipe.digestion, _SAMPLED_PEPTIDES)
    backbones = list_backbones(sample.assign(partner=np.uint64(0)), recipe.forms)
    return size_of(
        backbones, step, copies=2, max_isomers=1, model=recipe.model, limit=recipe.max_precursors
    ).backbones


def build_space(
    digests: Sequence[Digest], recipe: Recipe, path: Path, threads: int, progress: Progress
) -> None:
    """Each form is listed with the decoy, and the entrapment, that a library would give it.

    The first of the `digests` is the sample's, and a second is of other species. Sites that one marks are counted.
    """
    digest, *foreigners = digests
    known = np.unique(digest.families)
    batches = [(own, NO_FORM) for own in _batches(digest, recipe, first_protein=0)]
    for foreign in foreigners:
        foreign = foreign.take(np.flatnonzero(~is_among(foreign.families, known)))
        known = np.union1d(known, foreign.families)
        batches += [(own, FOREIGN_FORM) for own in _batches(foreign, recipe, len(digest.proteins))]
    decoying = Decoying(recipe.decoys, recipe.entrapment, known)

    def list_batch(number: int) -> pa.Table:
        progress("listing the search space", number / len(batches))
        return _forms(*batches[number], recipe, decoying)

    parts = thread_map(list_batch, range(len(batches)), threads)
    first_rows = np.repeat(np.cumsum([0, *map(len, parts)])[:-1], list(map(len, parts)))
    forms = pa.concat_tables(parts)
    order = np.argsort(forms["mass"].to_numpy(), kind="stable")
    made_from, row_of = forms["made_from"].to_numpy().copy(), np.empty_like(order)
    row_of[order] = np.arange(len(order))
    is_paired = made_from >= 0
    made_from[is_paired] = row_of[(made_from + first_rows)[is_paired]]
    extent = Extent(
        modifications=modifications_of(recipe),
        phosphates=list(recipe.forms.phosphates),
        charges=list(recipe.forms.charges),
        lowest_mz=recipe.forms.lowest_mz,
        highest_mz=recipe.forms.highest_mz,
        mass_shift=float(decoying.mass_shift),
        site_modification=str(digest.site_modification),
    )
    forms = forms.drop_columns("made_from").append_column("made_from", pa.array(made_from))
    write_space(forms.take(order), extent, path)


def _batches(digest: Digest, recipe: Recipe, first_protein: int) -> list[Digest]:
    """All places of a family are in one batch, in the order of their proteins. They gain `missed_cleavages`."""
    is_cut = np.zeros(len(digest.text) + 1, bool)
    is_cut[
        [cut.end() for cut in re.finditer(recipe.digestion.rule, digest.text.tobytes().decode("latin-1"))]
    ] = True
    cuts_before, places = ragged.starts_of(is_cut), digest.places
    places = places.assign(
        protein=places.protein + first_protein,
        missed_cleavages=cuts_before[places.stop] - cuts_before[places.start + 1],
    ).take(np.lexsort((places.protein, places.family)))
    families = places.family.to_numpy()
    bounds = [*np.unique(np.searchsorted(families, families[::_PEPTIDES_AT_ONCE])), len(places)]
    return [replace(digest, places=places[first:stop]) for first, stop in pairwise(bounds)]


def _forms(batch: Digest, made_from: int, recipe: Recipe, decoying: Decoying) -> pa.Table:
    """In `made_from`, rows count from the batch's first."""
    peptides, firsts, sequence = batch.sequences()
    table = (
        batch.places[["protein", "fewest_modified", "missed_cleavages"]].take(firsts).reset_index(drop=True)
    )
    known_sites = np.zeros(len(firsts), np.int64)
    if batch.is_site is not None:
        everywhere, index = peptides_at(batch.text, batch.places)
        np.maximum.at(known_sites, sequence, ragged.sums(batch.is_site[index], everywhere.starts))
    table = table.assign(
        begins_protein=np.bincount(sequence, batch.places.begins_protein) > 0, known_sites=known_sites
    )
    forms = list_forms(Entries(peptides, table), recipe.forms)
    targets = _with_sites_marked(forms.peptides) if max(recipe.forms.phosphates) else forms.peptides
    table = forms.table.assign(made_from=made_from)
    if made_from == NO_FORM and recipe.entrapment != "none":
        entrapments = decoying.entrapments_of(targets, table.assign(partner=0, charge=0))[0]
        targets = Peptides.concatenate([targets, entrapments])
        table = pd.concat([table, table.assign(made_from=np.arange(len(table)))])
    decoys, targets = (
        decoying.decoys_of(targets).without_site_modification(),
        targets.without_site_modification(),
    )
    sites = [ragged.sums(possible_sites(own), own.starts) for own in (targets, decoys)]
    of_cleavage = {}
    if targets.ends_protein is not None:
        of_cleavage["ends_protein"] = targets.ends_protein.astype(np.uint8)
        of_cleavage["fewest_modified"] = table.fewest_modified.to_numpy(np.uint8)
    return pa.table(
        {
            "target": coded_column(targets, modifications_of(recipe)),
            "decoy": coded_column(decoys, modifications_of(recipe)),
            "n_terminal": targets.n_terminal,
            "mass": targets.mz(np.ones(len(targets))) - PROTON,
            "sites": np.minimum(*sites).astype(np.uint8),
            "family": sequence_fingerprints(targets, i_equals_l=True),
            "protein": table.protein.to_numpy(np.int32),
            "missed_cleavages": table.missed_cleavages.to_numpy(np.uint8),
            "variable": table.variable.to_numpy(np.uint8),
            "known_sites": table.known_sites.to_numpy(np.uint8),
            "made_from": table.made_from.to_numpy(np.int32),
            **of_cleavage,
        }
    )


def _with_sites_marked(peptides: Peptides) -> Peptides:
    """Modified on every site, which tells a shuffle to leave the sites in their places."""
    modifications = np.where(
        possible_sites(peptides), np.int16(peptides.site_modification.unimod), peptides.modifications
    )
    return replace(peptides, modifications=modifications)

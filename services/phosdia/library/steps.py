"""One BuildLibrary request as stored steps, so that a changed input redoes only what follows from it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.libraries.reader import (
    read_any_library,
    read_own_decoys,
    require_site_modification,
    stated_site_modification,
    targets_of,
)
from phosdia.formats.libraries.writer import write_any_library
from phosdia.formats.library import (
    Library,
    is_stored_library,
    read_library,
    read_shards,
    write_library,
    write_shards,
)
from phosdia.formats.peptide_list import read_peptide_list
from phosdia.formats.search_library import entrapment_ratio, pair_count
from phosdia.formats.search_space import MOST_MODIFICATIONS, Space
from phosdia.formats.site_list import read_site_list
from phosdia.formats.stored import read_stored
from phosdia.library.building import Builder, Sources
from phosdia.library.digests import Digest, around_sites, digest_proteins, of_contaminants
from phosdia.library.mobility import lacks_mobilities, runs_have_mobility, with_mobilities
from phosdia.library.predictions import Predictions
from phosdia.library.recipe import Recipe, in_words, recipe_of
from phosdia.library.retention import Kit
from phosdia.library.search_space import from_list
from phosdia.library.sizing import size_after_screen
from phosdia.library.spaces import build_space, count_backbones, modifications_of
from phosdia.library.stored_steps import StoredSteps
from phosdia.library.survivors import SurvivorBuilder, surviving_pairs
from phosdia.library.windows import within_windows
from phosdia.parallel import thread_count
from phosdia.runtime.host import Host
from phosdia.runtime.notes import collect_notes
from phosdia.runtime.operations import Task
from phosdia.runtime.settings import choice_name, chosen_site_modification, resolve
from phosdia.runtime.store import Output, content_hash, merged_provenance
from phosdia.runtime.uris import checked_path, existing_path, to_path, to_uri
from phosdia_client.v1.common_pb2 import Provenance
from phosdia_client.v1.library_pb2 import BuildLibraryRequest, BuildLibraryResponse

_SHIPPED_MODELS = ("default", "fast")


class Build:
    """Making one checks the request; `run` does the work."""

    def __init__(self, host: Host, request: BuildLibraryRequest) -> None:
        sources = request.sources
        self._host, self._request = host, request
        settings = resolve(request.settings, bool(sources.sites_uri))
        settings.library.max_precursors = min(settings.library.max_precursors, host.limits.precursors)
        locate = checked_path if request.validate_only else existing_path
        self._format = choice_name(request, "format") if request.format else None
        self._fastas = [locate(uri) for uri in sources.fasta_uris]
        self._contaminants = [locate(uri) for uri in sources.contaminant_fasta_uris]
        self._foreign = [locate(uri) for uri in sources.foreign_fasta_uris]
        self._libraries = [locate(uri) for uri in sources.library_uris]
        if not chosen_site_modification(request.settings):
            stated = (stated_site_modification(path) for path in self._libraries if path.is_file())
            settings.library.site_modification = str(next(filter(None, stated), PHOSPHORYLATION))
        self._recipe, self._settings = recipe_of(settings), settings.library
        self._site_modification = self._recipe.digestion.site_modification
        for path in filter(Path.is_file, self._libraries):
            require_site_modification(path, self._site_modification)
        self._peptides, self._sites, self._kit = (
            locate(uri) if uri else None
            for uri in (sources.peptides_uri, sources.sites_uri, sources.irt_kit_uri)
        )
        self._runs = [to_path(uri) for uri in sources.run_uris]
        if self._sites and not self._fastas:
            raise InputError(
                "NO_SOURCES", f"The sites of {self._sites} need their proteins. Give a FASTA too."
            )
        if not (self._fastas or self._libraries or self._peptides):
            raise InputError(
                "NO_SOURCES", "There is nothing to search for. Give a FASTA, a peptide list or a library."
            )
        self._digests_all = bool(self._fastas) and (
            settings.library.digest_fasta or not (self._libraries or self._sites)
        )
        self._lists_precursors = bool(
            self._digests_all or self._sites or self._peptides or self._foreign or self._contaminants
        )
        self._screens = [locate(uri) for uri in request.screen_uris]
        has_more = self._libraries or self._peptides or self._kit or not self._digests_all
        is_storable = len(modifications_of(self._recipe)) <= MOST_MODIFICATIONS + 1
        self._may_screen = request.may_screen and is_storable and not (has_more or self._format)
        self._steps = StoredSteps(host)

    def run(self, task: Task) -> BuildLibraryResponse:
        task.report("reading", 0.01)
        proteins = self._steps.proteins(self._fastas, self._contaminants, task)
        is_alone = len(self._libraries) == 1 and not (self._lists_precursors or self._kit)
        if is_alone and is_stored_library(self._libraries[0]) and self._recipe.entrapment == "none":
            result = self._pass_on(self._libraries[0])
        else:
            result = self._build(task, proteins)
        if "library_uri" in result and not self._format and runs_have_mobility(self._runs):
            result["library_uri"] = self._with_mobilities(result["library_uri"], task)
        fastas = [*self._fastas, *self._contaminants]
        files = [*fastas, *self._foreign, *self._libraries, self._peptides, self._sites, self._kit]
        return BuildLibraryResponse(
            input_hashes={to_uri(path): content_hash(path) for path in files if path},
            proteins_uri=to_uri(proteins) if fastas else "",
            provenance=merged_provenance(self._steps.provenance),
            search_space=self._in_words(result.get("screened_backbones", 0)),
            **result,
        )

    def _build(self, task: Task, proteins: Path) -> dict[str, Any]:
        task.report("reading the libraries" if self._libraries else "listing precursors", 0.02)
        wants_own = self._recipe.decoys == "library"
        given = {
            path: self._steps.produce(
                "given",
                [path, wants_own, str(self._site_modification)],
                _reader(path, wants_own, self._site_modification),
            )
            for path in self._libraries
        }
        foreign = self._steps.proteins(self._foreign, [], task) if self._foreign else None
        recipe = (
            within_windows(self._recipe, self._request, self._steps)
            if self._lists_precursors
            else self._recipe
        )
        if self._may_screen:
            tables = [read_stored(path, "proteins").to_pandas() for path in (proteins, foreign) if path]
            backbones = count_backbones(pd.concat(tables, ignore_index=True), recipe)
            if backbones > self._settings.screen_above:
                return self._screened(proteins, foreign, backbones, task) | {"screened_backbones": backbones}
        if self._request.estimate_only:
            with collect_notes() as notes:
                size = self._builder(proteins, foreign, given, recipe).size
            self._steps.provenance.append(Provenance(notes=notes))
            listed = sum(output.summary["precursors"] for output in given.values())
            cost = {"core_minutes": size.core_minutes, "disk_gb": size.disk_gb}
            return {"precursors": size.precursors + listed, "backbones": size.backbones, **cost}
        predictions = Predictions(self._host, self._request.threads, task)

        # Other tools may not predict what their library lacks. Our own format gets it when a job needs it.
        exports_mobility = bool(self._format) and self._lists_precursors

        def make(out: Path) -> dict[str, Any]:
            builder = self._builder(proteins, foreign, given, recipe)
            shards = builder.shards(
                partial(predictions.predict, out),
                lambda stage, done: predictions.announce(
                    stage, 0.05 + 0.95 * done, 0.85 / builder.size.shards
                ),
            )
            if exports_mobility:
                predict = partial(predictions.mobility, out, recipe.model)
                shards = (with_mobilities(shard, predict) for shard in shards)
            return self._write(shards, out)

        is_whole = len(given) == 1 and all(output.summary["is_complete"] for output in given.values())
        may_predict = (
            self._lists_precursors or self._kit or not is_whole or (recipe.imitates and not self._format)
        )
        models = [recipe.model] if recipe.model else _SHIPPED_MODELS
        inputs = [
            [
                [output.folder for output in given.values()],
                proteins,
                self._peptides,
                self._sites,
                foreign,
                self._kit,
            ],
            [repr(recipe), self._digests_all, bool(self._contaminants), self._format],
            [predictions.identity(model) for model in models] if may_predict else None,
        ]
        # A list, a library or a tuned model may have come from someone's runs.
        if given or self._peptides or self._sites or self._kit or not set(models) <= set(_SHIPPED_MODELS):
            return _result(self._steps.produce("assembled", inputs, make))
        return _result(self._steps.produce_for_any_job("assembled", inputs, make, task))

    def _screened(self, proteins: Path, foreign: Path | None, backbones: int, task: Task) -> dict[str, Any]:
        """The space; or, once runs have been screened for it, the library of their survivors."""
        recipe, threads = self._recipe, thread_count(self._request.threads)
        if self._request.estimate_only:
            size = size_after_screen(backbones, len(self._runs))
            cost = {"core_minutes": size.core_minutes, "disk_gb": size.disk_gb}
            return {"precursors": size.precursors, "backbones": size.backbones, **cost}

        def digests() -> list[Digest]:
            tables = [read_stored(path, "proteins").to_pandas() for path in (proteins, foreign) if path]
            return [digest_proteins(table, recipe.digestion) for table in tables]

        def list_space(out: Path) -> dict[str, Any]:
            own, *others = digests()
            if self._sites:
                known = around_sites(own, read_site_list(self._sites, self._site_modification), self._sites)
                own = replace(own, is_site=known.is_site)
            build_space([own, *others], recipe, out / "space.arrow", threads, task.report)
            return {}

        choices = repr(
            [recipe.digestion, replace(recipe.forms, max_isomers=0), recipe.decoys, recipe.entrapment]
        )
        # A site list may have come from someone's runs, so its space stays in the job's store.
        produce = self._steps.produce if self._sites else partial(self._steps.produce_for_any_job, task=task)
        listed = produce("space", [proteins, foreign, self._sites, choices], list_space)
        if not self._screens:
            return {"space_uri": listed.uri("space.arrow")}
        predictions = Predictions(self._host, self._request.threads, task)

        def predict_survivors(out: Path) -> dict[str, Any]:
            space = Space(listed.folder / "space.arrow")
            builder = SurvivorBuilder(space, surviving_pairs(self._screens), digests(), recipe)
            shards = builder.shards(
                partial(predictions.predict, out),
                lambda stage, done: predictions.announce(
                    stage, 0.05 + 0.95 * done, 0.85 / builder.size.shards
                ),
            )
            return self._write(shards, out, entrapment_ratio=space.entrapment_ratio())

        models = [
            predictions.identity(model) for model in ([recipe.model] if recipe.model else _SHIPPED_MODELS)
        ]
        screens = sorted(content_hash(screen / "survivors.parquet") for screen in self._screens)
        inputs = [listed.folder, proteins, foreign, screens, repr(recipe), models]
        return _result(self._steps.produce("screened", inputs, predict_survivors))

    def _with_mobilities(self, uri: str, task: Task) -> str:
        """A step of its own, so that runs with and without mobility share the library's costly spectra."""
        library, model = existing_path(uri), self._recipe.model
        if not any(map(lacks_mobilities, read_shards(library))):
            return uri
        predictions = Predictions(self._host, self._request.threads, task)

        def make(out: Path) -> dict[str, Any]:
            predictions.announce("predicting ion mobilities", 0.95, 0.0)
            predict = partial(predictions.mobility, out, model)
            shards = (with_mobilities(shard, predict, by_backbone=True) for shard in read_shards(library))
            return self._write(shards, out, entrapment_ratio=entrapment_ratio(library))

        return self._steps.produce("mobility", [library, predictions.identity(model)], make).uri(
            "library.arrow"
        )

    def _in_words(self, screened_backbones: int) -> str:
        if not (self._digests_all or self._sites):
            return ""
        sentences = [in_words(self._settings)]
        if not self._digests_all:
            sentences.append("It holds only the peptides with a listed site.")
        if screened_backbones:
            sentences.append(
                f"That makes about {float(f'{screened_backbones:.2g}'):,.0f} backbones, among which a screen of the "
                "runs chooses those to predict and search, each with its decoy."
            )
            sentences += ["It favours the peptides with a listed site."] * bool(self._sites)
        return " ".join(sentences)

    def _builder(
        self, proteins: Path, foreign: Path | None, given: dict[Path, Output], recipe: Recipe
    ) -> Builder:
        sequences, digests = read_stored(proteins, "proteins").to_pandas(), []
        if self._digests_all or self._sites or self._contaminants:
            whole = digest_proteins(sequences, recipe.digestion)
            digests += [whole] * self._digests_all
            digests += (
                [around_sites(whole, read_site_list(self._sites, self._site_modification), self._sites)]
                if self._sites
                else []
            )
            digests += [of_contaminants(whole)] if self._contaminants and not self._digests_all else []
        own = [read_library(path) for output in given.values() for path in output.folder.glob("decoys.arrow")]
        sources = Sources(
            proteins=sequences,
            libraries={path: read_library(output.folder / "targets.arrow") for path, output in given.items()},
            own_decoys=Library.concatenate(own) if own else None,
            digests=digests,
            listed=from_list(read_peptide_list(self._peptides), str(self._peptides), self._site_modification)
            if self._peptides
            else None,
            foreign=digest_proteins(read_stored(foreign, "proteins").to_pandas(), recipe.digestion)
            if foreign
            else None,
            kit=Kit(self._kit) if self._kit else None,
        )
        return Builder(sources, recipe, searchable=self._format is None)

    def _pass_on(self, library: Path) -> dict[str, Any]:
        """A library that is ready to search keeps its decoys, which may have been through a first pass."""
        if self._format:
            return _result(
                self._steps.produce(
                    "exported",
                    [library, self._format],
                    lambda out: self._write(map(targets_of, read_shards(library)), out),
                )
            )
        counts = {"precursors": 0, "backbones": 0}
        for shard in read_shards(library):
            _count(shard, counts)
        return {"library_uri": to_uri(library), **counts}

    def _write(self, shards: Iterator[Library], out: Path, **details: Any) -> dict[str, Any]:
        counts = {"precursors": 0, "backbones": 0}
        counted = (_count(shard, counts) for shard in shards)
        if self._format:
            return {"file": write_any_library(counted, out, self._format).name, **counts}
        write_shards(counted, out / "library.arrow", **details)
        return {"file": "library.arrow", **counts}


def _reader(path: Path, with_decoys: bool, site_modification: SiteModification) -> Any:
    def read(out: Path) -> dict[str, Any]:
        write_library(
            library := read_any_library(path, site_modification=site_modification), out / "targets.arrow"
        )
        if with_decoys:
            if not (decoys := read_own_decoys(path, site_modification)):
                message = (
                    f"{path} has no decoys whose fragments fit their peptides. Choose another library.decoys."
                )
                raise InputError("BAD_LIBRARY", message)
            write_library(decoys, out / "decoys.arrow")
        is_complete = library.precursors.irt.notna().all() and np.diff(library.fragments.starts).all()
        return {"precursors": len(library), "is_complete": bool(is_complete)}

    return read


def _count(shard: Library, counts: dict[str, int]) -> Library:
    has_decoys = "decoy" in shard.precursors
    counts["precursors"] += int((~shard.precursors.decoy).sum()) if has_decoys else len(shard)
    counts["backbones"] += pair_count(shard) if has_decoys else 0
    return shard


def _result(output: Output) -> dict[str, Any]:
    summary = dict(output.summary)
    return {"library_uri": output.uri(summary.pop("file")), **summary}

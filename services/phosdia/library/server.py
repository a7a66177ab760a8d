"""The Library service's RPCs."""

from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.errors import InputError
from phosdia.formats.fasta import read_fasta
from phosdia.formats.library import Library, read_library, write_library
from phosdia.formats.precursor_list import write_precursors
from phosdia.formats.stored import read_stored, write_stored
from phosdia.formats.transitions import read_transitions
from phosdia.library import building
from phosdia.library.assembly import assemble, with_copied_decoys, with_predicted_decoys
from phosdia.library.recipe import digestion_of, forms_of
from phosdia.runtime.operations import Task
from phosdia.runtime.serving import Host
from phosdia.runtime.settings import resolve
from phosdia.runtime.store import merged_provenance
from phosdia.runtime.uris import existing_path, optional_path, to_path, to_uri
from phosdia_client import call
from phosdia_client.v1 import library_pb2, library_pb2_grpc, prediction_pb2, prediction_pb2_grpc
from phosdia_client.v1.common_pb2 import Provenance


def register(server: grpc.Server, host: Host) -> None:
    library_pb2_grpc.add_LibraryServiceServicer_to_server(LibraryService(host), server)


class LibraryService(library_pb2_grpc.LibraryServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host

    def BuildLibrary(
        self, request: library_pb2.BuildLibraryRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: _Build(self._host, request).run)


class _Build:
    """One request, checked when it is made. Each step is stored, so a changed one redoes only what follows."""

    def __init__(self, host: Host, request: library_pb2.BuildLibraryRequest) -> None:
        sources = request.sources
        self._host, self._threads, self._settings = host, request.threads, resolve(request.settings).library
        self._fastas = [existing_path(uri) for uri in sources.fasta_uris]
        self._libraries = [existing_path(uri) for uri in sources.library_uris]
        self._peptides = optional_path(sources.peptides_uri)
        if not (self._fastas or self._libraries or self._peptides):
            raise InputError(
                "NO_SOURCES", "There is nothing to search for. Give a FASTA, a peptide list or a library."
            )
        self._digestion, self._forms = digestion_of(self._settings), forms_of(self._settings)
        self._steps: list[Provenance] = []

    def run(self, task: Task) -> library_pb2.BuildLibraryResponse:
        task.report("reading", 0.01)
        proteins = self._read_proteins()
        predicted = self._predict_sources(proteins, task) if self._peptides or not self._libraries else None

        def make(out: Path) -> dict[str, Any]:
            task.report("reading the library", 0.9 if predicted else 0.05)
            parts = [read_transitions(path) for path in self._libraries]
            if len(parts) + bool(predicted) > 1:
                parts = building.on_one_scale(parts, lambda sample: self._predict_sample(sample, out))
            task.report("assembling", 0.95 if predicted else 0.7)
            sequences = read_stored(proteins, "proteins").to_pandas()
            pairs = [with_copied_decoys(Library.concatenate(parts))] if parts else []
            pairs += [with_predicted_decoys(read_library(predicted))] if predicted else []
            library = assemble(
                [(building.with_protein_names(targets, sequences), decoys) for targets, decoys in pairs]
            )
            write_library(library, out / "library.arrow")
            return {
                "precursors": len(library) // 2,
                "backbones": (int(library.precursors.backbone.max()) + 1) // 2,
            }

        output = self._host.store.produce(
            "library/assembled", [self._libraries, predicted, proteins, self._settings.model], make
        )
        return library_pb2.BuildLibraryResponse(
            library_uri=output.uri("library.arrow"),
            proteins_uri=to_uri(proteins) if self._fastas else "",
            provenance=merged_provenance([*self._steps, output.provenance]),
            **output.summary,
        )

    def _read_proteins(self) -> Path:
        def make(out: Path) -> dict[str, Any]:
            write_stored(read_fasta(self._fastas), out / "proteins.arrow", "proteins")
            return {}

        output = self._host.store.produce("library/proteins", self._fastas, make)
        self._steps.append(output.provenance)
        return output.folder / "proteins.arrow"

    def _predict_sources(self, proteins: Path, task: Task) -> Path:
        def make(out: Path) -> dict[str, Any]:
            task.report("listing precursors", 0.02)
            digested = read_fasta([]) if self._libraries else read_stored(proteins, "proteins").to_pandas()
            limit = self._settings.max_precursors
            entries = building.precursors_to_predict(
                digested, self._peptides, self._digestion, self._forms, limit
            )
            write_precursors(entries.peptides, entries.table, out / "peptides.arrow")
            return {"precursors": len(entries.table) // 2}

        inputs = [
            None if self._libraries else proteins,
            self._peptides,
            repr(self._digestion),
            repr(self._forms),
        ]
        listed = self._host.store.produce("library/peptides", inputs, make)
        stage = f"predicting {building.describe_size(listed.summary['precursors'])}"
        response = self._predict(
            listed.uri("peptides.arrow"), lambda p: task.report(stage, 0.05 + 0.85 * p.done)
        )
        self._steps += [listed.provenance, response.provenance]
        if not response.precursors:
            raise InputError(
                "EMPTY_LIBRARY", f"No peptide could be predicted. {' '.join(response.provenance.notes)}"
            )
        return to_path(response.library_uri)

    def _predict_sample(self, sample: Library, scratch: Path) -> Library:
        path = scratch / "sample.arrow"
        write_precursors(sample.peptides, sample.precursors, path)
        response = self._predict(to_uri(path), None)
        path.unlink()
        return read_library(to_path(response.library_uri))

    def _predict(self, peptides_uri: str, on_progress: Any) -> prediction_pb2.PredictLibraryResponse:
        channel = self._host.channel("prediction")
        request = prediction_pb2.PredictLibraryRequest(
            peptides_uri=peptides_uri,
            fragments=self._settings.fragments,
            threads=self._threads,
            model=self._settings.model,
        )
        method = prediction_pb2_grpc.PredictionServiceStub(channel).PredictLibrary
        return call(channel, method, request, prediction_pb2.PredictLibraryResponse, on_progress)

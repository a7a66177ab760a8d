"""The Search service's RPCs."""

import threading
from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.errors import InputError
from phosdia.formats.files import COHORT_TABLES
from phosdia.parallel import available_cores, thread_count
from phosdia.runtime.operations import Task, Work
from phosdia.runtime.serving import Host
from phosdia.runtime.settings import choice_name, resolve
from phosdia.runtime.uris import existing_path, optional_path
from phosdia.search.child import search_in_child
from phosdia_client.v1 import search_pb2, search_pb2_grpc


def register(server: grpc.Server, host: Host) -> None:
    search_pb2_grpc.add_SearchServiceServicer_to_server(SearchService(host), server)


class SearchService(search_pb2_grpc.SearchServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host
        self._children = threading.Semaphore(available_cores())

    def SearchRun(self, request: search_pb2.SearchRunRequest, context: grpc.ServicerContext) -> Operation:
        return self._host.operations.start(request, context, lambda: self._search_run(request))

    def CombineRuns(self, request: search_pb2.CombineRunsRequest, context: grpc.ServicerContext) -> Operation:
        return self._host.operations.start(request, context, lambda: self._combine_runs(request))

    def _search_run(self, request: search_pb2.SearchRunRequest) -> Work:
        run, library = existing_path(request.run_uri), existing_path(request.library_uri)
        settings = resolve(request.settings).search
        choices = {"fdr": settings.fdr, "network": settings.network}

        def work(task: Task) -> search_pb2.SearchRunResponse:
            def search(out: Path) -> dict[str, Any]:
                task.report("waiting", 0.0)
                with self._children:
                    return search_in_child(
                        run, library, out, choices, thread_count(request.threads), task.report
                    )

            output = self._host.store.produce("search/run", [run, library, choices], search)
            summary = search_pb2.RunSummary(**output.summary)
            return search_pb2.SearchRunResponse(
                result_uri=output.uri(), summary=summary, provenance=output.provenance
            )

        return work

    def _combine_runs(self, request: search_pb2.CombineRunsRequest) -> Work:
        if not request.result_uris:
            raise InputError("NO_RUNS", "result_uris is empty. Give the result of at least one SearchRun.")
        results = {name: existing_path(uri) for name, uri in request.result_uris.items()}
        first_pass = {name: existing_path(uri) for name, uri in request.first_pass_uris.items()}
        library = existing_path(request.library_uri)
        proteins = optional_path(request.proteins_uri)
        settings = resolve(request.settings)

        def combine(out: Path) -> dict[str, Any]:
            from phosdia.formats.fasta import read_fasta
            from phosdia.formats.stored import read_stored
            from phosdia.search.cohort import Rules, combine_runs, write_cohort

            method: Any = choice_name(settings.cohort, "normalisation")
            sequences = read_stored(proteins, "proteins").to_pandas() if proteins else read_fasta([])
            given = settings.cohort
            rules = Rules(
                settings.search.fdr, method, given.pool_sites, given.min_site_probability, given.max_flr
            )
            cohort = combine_runs(results, library, sequences, rules, first_pass)
            return write_cohort(cohort, out)

        def work(task: Task) -> search_pb2.CombineRunsResponse:
            task.report("combining runs", 0.1)
            inputs = [results, first_pass, library, proteins, settings.search.fdr, settings.cohort]
            output = self._host.store.produce("search/cohort", inputs, combine)
            return search_pb2.CombineRunsResponse(
                cohort_uri=output.uri(),
                files=output.files(COHORT_TABLES),
                ranking_uri=output.uri("ranking.parquet"),
                summary=search_pb2.CohortSummary(**output.summary),
                provenance=output.provenance,
            )

        return work

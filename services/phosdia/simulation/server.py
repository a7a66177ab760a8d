"""The Simulation service's RPCs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task, Work
from phosdia.runtime.uris import existing_path, optional_path
from phosdia_client.v1 import simulation_pb2, simulation_pb2_grpc

_MOST_REPLICATES, _MOST_PROTEINS = 500, 5000
_LIBRARIES = ("library.sptxt", "library.msp", "library.tsv")


def register(server: grpc.Server, host: Host) -> None:
    simulation_pb2_grpc.add_SimulationServiceServicer_to_server(SimulationService(host), server)


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host

    def SimulateCohort(
        self, request: simulation_pb2.SimulateCohortRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: self._simulate_cohort(request))

    def SimulateSpectra(
        self, request: simulation_pb2.SimulateSpectraRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: self._simulate_spectra(request))

    def LocalizeSpectra(
        self, request: simulation_pb2.LocalizeSpectraRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: self._localize_spectra(request))

    def _simulate_spectra(self, request: simulation_pb2.SimulateSpectraRequest) -> Work:
        sources, fit = _paths(request.source_uris), optional_path(request.fit_uri)
        identifications, tolerance_mz = (
            optional_path(request.identifications_uri),
            _within(request, "tolerance_mz", 0, 1),
        )
        phosphates = int(_within(request, "max_phosphates", 1, 4))
        stated = [field.name for field, _ in request.ListFields() if field.name.endswith("_ratio")]
        given = {name.removesuffix("_ratio"): _within(request, name, 0, 100) for name in stated}
        site_modification = SiteModification.parse(request.site_modification)
        if (fit or given) and not site_modification.is_phosphate:
            message = f"The ratios are those of a phosphate's loss, and {site_modification.name} has none."
            raise InputError("BAD_SETTING", f"{message} Leave them out.")
        if fit and given:
            raise InputError(
                "BAD_SETTING", "The ratios are either given or fitted. Leave out one or the other."
            )

        def work(task: Task) -> simulation_pb2.SimulateSpectraResponse:
            def simulate(out: Path) -> dict[str, Any]:
                from phosdia.formats.libraries.reader import read_any_library
                from phosdia.simulation.simphospho import ETD_RATIOS, Ratios, fit_ratios
                from phosdia.simulation.workflows import simulate_library

                is_labile = site_modification.is_phosphate and not request.etd
                ratios = replace(Ratios() if is_labile else ETD_RATIOS, **given)
                if fit:
                    ratios = fit_ratios(read_any_library(fit), str(fit))
                return simulate_library(
                    sources,
                    identifications,
                    phosphates,
                    ratios,
                    request.etd,
                    tolerance_mz,
                    out,
                    task.report,
                    site_modification,
                )

            inputs = [
                sources,
                [path.name for path in sources],
                identifications,
                phosphates,
                given,
                fit,
                request.etd,
                tolerance_mz,
                str(site_modification),
            ]
            output = self._host.store.produce("simulation/spectra", inputs, simulate)
            return simulation_pb2.SimulateSpectraResponse(
                files=output.files(_LIBRARIES), provenance=output.provenance, **output.summary
            )

        return work

    def _localize_spectra(self, request: simulation_pb2.LocalizeSpectraRequest) -> Work:
        spectra = _paths(request.spectra_uris)
        arguments = (
            existing_path(request.library_uri),
            optional_path(request.identifications_uri),
            _within(request, "tolerance_mz", 0, 1),
            _within(request, "precursor_ppm", 20, 5000),
        )
        chosen = request.site_modification
        choices: dict[str, Any] = {
            "site_modification": SiteModification.parse(chosen) if chosen else None,
            "peptides_in_spectra": request.peptides_in_spectra,
        }

        def work(task: Task) -> simulation_pb2.LocalizeSpectraResponse:
            def search(out: Path) -> dict[str, Any]:
                from phosdia.simulation.workflows import localise_spectra

                return localise_spectra(spectra, *arguments, out, task.report, **choices)

            output = self._host.store.produce(
                "simulation/matches",
                [spectra, [path.name for path in spectra], arguments, repr(choices)],
                search,
            )
            return simulation_pb2.LocalizeSpectraResponse(
                matches_uri=output.uri("matches.tsv"), provenance=output.provenance, **output.summary
            )

        return work

    def _simulate_cohort(self, request: simulation_pb2.SimulateCohortRequest) -> Work:
        size = (request.replicates or 3, request.proteins or 150)
        if not (1 <= size[0] <= _MOST_REPLICATES and 1 <= size[1] <= _MOST_PROTEINS):
            message = (
                f"replicates must be from 1 to {_MOST_REPLICATES}, and proteins from 1 to {_MOST_PROTEINS}."
            )
            raise InputError("BAD_SETTING", message)

        def work(task: Task) -> simulation_pb2.SimulateCohortResponse:
            def simulate(out: Path) -> dict[str, Any]:
                from phosdia.simulation.cohort import simulate_cohort

                return {"runs": simulate_cohort(out, *size, request.seed, task.report)}

            output = self._host.store.produce("simulation/cohort", [size, request.seed], simulate)
            return simulation_pb2.SimulateCohortResponse(
                run_uris=map(output.uri, output.summary["runs"]),
                fasta_uri=output.uri("proteins.fasta"),
                design_uri=output.uri("design.tsv"),
                truth_uri=output.uri("truth.parquet"),
                provenance=output.provenance,
            )

        return work


def _paths(uris: Sequence[str]) -> list[Path]:
    if not uris:
        raise InputError("NO_SOURCES", "The request names no spectra. Give at least one file.")
    return [existing_path(uri) for uri in uris]


def _within(request: Any, name: str, default: float, highest: float) -> float:
    if not 0 <= (value := getattr(request, name) or default) <= highest:
        raise InputError("BAD_SETTING", f"{name} is {value:g}, but must be from 0 to {highest}.")
    return value

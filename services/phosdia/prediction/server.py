"""The Prediction service's RPCs."""

from pathlib import Path
from typing import Any

import grpc
from google.longrunning.operations_pb2 import Operation

from phosdia.errors import InputError
from phosdia.parallel import thread_count
from phosdia.runtime.operations import Task, Work
from phosdia.runtime.serving import Host
from phosdia.runtime.uris import existing_path
from phosdia_client.v1 import prediction_pb2, prediction_pb2_grpc

_DEFAULT_FRAGMENTS, _MOST_FRAGMENTS = 25, 250


def register(server: grpc.Server, host: Host) -> None:
    prediction_pb2_grpc.add_PredictionServiceServicer_to_server(PredictionService(host), server)


class PredictionService(prediction_pb2_grpc.PredictionServiceServicer):
    def __init__(self, host: Host) -> None:
        self._host = host

    def PredictLibrary(
        self, request: prediction_pb2.PredictLibraryRequest, context: grpc.ServicerContext
    ) -> Operation:
        return self._host.operations.start(request, context, lambda: self._predict_library(request))

    def _predict_library(self, request: prediction_pb2.PredictLibraryRequest) -> Work:
        source, fragments = existing_path(request.peptides_uri), request.fragments or _DEFAULT_FRAGMENTS
        if not 1 <= fragments <= _MOST_FRAGMENTS:
            raise InputError(
                "BAD_SETTING", f"fragments is {fragments}, but must be from 1 to {_MOST_FRAGMENTS}."
            )

        def work(task: Task) -> prediction_pb2.PredictLibraryResponse:
            def predict(out: Path) -> dict[str, Any]:
                task.report("loading the models", 0.0)
                from phosdia.formats.library import write_library
                from phosdia.formats.precursor_list import read_precursors
                from phosdia.prediction.inference import Predictor
                from phosdia.prediction.libraries import predict_library
                from phosdia.prediction.model import shipped_model

                threads = thread_count(request.threads)
                spectra, irt = (
                    Predictor(shipped_model("spectrum"), None, threads),
                    Predictor(shipped_model("irt"), None, threads),
                )
                library = predict_library(*read_precursors(source), spectra, irt, fragments, task.report)
                write_library(library, out / "library.arrow")
                return {"precursors": len(library)}

            output = self._host.store.produce("prediction/library", [source, fragments], predict)
            return prediction_pb2.PredictLibraryResponse(
                library_uri=output.uri("library.arrow"), provenance=output.provenance, **output.summary
            )

        return work

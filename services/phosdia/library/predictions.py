"""The Library service's calls to the Prediction service."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library, mobilities_of, read_library
from phosdia.formats.precursor_list import write_precursors
from phosdia.runtime import buckets
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task
from phosdia.runtime.uris import existing_path, to_uri
from phosdia_client import ask, call
from phosdia_client.v1.prediction_pb2 import GetModelRequest, PredictLibraryRequest, PredictLibraryResponse
from phosdia_client.v1.prediction_pb2_grpc import PredictionServiceStub

log = logging.getLogger(__name__)

# Longer absences are for the coordinator to sit out.
_PATIENCE_S = 5.0


class Predictions:
    """Prediction stores each answer, so an interrupted build goes on from its last shard."""

    def __init__(self, host: Host, threads: int, task: Task) -> None:
        self._host, self._threads, self._task = host, threads, task
        self._stage = ("predicting", 0.0, 0.0)

    def identity(self, model: str) -> str:
        with self._host.connect("prediction") as channel:
            get_model = PredictionServiceStub(channel).GetModel
            return ask(get_model, GetModelRequest(reference=model), patience_s=_PATIENCE_S).fingerprint

    def announce(self, stage: str, done: float, share: float) -> None:
        """What the user is told during the next predictions, which make up this `share` of the work."""
        self._stage = (stage, done, share)
        self._task.report(stage, done)

    def predict(
        self, scratch: Path, peptides: Peptides, table: pd.DataFrame, model: str, fragments: int
    ) -> Library:
        """With the columns of `table` too, for the rows that the model covers."""
        request = PredictLibraryRequest(fragments=fragments, model=model)
        library = self._ask(scratch, peptides, table.charge.to_numpy(), request)
        predicted = library.precursors
        table = table.take(predicted.row).reset_index(drop=True)
        return replace(
            library,
            peptides=peptides.take(predicted.row.to_numpy()),
            precursors=table.assign(charge=table.charge.astype(np.uint8), mz=predicted.mz, irt=predicted.irt),
        )

    def mobility(self, scratch: Path, model: str, peptides: Peptides, charges: np.ndarray) -> np.ndarray:
        """1/K0; NaN for a precursor that the model does not cover."""
        request = PredictLibraryRequest(only_mobility=True, model=model)
        return mobilities_of(self._ask(scratch, peptides, charges, request))

    def _ask(
        self, scratch: Path, peptides: Peptides, charges: np.ndarray, request: PredictLibraryRequest
    ) -> Library:
        path = scratch / "precursors.arrow"
        write_precursors(peptides, charges, path)
        request.peptides_uri, request.threads = to_uri(path), self._threads
        stage, done, share = self._stage
        buckets.publish(path)
        with self._host.connect("prediction") as channel:
            response = call(
                channel,
                PredictionServiceStub(channel).PredictLibrary,
                request,
                PredictLibraryResponse,
                lambda progress: self._task.report(stage, done + share * progress.done),
                patience_s=_PATIENCE_S,
            )
        buckets.remove(path)
        for note in response.provenance.notes:
            log.warning("%s", note)
        return read_library(existing_path(response.library_uri))

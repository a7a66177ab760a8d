"""The model that a request names, in this process or on Triton. torch is imported only to run it."""

from pathlib import Path
from typing import Any

from phosdia.errors import InputError
from phosdia.formats.library import Library
from phosdia.parallel import Progress, no_progress, thread_count
from phosdia.prediction.registry import NETWORKS, Registry
from phosdia.runtime.host import Host

_DEFAULT_FRAGMENTS, _MOST_FRAGMENTS = 25, 100


class ChosenModel:
    """`identity` is what decides its output."""

    def __init__(
        self,
        host: Host,
        registry: Registry,
        request: Any,
    ) -> None:
        self._fragments, self._threads = (
            request.fragments or _DEFAULT_FRAGMENTS,
            thread_count(getattr(request, "threads", 1)),
        )
        if not 1 <= self._fragments <= _MOST_FRAGMENTS:
            raise InputError(
                "BAD_SETTING", f"fragments is {self._fragments}, but must be from 1 to {_MOST_FRAGMENTS}."
            )
        self._networks = [registry.find(request.model) / file for file in NETWORKS]
        self._triton = host.addresses.get("triton")
        self.identity = [self._networks, self._fragments, bool(self._triton)]

    def run(self, peptides: Any, table: Any, progress: Progress = no_progress) -> Library:
        progress("loading the models", 0.0)
        from phosdia.prediction.libraries import predict_library

        spectra, irt = map(self._predictor, self._networks)
        return predict_library(peptides, table, spectra, irt, self._fragments, progress)

    def _predictor(self, weights: Path) -> Any:
        if self._triton:
            from phosdia.prediction.triton.client import TritonPredictor

            return TritonPredictor(self._triton, weights)
        from phosdia.prediction.inference import Predictor
        from phosdia.prediction.model import load_model

        return Predictor(load_model(weights), threads=self._threads)

"""The model that a request names, in this process or on Triton. torch is imported only to run it."""

from pathlib import Path
from typing import Any

from phosdia.chemistry.fragments import Fragments
from phosdia.errors import InputError
from phosdia.formats.library import Library
from phosdia.parallel import Progress, no_progress, thread_count
from phosdia.prediction.registry import Registry, networks_in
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
        self._networks = networks_in(registry.find(request.model))
        self._triton = host.addresses.get("triton")
        self.identity = [self._networks, self._fragments, bool(self._triton)]

    def run(self, peptides: Any, table: Any, progress: Progress = no_progress) -> Library:
        """Spectra and iRT."""
        progress("loading the models", 0.0)
        from phosdia.prediction.libraries import predict_library

        spectra, irt = map(self._predictor, self._networks[:2])
        return predict_library(peptides, table, spectra, irt, self._fragments, progress)

    def run_mobility(self, peptides: Any, table: Any) -> Library:
        """A library of all these precursors, with no spectra."""
        from phosdia.prediction.libraries import predict_mobility

        mobility = predict_mobility(peptides, table.charge.to_numpy(), self._predictor(self._networks[2]))
        return Library(peptides, table.assign(ion_mobility=mobility), Fragments.empty(len(peptides)))

    def run_all(self, peptides: Any, table: Any, progress: Progress = no_progress) -> Library:
        return self.run(peptides, self.run_mobility(peptides, table).precursors, progress)

    def _predictor(self, weights: Path) -> Any:
        if self._triton:
            from phosdia.prediction.triton.client import TritonPredictor

            return TritonPredictor(self._triton, weights)
        from phosdia.prediction.inference import Predictor
        from phosdia.prediction.model import load_model

        return Predictor(load_model(weights), threads=self._threads)

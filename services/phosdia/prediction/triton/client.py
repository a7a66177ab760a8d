"""Predict on a Triton server that holds the repository of `deploy/triton`."""

import hashlib
import json
import time
from pathlib import Path
from typing import Any

import grpc
import numpy as np
from tritonclient import grpc as triton

from phosdia import ragged
from phosdia.chemistry.cross_sections import mobility_of
from phosdia.chemistry.fragments import Fragments, unpack_kinds
from phosdia.chemistry.notation import format_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.dreamdia_network.layout import FOLDS, POINTS, ROWS
from phosdia.parallel import chunks, thread_map
from phosdia.prediction.registry import BUILT_IN
from phosdia_client import ServiceError

_STOCK = {
    "spectrum": ("phosdia_intensity_losses", "IntensityWithLosses"),
    "irt": ("phosdia_irt", "Irt"),
    "mobility": ("phosdia_ccs", "Ccs"),
}
_CHANNEL = [
    ("grpc.enable_http_proxy", 0),
    # A connection of its own, so that a load balancer chooses a replica anew.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.max_send_message_length", -1),
    ("grpc.max_receive_message_length", -1),
]
_REQUESTS_AT_ONCE = 4
_TIMEOUT_S = 300.0
_RETRY_DELAYS_S = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_PASSING = {
    str(code)
    for code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.NOT_FOUND)
}


class TritonPredictor:
    """Any network but the default is published under the hash of its weights whenever the server lacks it."""

    def __init__(self, address: str, weights: Path) -> None:
        self._address, self._weights = address, weights
        self._stock, self._backend = _STOCK[weights.stem]
        self._name = self._stock
        if weights.parent != BUILT_IN["default"]:
            self._name += "_" + hashlib.sha256(weights.read_bytes()).hexdigest()[:16]
        self._client = triton.InferenceServerClient(address, channel_args=_CHANNEL)

    def irt(self, peptides: Peptides) -> np.ndarray:
        texts = format_peptides(peptides).dictionary_encode()
        [irt] = self._infer({"peptide_sequences": texts.dictionary.to_numpy(False)}, {"irt": np.float32})
        return irt.ravel()[texts.indices.to_numpy()]

    def mobility(self, peptides: Peptides, charges: np.ndarray) -> np.ndarray:
        ccs = self._infer(_precursor_inputs(peptides, charges), {"ccs": np.float32})[0].ravel()
        return np.where(ccs > 0, mobility_of(ccs, peptides.mz(charges), charges), np.nan)

    def spectra(self, peptides: Peptides, charges: np.ndarray, fragments: int) -> Fragments:
        inputs = _precursor_inputs(peptides, charges)
        outputs = self._infer(inputs, {"mz": np.float32, "intensities": np.float32, "ions": np.int32})
        mz, intensity, kinds = (values[:, :fragments] for values in outputs)
        present = intensity > 0
        return Fragments(
            ragged.starts_of(present.sum(axis=1)),
            mz[present],
            intensity[present],
            *unpack_kinds(kinds[present]),
        )

    def _infer(self, inputs: dict[str, np.ndarray], outputs: dict[str, type]) -> list[np.ndarray]:
        count = len(inputs["peptide_sequences"])
        if not count:
            return [np.zeros((0, 1), dtype) for dtype in outputs.values()]

        def send(part: slice) -> list[np.ndarray]:
            tensors = []
            for name, values in inputs.items():
                tensor = triton.InferInput(
                    name, [part.stop - part.start, 1], "BYTES" if values.dtype == object else "INT32"
                )
                tensors.append(tensor.set_data_from_numpy(values[part, None]))
            wanted = [triton.InferRequestedOutput(name) for name in outputs]
            result = self._retrying(
                lambda: self._client.infer(self._name, tensors, outputs=wanted, client_timeout=_TIMEOUT_S)
            )
            return [result.as_numpy(name) for name in outputs]

        largest = self._retrying(
            lambda: self._client.get_model_config(self._name, client_timeout=_TIMEOUT_S)
        ).config.max_batch_size
        return [
            np.concatenate(parts)
            for parts in zip(*thread_map(send, chunks(count, largest), _REQUESTS_AT_ONCE))
        ]

    def _retrying(self, action: Any) -> Any:
        for delay_s in _RETRY_DELAYS_S:
            time.sleep(delay_s)
            try:
                if self._name != self._stock and not self._client.is_model_ready(
                    self._name, client_timeout=_TIMEOUT_S
                ):
                    self._publish()
                return action()
            except triton.InferenceServerException as error:
                reason, is_passing = error.message(), error.status() in _PASSING
                if not is_passing:
                    break
        message = f"Triton at {self._address} could not predict: {reason}. Check that it runs as docs/models.md says."
        status = grpc.StatusCode.UNAVAILABLE if is_passing else grpc.StatusCode.INTERNAL
        raise ServiceError(status, "TRITON_FAILED", message)

    def _publish(self) -> None:
        config = self._client.get_model_config(self._stock, as_json=True, client_timeout=_TIMEOUT_S)["config"]
        _load(self._client, self._name, config | {"instance_group": []}, self._backend, self._weights)


def _precursor_inputs(peptides: Peptides, charges: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "peptide_sequences": format_peptides(peptides).to_numpy(False),
        "precursor_charges": charges.astype(np.int32),
    }


def publish_scoring(address: str, weights: Path) -> str:
    """Load a stored scoring network into Triton. Returns its name there."""
    name = "phosdia_scoring_" + hashlib.sha256(weights.read_bytes()).hexdigest()[:16]
    config = {
        "backend": "python",
        "max_batch_size": 2048,
        "dynamic_batching": {},
        "input": [{"name": "matrices", "data_type": "TYPE_UINT8", "dims": [POINTS, ROWS]}],
        "output": [
            {"name": "log_odds", "data_type": "TYPE_FP32", "dims": [1]},
            {"name": "features", "data_type": "TYPE_FP32", "dims": [FOLDS, -1]},
        ],
    }
    try:
        with triton.InferenceServerClient(address, channel_args=_CHANNEL) as client:
            _load(client, name, config, "Scoring", weights)
    except triton.InferenceServerException as error:
        message = f"Triton at {address} could not load {name}: {error.message()}. See docs/models.md."
        raise ServiceError(grpc.StatusCode.UNAVAILABLE, "TRITON_FAILED", message) from None
    return name


def _load(client: Any, name: str, config: dict[str, Any], backend: str, weights: Path) -> None:
    # The JSON form writes 64-bit numbers as strings, which Triton does not read back.
    text = json.dumps(json.loads(json.dumps(config | {"name": name}), object_hook=_with_numbers))
    source = f"from phosdia.prediction.triton.backend import {backend} as TritonPythonModel\n"
    files = {"file:1/model.py": source.encode(), "file:1/weights.safetensors": weights.read_bytes()}
    client.load_model(name, config=text, files=files, client_timeout=_TIMEOUT_S)


def _with_numbers(values: dict[str, Any]) -> dict[str, Any]:
    def convert(value: Any) -> Any:
        if isinstance(value, list):
            return [convert(item) for item in value]
        return int(value) if isinstance(value, str) and value.isdecimal() else value

    return {name: convert(value) for name, value in values.items()}

"""Run the networks in this process."""

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import SERIES, Fragments, Ladders
from phosdia.chemistry.peptides import Peptides
from phosdia.kernels import kernel
from phosdia.parallel import thread_map
from phosdia.prediction import encoding
from phosdia.prediction.devices import best_device, has_fast_bfloat16
from phosdia.prediction.model import Model

Result = TypeVar("Result")

# On a CPU, a batch should be as large as stays in the cache.
_GPU_RESIDUES, _CPU_VALUES = 100_000, 3_000_000
_FAINTEST = 0.005


class Predictor:
    """One model, ready to predict as if for one of its sources.

    Each batch runs on one thread and the batches depend on the input alone, so the thread count changes
    no result.
    """

    def __init__(self, model: Model, source: str | None = None, threads: int = 1) -> None:
        self.model, self._threads, self._device = model, threads, best_device()
        self._source = model.sources.index(source) if source else 0
        shape = model.architecture
        widest = 3 * shape.width if shape.transformer_layers else 4 * shape.recurrent_width
        self._batch_residues = _GPU_RESIDUES if self._device.type == "cuda" else _CPU_VALUES // widest
        dtype = torch.bfloat16 if has_fast_bfloat16(self._device) else torch.float32
        self._network = copy.deepcopy(model.network).eval().to(self._device, dtype)

    def irt(self, peptides: Peptides) -> np.ndarray:
        no_charge = np.zeros(len(peptides), np.uint8)
        _, firsts, form = np.unique(
            precursor_fingerprints(peptides, no_charge), return_index=True, return_inverse=True
        )
        irt = np.zeros(len(peptides), np.float32)
        for rows, values in self.map_batches(peptides, no_charge, firsts, lambda rows, output: output):
            irt[rows] = values
        return irt[firsts][form]

    def mobility(self, peptides: Peptides, charges: np.ndarray) -> np.ndarray:
        """1/K0; NaN at a charge that the network does not cover."""
        covered = np.flatnonzero(np.isin(charges, encoding.MOBILITY_CHARGES))
        mobility = np.full(len(peptides), np.nan, np.float32)
        for rows, values in self.map_batches(peptides, charges, covered, lambda rows, output: output):
            mobility[rows] = values
        return mobility

    def spectra(self, peptides: Peptides, charges: np.ndarray, fragments: int) -> Fragments:
        """The strongest `fragments` ions of each precursor."""

        def strongest(rows: np.ndarray, output: np.ndarray) -> Fragments:
            return self._strongest(output * encoding.possible_ions(peptides, rows, charges[rows]), fragments)

        parts = self.map_batches(peptides, charges, np.arange(len(peptides)), strongest)
        parts = parts or [
            (np.zeros(0, int), self._strongest(np.zeros((0, 1, *encoding.ION_SHAPE), np.float32), 1))
        ]
        order = np.argsort(np.concatenate([rows for rows, _ in parts]))
        ions = Fragments.concatenate([part for _, part in parts]).take(order)
        ions.mz[:] = Ladders(peptides).mz_of(ions)
        return ions

    def map_batches(
        self,
        peptides: Peptides,
        charges: np.ndarray,
        rows: np.ndarray,
        digest: Callable[[np.ndarray, np.ndarray], Result],
    ) -> list[tuple[np.ndarray, Result]]:
        """Each batch's rows, and what `digest` makes of the network's output for them."""
        lengths = peptides.lengths

        def run(batch: np.ndarray) -> tuple[np.ndarray, Result]:
            torch.set_num_threads(1)
            # oneDNN keeps megabytes for each shape that it meets, so a length's last batch is filled up.
            is_full = (len(batch) + 1) * lengths[batch[0]] > self._batch_residues
            filled = batch if is_full else np.resize(batch, 1 << (len(batch) - 1).bit_length())
            inputs = encoding.encode(peptides, filled, charges[filled], np.full(len(filled), self._source))
            with torch.inference_mode():
                output = self._network(inputs.to(self._device))[: len(batch)]
            return batch, digest(batch, output.cpu().numpy())

        batches = encoding.batches_by_length(lengths, rows, self._batch_residues)
        return thread_map(run, batches, self._threads)

    def _strongest(self, dense: np.ndarray, count: int) -> Fragments:
        intensity, place = _largest(dense.reshape(len(dense), dense.shape[1] * encoding.ION_CHANNELS), count)
        intensity = intensity / np.maximum(intensity[:, :1], 1e-9)
        present = intensity >= _FAINTEST
        bond, terminus, charge, loss = np.unravel_index(place[present], dense.shape[1:])
        return Fragments(
            starts=ragged.starts_of(present.sum(axis=1)),
            mz=np.zeros(len(bond), np.float32),
            intensity=intensity[present],
            series=np.array([SERIES.index(letter) for letter in self.model.series], np.uint8)[terminus],
            ordinal=np.where(terminus, dense.shape[1] - bond, bond + 1).astype(np.uint8),
            charge=(charge + 1).astype(np.uint8),
            loss=loss.astype(np.uint8),
        )


@kernel
def _largest(table: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `count` largest positive values, falling, and their columns; then zeros."""
    values, columns = np.zeros((len(table), count), np.float32), np.zeros((len(table), count), np.int64)
    for row in range(len(table)):
        for column in range(table.shape[1]):
            value, at = table[row, column], count - 1
            if value <= values[row, at]:
                continue
            while at and values[row, at - 1] < value:
                values[row, at], columns[row, at] = values[row, at - 1], columns[row, at - 1]
                at -= 1
            values[row, at], columns[row, at] = value, column
    return values, columns

"""Train the general scoring network on runs of the project's own simulator, in about three core-minutes."""

import numpy as np
import torch
from safetensors.torch import save_file
from simulated_instruments import simulate

from phosdia.dreamdia_network.general import WEIGHTS, GeneralNetwork
from phosdia.run_index.building import index_in_memory
from phosdia.search.dreamdia.deep_scoring import drawn_peaks
from phosdia.search.dreamdia.ion_rows import ion_rows
from phosdia.search.extraction.backbones import group_backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.calibration import calibrate
from phosdia.search.identification.candidates import find_candidates
from phosdia.search.identification.classifier import linear_scores

_INSTRUMENTS, _VALIDATING, _EPOCHS, _LEARNING_RATE = 20, 2, 4, 6e-3
# Of each run's candidates it learns from the hard ones: the fainter true peaks, and the best false ones.
_CANDIDATES, _TRUE_SHARE, _FALSE_PEAKS = 20_000, 0.8, 4000
# In standard deviations of the peak from its apex. A candidate between the two is neither true nor false.
_TRUE_WITHIN, _FALSE_BEYOND = 1.5, 4.0


def examples(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of one instrument: the peaks' rows, whether each is true, and the score that the search's features give it."""
    simulated = simulate(seed)
    run = IndexedRun(index_in_memory(simulated.run, f"instrument {seed}", 1), 1)
    backbones, table = group_backbones(simulated.library)
    calibrate(run, backbones, table)
    candidates = find_candidates(run, backbones, table, np.arange(len(table)), _CANDIDATES)
    scores = linear_scores(candidates.features, candidates.labels, candidates.first_scores(), 1)
    peaks = candidates.peaks
    sigmas = np.abs(peaks.rt_s.to_numpy() - simulated.apex_s[peaks.row]) / simulated.method.sigma_s
    is_true, rising = sigmas < _TRUE_WITHIN, np.argsort(scores)
    true, false = rising[is_true[rising]], rising[~(sigmas[rising] < _FALSE_BEYOND)]
    rows = np.sort(np.append(true[: int(_TRUE_SHARE * len(true))], false[-_FALSE_PEAKS:]))
    ions = drawn_peaks(run, backbones, peaks.take(rows), ion_rows, then=lambda own: own.astype(np.float16))
    return ions, is_true[rows], scores[rows]


def _auroc(scores: np.ndarray, is_true: np.ndarray) -> float:
    return float(np.searchsorted(np.sort(scores[~is_true]), scores[is_true]).mean() / (~is_true).sum())


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    ions, is_true, _ = map(np.concatenate, zip(*map(examples, range(_INSTRUMENTS))))
    print(f"{len(ions):,} peaks, of which {is_true.sum():,} are true")
    network = GeneralNetwork()
    network.learn(ions, is_true, epochs=_EPOCHS, learning_rate=_LEARNING_RATE)
    WEIGHTS.parent.mkdir(parents=True, exist_ok=True)
    save_file(network.state_dict(), WEIGHTS)
    for seed in range(_INSTRUMENTS, _INSTRUMENTS + _VALIDATING):
        ions, is_true, linear = examples(seed)
        own, usual = _auroc(network.describe(ions)[:, -1], is_true), _auroc(linear, is_true)
        print(f"AUROC on the unseen instrument {seed}: {own:.3f}, and {usual:.3f} by the linear model")


if __name__ == "__main__":
    main()

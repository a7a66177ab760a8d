"""Train DreamDIA's network on the peaks of searched runs."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia.dreamdia_network.layout import POINTS, ROWS
from phosdia.dreamdia_network.network import EPOCHS, load_networks, save_networks
from phosdia.errors import InputError
from phosdia.formats.stored import read_stored
from phosdia.parallel import Progress
from phosdia.prediction.registry import NETWORKS, SCORING, copy_own_mobility

_FEWEST_OF_EACH, _MOST_PEAKS = 100, 400_000


def train_scoring(
    data: Sequence[Path], base: Path, epochs: int, out: Path, progress: Progress
) -> dict[str, Any]:
    """Writes a whole model. Each fold's network is judged on that fold, by how well it tells targets from decoys."""
    tables = (read_stored(path, "matrices") for path in data)
    table = pa.concat_tables(
        own.take(np.arange(0, len(own), len(own) * len(data) // _MOST_PEAKS + 1)) for own in tables
    )
    matrices = pc.list_flatten(table["matrix"]).to_numpy().reshape(-1, POINTS, ROWS)
    is_target, fold = ~table["decoy"].to_numpy(), table["fold"].to_numpy()
    if min(is_target.sum(), (~is_target).sum()) < _FEWEST_OF_EACH:
        raise InputError(
            "TOO_LITTLE_DATA",
            f"The runs gave {is_target.sum()} targets and {(~is_target).sum()} decoys to learn from, and it takes "
            f"{_FEWEST_OF_EACH} of each. Give more runs or a larger library.",
        )
    networks, odds = (
        load_networks(base / SCORING if (base / SCORING).exists() else None),
        np.zeros((2, len(fold))),
    )
    for number, network in enumerate(networks):
        progress("training", number / len(networks))
        held_out = fold == number
        odds[0, held_out] = network.describe(matrices[held_out])[:, -1]
        network.learn(matrices[~held_out], is_target[~held_out], epochs or EPOCHS)
        odds[1, held_out] = network.describe(matrices[held_out])[:, -1]
    save_networks(networks, out / SCORING)
    for name in NETWORKS:
        shutil.copyfile(base / name, out / name)
    copy_own_mobility(base, out)
    before, after = (_auroc(own, is_target) for own in odds)
    figures = {
        "before": {"scoring_auroc": before},
        "after": {"scoring_auroc": after},
        "improved": after > before,
    }
    return {"outcomes": [{"task": "scoring", "trained_on": len(fold), "held_out": len(fold), **figures}]}


def _auroc(scores: np.ndarray, is_target: np.ndarray) -> float:
    ranks = pd.Series(scores).rank().to_numpy()
    return float((ranks[is_target].mean() - (is_target.sum() + 1) / 2) / (~is_target).sum())

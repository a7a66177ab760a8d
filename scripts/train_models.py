"""Train one of the shipped networks from scratch. Run it again to go on from its checkpoint."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from distillation import taught_examples
from training_data import SOURCES, TRAINING_FOLDS, VALIDATION_FOLD, read_table, to_examples

from phosdia.prediction.architectures import architecture_of
from phosdia.prediction.model import Model, save_model
from phosdia.prediction.network import Task
from phosdia.prediction.registry import BUILT_IN
from phosdia.prediction.training.examples import Examples
from phosdia.prediction.training.loop import Schedule, fit

# Each round starts from the best weights of the last.
ROUNDS = {
    ("default", "spectrum"): [
        Schedule(epochs=36, weight_decay=0.2, default_source_share=0.1),
        Schedule(epochs=24, learning_rate=3e-3, weight_decay=0.25, default_source_share=0.1, seed=1),
    ],
    ("default", "irt"): [Schedule(epochs=14, batch_residues=3600, default_source_share=0.15)],
    ("default", "mobility"): [
        Schedule(
            epochs=6, learning_rate=8e-3, weight_decay=0.03, batch_residues=5000, default_source_share=0.25
        )
    ],
    ("fast", "spectrum"): [Schedule(epochs=6, learning_rate=1e-2, weight_decay=0.02, batch_residues=4000)],
    ("fast", "irt"): [Schedule(epochs=5, learning_rate=8e-3, weight_decay=0.02, batch_residues=5000)],
}
_TAUGHT, _TAUGHT_TO_VALIDATE = 220_000, 2000


def examples_for(model: str, task: Task) -> tuple[Examples, Examples]:
    """To learn from, and to validate on."""
    if model == "fast":
        rng = np.random.default_rng(0)
        return (
            taught_examples(task, list(TRAINING_FOLDS), _TAUGHT, rng),
            taught_examples(task, [VALIDATION_FOLD], _TAUGHT_TO_VALIDATE, rng),
        )
    table = read_table(task)
    if task == "mobility":
        # Phosphopeptides are a fifth of that data and most of our use, so they count twice.
        table = pd.concat([table, table[table.n_phospho > 0]])
    return (
        to_examples(task, table[table.fold.isin(TRAINING_FOLDS)], SOURCES[task]),
        to_examples(task, table[table.fold == VALIDATION_FOLD], SOURCES[task]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=BUILT_IN, help="fast learns from default, so train that first")
    parser.add_argument("task", choices=SOURCES)
    parser.add_argument("--checkpoints", type=Path, default=Path("build/checkpoints"))
    arguments = parser.parse_args()
    name, task = arguments.model, arguments.task
    if (name, task) not in ROUNDS:
        parser.error(f"{name} has no {task} network of its own")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    model = Model.untrained(
        task, architecture_of(task, name), ["general"] if name == "fast" else SOURCES[task]
    )
    examples, started = examples_for(name, task), time.monotonic()
    arguments.checkpoints.mkdir(parents=True, exist_ok=True)

    def report(epoch: int, loss: float) -> None:
        elapsed_s = time.monotonic() - started
        print(f"{name} {task}, epoch {epoch}: validation loss {loss:.4f}, {elapsed_s:.0f} s", flush=True)

    for number, schedule in enumerate(ROUNDS[name, task], 1):
        fit(model, *examples, schedule, arguments.checkpoints / f"{name}.{task}.{number}.safetensors", report)
    BUILT_IN[name].mkdir(exist_ok=True)
    save_model(model, BUILT_IN[name] / f"{task}.safetensors")


if __name__ == "__main__":
    main()

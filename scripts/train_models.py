"""Train one of the shipped models from scratch. Run it again to go on from its checkpoint."""

import argparse
import time
from pathlib import Path

import torch
from training_data import SOURCES, TRAINING_FOLDS, VALIDATION_FOLD, read_table, to_examples

from phosdia.prediction.architectures import architecture_of
from phosdia.prediction.model import Model, save_model
from phosdia.prediction.registry import SHIPPED
from phosdia.prediction.training import Schedule, fit

SCHEDULES = {
    "spectrum": Schedule(epochs=36, weight_decay=0.2, default_source_share=0.1),
    "irt": Schedule(epochs=14, batch_residues=3600, default_source_share=0.15),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=SCHEDULES)
    parser.add_argument("--checkpoints", type=Path, default=Path("build/checkpoints"))
    arguments = parser.parse_args()
    task = arguments.task
    architecture, schedule = architecture_of(task), SCHEDULES[task]
    torch.set_num_threads(1)
    torch.manual_seed(schedule.seed)
    table = read_table(task)
    model = Model.untrained(task, architecture, SOURCES[task])
    arguments.checkpoints.mkdir(parents=True, exist_ok=True)
    started = time.monotonic()

    def report(epoch: int, loss: float) -> None:
        print(
            f"{task} epoch {epoch}: validation loss {loss:.4f}, {time.monotonic() - started:.0f} s",
            flush=True,
        )

    fit(
        model,
        to_examples(task, table[table.fold.isin(TRAINING_FOLDS)], model.sources),
        to_examples(task, table[table.fold == VALIDATION_FOLD], model.sources),
        schedule,
        arguments.checkpoints / f"{task}.safetensors",
        report,
    )
    save_model(model, SHIPPED / f"{task}.safetensors")


if __name__ == "__main__":
    main()

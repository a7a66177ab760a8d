"""Fine-tune or train both networks on a user's measurements, and keep each only if it got better."""

import copy
import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from phosdia.chemistry.fingerprints import scramble, sequence_fingerprints
from phosdia.errors import InputError
from phosdia.parallel import Progress, no_progress
from phosdia.prediction.architectures import architecture_of
from phosdia.prediction.inference import Predictor
from phosdia.prediction.measurements import (
    distinct,
    irt_examples,
    read_measurements,
    spectrum_examples,
    with_spectra,
)
from phosdia.prediction.model import SERIES_OF_FRAGMENTATION, Model, load_model, save_model
from phosdia.prediction.network import Task
from phosdia.prediction.training.evaluation import score, summarise
from phosdia.prediction.training.examples import Examples
from phosdia.prediction.training.loop import Schedule, fit

log = logging.getLogger(__name__)

# A training this short is faster in 32 bits, on a CPU with bfloat16 too.
_FINE_TUNING = Schedule(
    epochs=5, learning_rate=8e-4, weight_decay=0.0, batch_residues=1600, patience=2, mixed_precision=False
)
_FROM_SCRATCH = Schedule(epochs=40, patience=10)
_FEWEST_HELD_OUT = 15


@dataclass(frozen=True)
class Recipe:
    """`architecture` holds the arguments of `architecture_of`; with it, `base` only supplies the iRT scale."""

    base: Path
    architecture: dict[str, Any] | None = None
    fragmentation: str = ""
    epochs: int = 0
    max_precursors: int = 0


def tune_models(
    data: Sequence[Path], recipe: Recipe, out: Path, checkpoints: Path, progress: Progress = no_progress
) -> dict[str, Any]:
    """Write both networks to `out` and return their card. `checkpoints` lets an interrupted call go on."""
    torch.set_num_threads(1)
    tasks: tuple[Task, ...] = ("spectrum", "irt")
    bases = {task: load_model(recipe.base / f"{task}.safetensors") for task in tasks}
    fragmentation = recipe.fragmentation or bases["spectrum"].fragmentation
    if fragmentation not in SERIES_OF_FRAGMENTATION:
        raise InputError("BAD_SETTING", f"fragmentation must be one of {', '.join(SERIES_OF_FRAGMENTATION)}.")
    progress("reading", 0.01)
    library = read_measurements(data, SERIES_OF_FRAGMENTATION[fragmentation], Predictor(bases["irt"]))
    schedule = _FINE_TUNING if recipe.architecture is None else _FROM_SCRATCH
    schedule = replace(schedule, epochs=recipe.epochs or schedule.epochs)
    checkpoints.mkdir(parents=True, exist_ok=True)
    timed = library.take(np.flatnonzero(library.precursors.irt.notna()))
    splits = [
        split_by_sequence(distinct(examples), recipe.max_precursors)
        for examples in (spectrum_examples(with_spectra(library)), irt_examples(timed))
    ]
    if not any(splits):
        raise InputError(
            "TOO_LITTLE_DATA", f"{len(library)} usable precursors are too few to train on. Give at least 300."
        )
    outcomes, card = (
        [],
        {"fragmentation": bases["spectrum"].fragmentation, "ion_series": bases["spectrum"].series},
    )
    for number, (task, split) in enumerate(zip(tasks, splits)):
        old = bases[task]
        if split is None:
            log.warning("The data has too few examples for the %s network, which stays as it was.", task)
            save_model(old, out / f"{task}.safetensors")
            continue
        if recipe.architecture is not None:
            torch.manual_seed(schedule.seed)
            old = Model.untrained(task, architecture_of(task, **recipe.architecture), ["general"])
        new = replace(copy.deepcopy(old), fragmentation=fragmentation)

        def report(epochs: float, task: Task = task, number: int = number) -> None:
            stage = f"training the {task} network, epoch {min(int(epochs) + 1, schedule.epochs)} of {schedule.epochs}"
            progress(stage, 0.02 + 0.49 * (number + epochs / schedule.epochs))

        training, validation, held_out = split
        fit(new, training, validation, schedule, checkpoints / f"{task}.safetensors", on_step=report)
        before, after = (summarise(score(Predictor(model), held_out)) for model in (old, new))
        improved = _merit(after) > _merit(before)
        outcome = {"task": task, "trained_on": len(training), "held_out": len(held_out), "improved": improved}
        outcomes.append(outcome | {"before": before, "after": after})
        kept = new if improved else old
        save_model(kept, out / f"{task}.safetensors")
        if task == "spectrum":
            card = {"fragmentation": kept.fragmentation, "ion_series": kept.series}
    shutil.rmtree(checkpoints, ignore_errors=True)
    return card | {"outcomes": outcomes}


def split_by_sequence(examples: Examples, most: int = 0) -> tuple[Examples, Examples, Examples] | None:
    """Eight tenths to learn from, one to stop on, and one to judge by; None if there are too few.

    A sequence is always in the same part.
    """
    draws = scramble(sequence_fingerprints(examples.peptides, i_equals_l=True))
    rows = np.sort(np.argsort(draws, kind="stable")[: most or None])
    fold = draws[rows] % np.uint64(10)
    training, validation, held_out = (examples.take(rows[own]) for own in (fold > 1, fold == 1, fold == 0))
    return (
        (training, validation, held_out) if min(len(validation), len(held_out)) >= _FEWEST_HELD_OUT else None
    )


def _merit(figures: dict[str, float]) -> float:
    """The median iRT error of a few hundred peptides is too noisy to decide by."""
    return -figures["mean_irt_error"] if "mean_irt_error" in figures else figures["median_spectral_angle"]

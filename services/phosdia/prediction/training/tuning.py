"""Fine-tune or train the networks on a user's measurements, and keep each only if it got better."""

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
from phosdia.formats.library import Library
from phosdia.parallel import Progress, no_progress
from phosdia.prediction.architectures import architecture_of
from phosdia.prediction.inference import Predictor
from phosdia.prediction.measurements import (
    distinct,
    irt_examples,
    mobility_examples,
    read_measurements,
    spectrum_examples,
    with_spectra,
)
from phosdia.prediction.model import SERIES_OF_FRAGMENTATION, Model, load_model, save_model
from phosdia.prediction.network import Task
from phosdia.prediction.registry import copy_own_mobility, networks_in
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
    """`architecture` holds the arguments of `architecture_of`; with it, `base` only supplies the scales."""

    base: Path
    architecture: dict[str, Any] | None = None
    fragmentation: str = ""
    epochs: int = 0
    max_precursors: int = 0


def tune_models(
    data: Sequence[Path], recipe: Recipe, out: Path, checkpoints: Path, progress: Progress = no_progress
) -> dict[str, Any]:
    """Write the networks to `out` and return their card. `checkpoints` lets an interrupted call go on."""
    torch.set_num_threads(1)
    tasks: tuple[Task, ...] = ("spectrum", "irt", "mobility")
    bases = dict(zip(tasks, map(load_model, networks_in(recipe.base))))
    fragmentation = recipe.fragmentation or bases["spectrum"].fragmentation
    if fragmentation not in SERIES_OF_FRAGMENTATION:
        raise InputError("BAD_SETTING", f"fragmentation must be one of {', '.join(SERIES_OF_FRAGMENTATION)}.")
    progress("reading", 0.01)
    series = SERIES_OF_FRAGMENTATION[fragmentation]
    library = read_measurements(data, series, Predictor(bases["irt"]), Predictor(bases["mobility"]))
    schedule = _FINE_TUNING if recipe.architecture is None else _FROM_SCRATCH
    schedule = replace(schedule, epochs=recipe.epochs or schedule.epochs)
    checkpoints.mkdir(parents=True, exist_ok=True)
    splits = [split_by_sequence(distinct(examples), recipe.max_precursors) for examples in _examples(library)]
    copy_own_mobility(recipe.base, out)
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
            progress(stage, 0.02 + 0.98 * (number + epochs / schedule.epochs) / len(splits))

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


def _examples(library: Library) -> list[Examples]:
    """For the spectrum and the iRT network; and for the mobility network if any mobility was measured."""
    timed, mobile = (
        library.take(np.flatnonzero(library.precursors[name].notna())) for name in ("irt", "ion_mobility")
    )
    examples = [spectrum_examples(with_spectra(library)), irt_examples(timed)]
    return [*examples, mobility_examples(mobile)] if len(mobile) else examples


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
    """The median error of a few hundred peptides is too noisy to decide by."""
    if "median_spectral_angle" in figures:
        return figures["median_spectral_angle"]
    return -figures["mean_irt_error" if "mean_irt_error" in figures else "mean_mobility_error_pct"]

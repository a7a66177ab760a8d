"""A design as the tests see it: samples, their conditions and blocks, and the contrasts."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import note_unused
from phosdia.formats.run_names import plain_text
from phosdia.statistics.linear_model import Layout, fit_layout

log = logging.getLogger(__name__)

_MOST_CONDITIONS_FOR_ALL_PAIRS = 6


@dataclass(frozen=True)
class Experiment:
    """`sample` has a number for each row of the `design`. The `layout` is by sample."""

    design: pd.DataFrame
    conditions: list[str]
    sample: np.ndarray
    layout: Layout

    @classmethod
    def of(cls, design: pd.DataFrame, contrasts: Sequence[str] = (), strict: bool = True) -> "Experiment":
        """A contrast that the design cannot answer is an error if `strict`, and is otherwise left out."""
        own = design.assign(replicate=design.replicate.where(design.replicate != "", "\t" + design.run))
        sample = own.groupby(["condition", "batch", "pair", "replicate"], sort=False).ngroup().to_numpy()
        samples = design.take(np.unique(sample, return_index=True)[1])
        condition, names = pd.factorize(samples.condition)
        conditions = names.tolist()
        blocks = [pd.factorize(samples[name])[0] for name in ("batch", "pair") if samples[name].nunique() > 1]
        asked = [_parse(text, conditions, strict) for text in contrasts] or _stated(design, conditions)
        pairs = list(dict.fromkeys(pair for pair in asked if pair))
        if pairs:
            is_sound = np.isfinite(
                fit_layout(np.zeros((1, len(samples))), Layout(condition, blocks, pairs)).change[0]
            )
            for pair in [pair for pair, sound in zip(pairs, is_sound) if not sound]:
                reason = (
                    f"{conditions[pair[0]]} cannot be compared with {conditions[pair[1]]}: no batch or pair links "
                    "them. Take that column out of the design, or ask for other contrasts."
                )
                if strict:
                    raise InputError("BAD_DESIGN", reason)
                log.warning("%s", reason)
                pairs.remove(pair)
        if len(samples) < len(design):
            log.warning(
                "Runs with the same replicate were averaged: %d runs are %d samples.",
                len(design),
                len(samples),
            )
        for name in ("batch", "pair"):
            if pairs and samples[name].nunique() > 1:
                alone = samples.run[~samples[name].duplicated(keep=False)].tolist()
                note_unused("The tests", alone, "sample", f"no other sample has the same {name}")
        return cls(design, conditions, sample, Layout(condition, blocks, pairs))

    @property
    def runs(self) -> list[str]:
        return self.design.run.tolist()

    @property
    def contrasts(self) -> list[tuple[str, str]]:
        """Each a condition and its reference."""
        return [(self.conditions[own], self.conditions[other]) for own, other in self.layout.contrasts]

    @property
    def sample_names(self) -> list[str]:
        return self.design.run.take(np.unique(self.sample, return_index=True)[1]).tolist()

    def sample_logs(self, values: np.ndarray) -> np.ndarray:
        """From quantities by run to mean log2 quantities by sample."""
        logs = np.log2(values)
        if len(self.layout.condition) == len(self.sample):
            return logs
        return pd.DataFrame(logs.T).groupby(self.sample).mean().to_numpy().T

    def counts(self, logs: np.ndarray) -> np.ndarray:
        """How many samples of each condition hold each feature."""
        return (
            np.isfinite(logs) @ np.eye(len(self.conditions), dtype=np.float32)[self.layout.condition]
        ).astype(int)

    def detections(self, is_detected: np.ndarray) -> np.ndarray:
        """From whether each run holds a feature to whether each condition does."""
        condition = self.layout.condition[self.sample]
        return np.column_stack(
            [is_detected[:, condition == own].any(axis=1) for own in range(len(self.conditions))]
        )


def _parse(text: str, conditions: list[str], strict: bool) -> tuple[int, int] | None:
    text, known = plain_text(text), [name.casefold() for name in conditions]
    # Every place is tried, since a condition may end in a mark itself, as in "- vs +" or "CD4- vs CD4+".
    for mark in re.finditer(r"(?=( (?:vs\.?|versus|against) |\s?[-/]\s?))", text, re.IGNORECASE):
        own, other = text[: mark.start(1)].casefold(), text[mark.end(1) :].casefold()
        if own in known and other in known and own != other:
            return known.index(own), known.index(other)
    reason = (
        f"The contrast {text!r} does not name two of the conditions ({', '.join(conditions[:12]) or 'none'})."
    )
    if strict:
        raise InputError("BAD_DESIGN", f"{reason} Write it like 'treated vs control'.")
    log.warning("%s It was left out.", reason)
    return None


def _stated(design: pd.DataFrame, conditions: list[str]) -> list[tuple[int, int] | None]:
    """The design's own; else each condition against each before it, or against the first if there are many."""
    stated = design[design.reference.isin(conditions)]
    if len(stated):
        return [
            (conditions.index(a), conditions.index(b)) for a, b in zip(stated.condition, stated.reference)
        ]
    is_few = len(conditions) <= _MOST_CONDITIONS_FOR_ALL_PAIRS
    return [(own, other) for other, own in combinations(range(len(conditions)), 2) if is_few or not other]

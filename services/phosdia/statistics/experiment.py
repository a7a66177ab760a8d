"""A design as the tests see it: its samples, their model, and the contrasts that it can answer."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import listed, note_unused
from phosdia.formats.covariates import COVARIATE, covariates_of
from phosdia.formats.formula import Formula
from phosdia.statistics.contrasts import Contrast, Contrasts
from phosdia.statistics.linear_model import Layout, fit_layout
from phosdia.statistics.model import Model

log = logging.getLogger(__name__)

_MOST_CONDITIONS_FOR_ALL_PAIRS = 6


@dataclass(frozen=True)
class Experiment:
    """`sample` has a number for each row of the `design`. The `layout` is by sample.

    `columns` numbers the `model`'s coefficients that are the layout's columns. The others' factor is its `centred` one.
    """

    design: pd.DataFrame
    conditions: list[str]
    sample: np.ndarray
    model: Model
    contrasts: list[Contrast]
    layout: Layout
    columns: np.ndarray

    @classmethod
    def of(
        cls,
        design: pd.DataFrame,
        contrasts: Sequence[str] = (),
        strict: bool = True,
        formula: Formula | None = None,
    ) -> "Experiment":
        """What the design cannot answer is an error if `strict`, and is otherwise left out with a note."""
        sample, samples = _samples(design)
        model, chosen = Model.of_conditions(samples), []
        try:
            if formula:
                model = Model.of_formula(formula, samples, needs_intercept=not contrasts)
                _check_model(model, formula, strict)
            chosen = _contrasts(model, samples, contrasts, strict)
        except InputError as error:
            if strict:
                raise
            log.warning("%s No site was tested.", error)
        experiment = cls._laid_out(design, sample, model, _answerable(chosen, model, strict))
        experiment._tell(samples)
        return experiment

    @classmethod
    def _laid_out(
        cls, design: pd.DataFrame, sample: np.ndarray, model: Model, contrasts: list[Contrast]
    ) -> "Experiment":
        condition, names = pd.factorize(design.condition.take(np.unique(sample, return_index=True)[1]))
        layout, columns = _layout(model, contrasts)
        return cls(
            design, names.tolist(), sample, model, contrasts, replace(layout, condition=condition), columns
        )

    def of_proteins(self, design: pd.DataFrame) -> "Experiment":
        """The same contrasts, in the design of the unenriched runs."""
        sample, samples = _samples(design)
        try:
            if formula := self.model.formula:
                model = Model.of_formula(formula, samples, () in self.model.coefficients, self.model)
            else:
                model = Model.of_conditions(samples, self.model)
            carried = [_carried_over(own, self.model, model, samples) for own in self.contrasts]
            return self._laid_out(design, sample, model, _answerable(carried, model, strict=True))
        except InputError as error:
            raise InputError("BAD_DESIGN", f"In the design of the proteins: {error}") from None

    @property
    def runs(self) -> list[str]:
        return self.design.run.tolist()

    @property
    def sample_names(self) -> list[str]:
        return self.design.run.take(np.unique(self.sample, return_index=True)[1]).tolist()

    @property
    def column_names(self) -> list[str]:
        return [self.model.names[number] for number in self.columns]

    @property
    def joint_terms(self) -> dict[str, np.ndarray]:
        """The formula's tested terms that have several coefficients, each with a mark on its columns of the layout."""
        marks = {
            self.model.term_name(term): np.isin(self.columns, numbers)
            for term, numbers in self.model.terms.items()
            if self.model.formula and len(numbers) > 1
        }
        return {name: own for name, own in marks.items() if (own & self.layout.is_tested).any()}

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

    def _tell(self, samples: pd.DataFrame) -> None:
        if len(samples) < len(self.design):
            log.warning(
                "Runs with the same replicate were averaged: %d runs are %d samples.",
                len(self.design),
                len(samples),
            )
        for own in self.model.predictors if self.contrasts else []:
            if own.is_block and len(own.levels) > 1:
                alone = samples.run[~pd.Series(own.cells, samples.index).duplicated(keep=False)].tolist()
                note_unused("The tests", alone, "sample", f"no other sample has the same {own.name}")
        if self.model.formula:
            _tell_of_formula(self.model, samples)


def _samples(design: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Each run's sample, and each sample's first run."""
    own = design.assign(replicate=design.replicate.where(design.replicate != "", "\t" + design.run))
    sample = own.groupby(["condition", "batch", "pair", "replicate"], sort=False).ngroup().to_numpy()
    return sample, design.take(np.unique(sample, return_index=True)[1])


def _check_model(model: Model, formula: Formula, strict: bool) -> None:
    used = [model.predictors[number] for number in sorted({own for term in model.terms for own in term})]
    for own in model.predictors if strict else []:
        if len(set(own.cells)) == 1 and not own.is_block:
            raise formula.error(f"names {own.name}, which is {own.cells[0]} in every run. Take it out.")
    if fit_layout(np.zeros((1, len(model.matrix))), _layout(model, [])[0]).residual_degrees[0] < 1:
        widest = max(used, key=lambda own: len(own.levels))
        hint = f" {widest.name} has {len(widest.levels)} levels; if it is a number, write I({widest.name})."
        raise formula.error(
            f"fits the {len(model.matrix)} samples exactly, and leaves nothing to estimate the noise from. Take out "
            f"a term.{hint if 2 * len(widest.levels) > len(model.matrix) and not widest.is_block else ''}"
        )


def _contrasts(model: Model, samples: pd.DataFrame, texts: Sequence[str], strict: bool) -> list[Contrast]:
    maker, chosen = Contrasts(model, samples.condition), dict[str, Contrast]()
    for text in texts:
        try:
            contrast = maker.parse(text)
            if not np.array_equal(chosen.setdefault(contrast.name, contrast).weights, contrast.weights):
                raise InputError("BAD_DESIGN", f"Two contrasts are named {contrast.name!r}. Rename one.")
        except InputError as error:
            if strict:
                raise
            log.warning("%s It was left out.", error)
    return list(chosen.values()) if texts else _usual_contrasts(model, samples, maker)


def _usual_contrasts(model: Model, samples: pd.DataFrame, maker: Contrasts) -> list[Contrast]:
    """The design's own, and each coefficient but those of batches and pairs.

    Conditions that interact with nothing are compared in pairs: each against each before it, or against the first if
    there are many.
    """
    stated = samples[samples.reference.isin(samples.condition)]
    pairs, numbers = list(dict.fromkeys(zip(stated.condition, stated.reference))), []
    for term, coefficients in model.terms.items():
        predictors = [model.predictors[own] for own in term]
        names = predictors[0].levels
        if names and [own.column for own in predictors] == ["condition"] and not model.partners(term):
            is_few = len(names) <= _MOST_CONDITIONS_FOR_ALL_PAIRS
            pairs = pairs or [
                (own, other) for other, own in combinations(names, 2) if is_few or other == names[0]
            ]
        elif not any(own.is_block for own in predictors):
            numbers += coefficients
    if model.formula and not pairs + numbers:
        numbers = [number for coefficients in model.terms.values() for number in coefficients]
    return [*(maker.between(*pair) for pair in pairs), *map(maker.of_coefficient, numbers)]


def _layout(model: Model, contrasts: Sequence[Contrast]) -> tuple[Layout, np.ndarray]:
    """Without the conditions; and the numbers of its columns among the coefficients.

    The factor with the most levels that is neither tested nor in an interaction is the centred one. The F test is of
    the terms on which some contrast has weight.
    """
    weights = np.array([own.weights for own in contrasts]).reshape(len(contrasts), len(model.coefficients))
    is_tested, centred = np.zeros(weights.shape[1], bool), np.zeros(len(model.matrix), int)
    absorbed: list[int] = []
    for term, numbers in model.terms.items():
        is_tested[numbers] = weights[:, numbers].any()
        factor = model.predictors[term[0]]
        is_free = len(term) == 1 and factor.levels and not (model.partners(term) or is_tested[numbers[0]])
        if is_free and len(numbers) > len(absorbed):
            absorbed, centred = numbers, factor.values.argmax(axis=1)
    columns = np.delete(np.arange(weights.shape[1]), absorbed)
    return Layout(
        centred, model.matrix[:, columns], centred, weights[:, columns], is_tested[columns]
    ), columns


def _are_estimable(layout: Layout) -> np.ndarray:
    return np.isfinite(fit_layout(np.zeros((1, len(layout.design))), layout).change[0])


def _answerable(contrasts: list[Contrast], model: Model, strict: bool) -> list[Contrast]:
    if not contrasts:
        return []
    is_sound = _are_estimable(_layout(model, contrasts)[0])
    sound = [own for own, is_so in zip(contrasts, is_sound) if is_so]
    for contrast in (own for own, is_so in zip(contrasts, is_sound) if not is_so):
        reason = _why_inestimable(contrast, model)
        if strict:
            others = (
                f" The design can tell {listed([own.name for own in sound])}."
                if sound and model.formula
                else ""
            )
            raise InputError("BAD_DESIGN", reason + others)
        log.warning("%s", reason)
    return sound


def _why_inestimable(contrast: Contrast, model: Model) -> str:
    start = f"The contrast {contrast.name!r}"
    if empty := [group.name for group in contrast.groups if not group.samples]:
        return f"{start} needs samples of {listed(empty)}, and there are none. Ask for other contrasts."
    if not contrast.weights.any():
        return f"{start} is zero in this model, whatever was measured. Compare groups that the model tells apart."
    if not np.isfinite(contrast.weights).all():
        return f"{start} has a number that is too large."
    alone = replace(_layout(model, [contrast])[0], centred=np.zeros(len(model.matrix), int))
    whole = replace(alone, design=model.matrix, contrasts=contrast.weights[None])
    culprits = []
    for term, numbers in model.terms.items():
        design, weights = (np.delete(own, numbers, axis=1) for own in (whole.design, whole.contrasts))
        if (
            not contrast.weights[numbers].any()
            and _are_estimable(replace(whole, design=design, contrasts=weights))[0]
        ):
            culprits.append(model.term_name(term))
    if contrast.condition and not model.formula:
        return (
            f"{contrast.condition} cannot be compared with {contrast.reference}: no batch or pair links them. Take "
            "that column out of the design, or ask for other contrasts."
        )
    if culprits:
        return (
            f"{start} is confounded with {' and '.join(culprits)}: no samples tell their effects apart. Take one of "
            "them out, or ask for other contrasts."
        )
    return (
        f"{start} cannot be estimated. Either its groups' weights do not add up to zero, as those of (A + B)/2 - C do, "
        "or several terms are confounded with it."
    )


def _carried_over(contrast: Contrast, source: Model, model: Model, samples: pd.DataFrame) -> Contrast:
    """Onto a `model` that was made like the `source`. Its groups are the samples that agree with the source's."""
    weights = (
        pd.Series(contrast.weights, source.names).groupby(level=0).sum().reindex(model.names, fill_value=0.0)
    )
    tested = {
        own for term, numbers in source.terms.items() if contrast.weights[numbers].any() for own in term
    }
    factors = [number for number in tested if source.predictors[number].levels]
    groups = []
    for group in contrast.groups:
        is_in = np.ones(len(samples), bool)
        for number in factors:
            is_in &= np.isin(
                model.predictors[number].cells, source.predictors[number].cells[list(group.samples)]
            )
        groups.append(group._replace(samples=tuple(np.flatnonzero(is_in).tolist())))
    return replace(contrast, weights=weights.to_numpy(), groups=groups)


def _tell_of_formula(model: Model, samples: pd.DataFrame) -> None:
    """How each column was taken, since a design does not say whether 0, 10 and 60 are levels or amounts."""
    kinds = []
    for number, own in enumerate(model.predictors):
        if own.levels:
            role = "as a blocking factor" if own.is_block else f"with {own.levels[0]} as the reference"
            kinds.append(f"{own.name} has {len(own.levels)} levels, {role}")
            continue
        header = own.column.removeprefix(COVARIATE)
        is_plain, has_groups = "(" not in own.name, pd.Series(own.cells).value_counts().min() > 1
        hint = f" (write C({header}) for a level at each value)" if is_plain and has_groups else ""
        if model.partners((number,)) and not own.values[:, 0].min() <= 0 <= own.values[:, 0].max():
            hint += f" (what interacts with it is measured where it is 0; center({header}) moves that to its mean)"
        kinds.append(f"{own.name} is a number{hint}")
    log.warning("In the formula, %s.", "; ".join(kinds))
    used = {own.column for own in model.predictors}
    columns = {"batch": "batch", "pair": "pair", **covariates_of(samples)}
    unused = [name for name, own in columns.items() if own not in used and samples[own].nunique() > 1]
    note_unused("The design", unused, "column", "the formula does not name them")

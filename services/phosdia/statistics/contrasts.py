"""What is tested: weighted sums of a model's coefficients, and the groups of samples that each one compares."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.formula import LONGEST_EXPRESSION
from phosdia.formats.run_names import plain_text
from phosdia.statistics.expressions import ExpressionError, name_key, parse_expression
from phosdia.statistics.model import Model, Part

# Weights that are smaller are what rounding left of zero.
_TINY = 1e-12
# Longer interactions must be written in the formula's order.
_MOST_REORDERED = 3


class Group(NamedTuple):
    """Some `samples`. What is taken of them is their mean, or else their `slope` over these covariates."""

    name: str
    samples: tuple[int, ...]
    slope: tuple[Part, ...] = ()


@dataclass(frozen=True)
class Contrast:
    """`weights` are by coefficient. A site needs enough quantities in each of the `groups` to be tested.

    `condition` and `reference` are empty unless just two means are compared; the `groups` are then those, in that
    order. A slope is per unit, and `span` is the range of its covariate.
    """

    name: str
    description: str
    weights: np.ndarray
    groups: list[Group]
    condition: str = ""
    reference: str = ""
    span: float = 1.0


@dataclass(frozen=True)
class _Operand:
    """What a name stands for. `groups` has the sign of each, and `remark` says what holds for the other predictors."""

    weights: np.ndarray
    groups: Mapping[Group, float] = field(default_factory=dict)
    remark: str = ""


class Contrasts:
    """Makes the contrasts of a `model`. `conditions` has each sample's."""

    def __init__(self, model: Model, conditions: pd.Series) -> None:
        self._model, self._conditions = model, conditions.to_numpy(object)
        self._condition_names: list[str] = conditions.unique().tolist()

    def between(self, condition: str, reference: str) -> Contrast:
        operands = [(self._condition(condition), 1.0), (self._condition(reference), -1.0)]
        return self._contrast(f"{condition} vs {reference}", operands)

    def of_coefficient(self, number: int) -> Contrast:
        kind = "the interaction " * (sum(map(self._varies, self._model.coefficients[number])) > 1)
        return self._contrast(self._model.names[number], [(self._coefficient(number), 1.0)], kind)

    def parse(self, text: str) -> Contrast:
        """Two conditions; or an expression, perhaps with a name of its own, as in `late = KO_60 - WT_60`."""
        text = plain_text(text)
        if len(text) > LONGEST_EXPRESSION:
            raise InputError(
                "BAD_DESIGN", f"A contrast has over {LONGEST_EXPRESSION} characters. Shorten it."
            )
        if pair := self._two_conditions(text):
            return self.between(*pair)
        named = re.fullmatch(r"([^=]*[^= ]) ?= ?(.+)", text)
        is_named = named and not any("=" in key and key in name_key(text) for key in self._vocabulary)
        name, expression = named.groups() if named and is_named else (text, text)
        shown = [*self._condition_names, *(self._model.names if self._model.formula else [])]
        try:
            weights = parse_expression(expression, self._vocabulary, shown)
        except ExpressionError as reason:
            conditions = ", ".join(self._condition_names[:12]) or "none"
            plain = f"does not name two of the conditions ({conditions}), as 'treated vs control' would. It "
            start = f"The contrast {text!r} {'' if self._model.formula else plain}"
            raise InputError("BAD_DESIGN", f"{start}{reason}") from None
        return self._contrast(name, [(self._operand(key), weight) for key, weight in weights.items()])

    def _two_conditions(self, text: str) -> tuple[str, str] | None:
        known = {name.casefold(): name for name in self._condition_names}
        # Every place is tried, since a condition may end in a mark itself, as in "- vs +" or "CD4- vs CD4+".
        for mark in re.finditer(r"(?=( (?:vs\.?|versus|against) |\s?[-/]\s?))", text, re.IGNORECASE):
            own, other = text[: mark.start(1)].casefold(), text[mark.end(1) :].casefold()
            if own in known and other in known and own != other:
                return known[own], known[other]
        return None

    def _contrast(self, name: str, operands: Iterable[tuple[_Operand, float]], kind: str = "") -> Contrast:
        weights, signs, remarks = (
            np.zeros(len(self._model.coefficients)),
            defaultdict[Group, float](float),
            set(),
        )
        sizes = weights.copy()
        for operand, weight in operands:
            weights += weight * operand.weights
            sizes += np.abs(weight * operand.weights)
            remarks.add(operand.remark)
            for group, sign in operand.groups.items():
                signs[group] += weight * sign
        weights[np.abs(weights) <= _TINY * sizes] = 0
        groups = sorted((own for own in signs if abs(signs[own]) > _TINY), key=lambda own: -signs[own])
        slopes, remark = {group.slope for group in groups}, remarks.pop() if len(remarks) == 1 else ""
        if slopes == {()} and [round(signs[group], 9) for group in groups] == [1, -1]:
            own, other = (group.name for group in groups)
            return Contrast(name, f"{own} against {other}{remark}", weights, groups, own, other)
        slope = slopes.pop() if len(slopes) == 1 else ()
        span = np.prod([np.ptp(self._model.predictors[p.predictor].values[:, p.column]) for p in slope])
        description = kind + name
        if len(slope) == 1 and list(signs.values()) == [1]:
            where = f" in {groups[0].name}" if groups[0].name else ""
            description = f"the slope over {self._model.part_name(slope[0])}{where}"
        return Contrast(name, description + remark, weights, groups, span=float(span) or 1.0)

    def _varies(self, part: Part) -> bool:
        return part.is_relative or not self._model.predictors[part.predictor].levels

    def _coefficient(self, number: int) -> _Operand:
        """Its groups are the corners of its term, with the factors that it interacts with at their references."""
        predictors, parts = self._model.predictors, self._model.coefficients[number]
        partners = self._model.partners(tuple(part.predictor for part in parts)) if parts else []
        choices = {own: [(0, 1.0)] for own in partners if predictors[own].levels}
        for part in parts:
            if predictors[part.predictor].levels:
                choices[part.predictor] = [(part.column, 1.0), *[(0, -1.0)] * part.is_relative]
        factors, groups = sorted(choices), {}
        slope = tuple(part for part in parts if not predictors[part.predictor].levels)
        for corner in product(*(choices[own] for own in factors)):
            cells = {own: predictors[own].levels[level] for own, (level, _) in zip(factors, corner)}
            group = Group("_".join(cells.values()), self._samples_with(cells), slope)
            groups[group] = float(np.prod([sign for _, sign in corner]))
        at_zero = [f"{predictors[own].name} is 0" for own in partners if not predictors[own].levels]
        weights = (np.arange(len(self._model.coefficients)) == number).astype(float)
        return _Operand(weights, groups, f", where {' and '.join(at_zero)}" if at_zero else "")

    def _condition(self, name: str) -> _Operand:
        """A condition settles the covariates and factors that are the same throughout each, but no batch or pair."""
        samples = tuple(np.flatnonzero(self._conditions == name).tolist())
        return self._mean(Group(name, samples), self._settled_by_condition)

    @cached_property
    def _settled_by_condition(self) -> list[int]:
        predictors = self._model.predictors
        if direct := [number for number, own in enumerate(predictors) if own.column == "condition"]:
            return direct
        return [
            number
            for number, own in enumerate(predictors)
            if not own.is_block and (pd.Series(own.cells).groupby(self._conditions).nunique() == 1).all()
        ]

    def _mean(self, group: Group, settled: Iterable[int]) -> _Operand:
        model = self._model
        columns = {model.predictors[own].column for own in settled}
        fixed = {
            number: group.samples[0] for number, own in enumerate(model.predictors) if own.column in columns
        }
        others = {own for term in model.terms if set(term) & set(fixed) for own in term} - set(fixed)
        over = " and ".join(model.predictors[own].name for own in sorted(others))
        return _Operand(model.mean_at(fixed), {group: 1.0}, f", averaged over {over}" if over else "")

    def _samples_with(self, cells: Mapping[int, str]) -> tuple[int, ...]:
        is_in = np.ones(len(self._conditions), bool)
        for number, cell in cells.items():
            is_in &= self._model.predictors[number].cells == cell
        return tuple(np.flatnonzero(is_in).tolist())

    def _operand(self, key: str) -> _Operand:
        match self._vocabulary[key]:
            case str(condition):
                return self._condition(condition)
            case int(number):
                return self._coefficient(number)
            case dict(cells):
                return self._mean(Group("_".join(cells.values()), self._samples_with(cells)), cells)
        return _Operand(np.zeros(len(self._model.coefficients)))

    @cached_property
    def _vocabulary(self) -> dict[str, str | int | dict[int, str] | None]:
        """Each name's condition, coefficient, or cells by predictor. None is for a reference level's coefficient."""
        names: dict[str, str | int | dict[int, str] | None] = {}
        if self._model.formula:
            names |= self._group_names()
            for number, parts in enumerate(self._model.coefficients):
                # Ours, and those of R and of formulaic.
                for pattern in ("{}[{}]", "{}{}", "{}[T.{}]"):
                    if len(parts) == 1 and parts[0].is_relative:
                        names[name_key(self._model.part_name(parts[0]._replace(column=0), pattern))] = None
                    for order in _orders(parts):
                        names[name_key(":".join(self._model.part_name(own, pattern) for own in order))] = (
                            number
                        )
        return names | {name_key(name): name for name in self._condition_names}

    def _group_names(self) -> dict[str, dict[int, str]]:
        """The levels, and their combinations within each interaction. A name that fits two groups is left out."""
        predictors, found = self._model.predictors, defaultdict(list)
        singles = [(number,) for number, own in enumerate(predictors) if own.levels]
        for term in dict.fromkeys([*singles, *(term for term in self._model.terms if len(term) > 1)]):
            for row in dict.fromkeys(zip(*(predictors[own].cells for own in term))):
                cells = dict(sorted(zip(term, row)))
                for key in {name_key(mark.join(order)) for mark in "_." for order in _orders(row)}:
                    found[key].append(cells)
        return {key: groups[0] for key, groups in found.items() if len(groups) == 1}


def _orders(parts: tuple) -> Iterable[tuple]:
    return permutations(parts) if len(parts) <= _MOST_REORDERED else [parts]

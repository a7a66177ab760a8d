"""The linear model of a design: its coefficients, and the column of each in the model matrix.

    log2 quantity[s] = sum over the coefficients c of matrix[s, c] * effect[c] + noise        for the sample s

formulaic expands a formula into terms, and codes the factors as R does: each level against the reference.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from phosdia.formats.formula import Formula
from phosdia.statistics.predictors import Predictor, factor_of, predictor_of

# These bound the work that a formula can ask of a server. No experiment comes near them.
_MOST_TERMS, _MOST_COEFFICIENTS = 200, 2000
_PART = re.compile(r"v(\d+)(?:\[(T\.)?(\d+)\])?")


class Part(NamedTuple):
    """One `column` of a predictor's values. If it `is_relative`, that level is measured against the reference."""

    predictor: int
    column: int
    is_relative: bool = False


# The product of its parts. The intercept has none.
Coefficient = tuple[Part, ...]


@dataclass(frozen=True)
class Model:
    predictors: list[Predictor]
    coefficients: list[Coefficient]
    formula: Formula | None = None

    @classmethod
    def of_conditions(cls, samples: pd.DataFrame, like: "Model | None" = None) -> "Model":
        """Without a formula: a mean for each condition, and an effect for each batch and pair."""
        first = like.predictors[0].levels if like else []
        predictors = [factor_of("condition", "condition", samples.condition, first)]
        predictors += [
            factor_of(name, name, samples[name], [])
            for name in ("batch", "pair")
            if samples[name].nunique() > 1
        ]
        coefficients: list[Coefficient] = [
            (Part(number, level, number > 0),)
            for number, predictor in enumerate(predictors)
            for level in range(number > 0, len(predictor.levels))
        ]
        return cls(predictors, coefficients)

    @classmethod
    def of_formula(
        cls, formula: Formula, samples: pd.DataFrame, needs_intercept: bool, like: "Model | None" = None
    ) -> "Model":
        """`like` is the formula's model of another design. Coefficients of one name then mean the same in both."""
        predictors = [
            predictor_of(variable, formula, samples, like.predictors[number] if like else None)
            for number, variable in enumerate(formula.variables)
        ]
        model = cls(predictors, _coefficients(formula, predictors, needs_intercept), formula)
        if not any(model.coefficients):
            raise formula.error(
                "leaves nothing to test. It needs a column whose values differ between the runs."
            )
        if not any(all(predictors[p.predictor].levels for p in own) for own in model.coefficients):
            raise formula.error(
                "has no intercept, but every site has a level of its own. Take out the 0 or -1."
            )
        return model

    @cached_property
    def matrix(self) -> np.ndarray:
        """With a row for each sample and a column for each coefficient."""
        return self._products({number: own.values for number, own in enumerate(self.predictors)})

    @cached_property
    def names(self) -> list[str]:
        """Of the coefficients, such as `genotype[KO]:time`."""
        return [":".join(map(self.part_name, own)) or "Intercept" for own in self.coefficients]

    @cached_property
    def terms(self) -> dict[tuple[int, ...], list[int]]:
        """The coefficients of each set of predictors, without the intercept."""
        terms: dict[tuple[int, ...], list[int]] = {}
        for number, own in enumerate(self.coefficients):
            if own:
                terms.setdefault(tuple(part.predictor for part in own), []).append(number)
        return terms

    def term_name(self, term: tuple[int, ...]) -> str:
        return ":".join(self.predictors[number].name for number in term)

    def part_name(self, part: Part, pattern: str = "{}[{}]") -> str:
        predictor = self.predictors[part.predictor]
        if predictor.levels:
            return pattern.format(predictor.name, predictor.levels[part.column])
        is_polynomial = predictor.values.shape[1] > 1
        return pattern.format(predictor.name, part.column + 1) if is_polynomial else predictor.name

    def partners(self, term: tuple[int, ...]) -> list[int]:
        """The other predictors of the interactions that hold the whole `term`."""
        return sorted({own for other in self.terms if set(term) < set(other) for own in other} - set(term))

    def mean_at(self, fixed: Mapping[int, int]) -> np.ndarray:
        """The coefficients' weights in a group's mean. `fixed` has, for some predictors, a sample with their value.

        The other factors are averaged over their levels alike, and the other covariates stand at their means. These
        are the estimated marginal means of Searle et al. (1980).
        """
        rows = {}
        for number, own in enumerate(self.predictors):
            if number in fixed:
                rows[number] = own.values[[fixed[number]]]
            else:
                held = own.values.max(axis=0, keepdims=True)
                rows[number] = held / held.sum() if own.levels else own.values.mean(axis=0, keepdims=True)
        return self._products(rows)[0]

    def _products(self, values: Mapping[int, np.ndarray]) -> np.ndarray:
        matrix = np.ones((len(values[0]), len(self.coefficients)))
        for number, own in enumerate(self.coefficients):
            for part in own:
                matrix[:, number] *= values[part.predictor][:, part.column]
        return matrix


def _coefficients(formula: Formula, predictors: list[Predictor], needs_intercept: bool) -> list[Coefficient]:
    """The library sees only the skeleton's names and numbered levels, so it evaluates nothing."""
    import formulaic
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    widths = {f"v{number}": own.values.shape[1] for number, own in enumerate(predictors)}
    try:
        _count_terms(DefaultFormulaParser().get_ast(formula.skeleton), formula)
        terms: Any = formulaic.Formula(formula.skeleton)
        if needs_intercept:
            terms = formulaic.Formula(f"{formula.skeleton} + 1")
    except (FormulaicError, RecursionError, StopIteration, TypeError):
        cure = "Each operator needs a column on either side, and each bracket its partner."
        raise formula.error(f"cannot be read. {cure}", "BAD_SETTING") from None
    if sum(math.prod(widths.get(own.expr, 1) for own in term.factors) for term in terms) > _MOST_COEFFICIENTS:
        raise formula.error(f"has over {_MOST_COEFFICIENTS:,} coefficients. Take out some interactions.")
    # Only the names of the columns are wanted, and one row gives those.
    factors = {
        f"v{number}": pd.Categorical([0], range(len(own.levels)))
        for number, own in enumerate(predictors)
        if own.levels
    }
    covariates = {name: np.ones((1, width)) for name, width in widths.items() if name not in factors}
    names = terms.get_model_matrix(pd.DataFrame(factors, [0]), context=covariates).columns
    return [
        tuple(Part(int(own), int(column or 0), bool(mark)) for own, mark, column in _PART.findall(name))
        for name in names
    ]


def _count_terms(node: Any, formula: Formula) -> int:
    """At most how many terms a node of the syntax tree expands to. Too many are refused before they are made."""
    if not hasattr(node, "operator"):
        return 1
    counts, symbol = [_count_terms(own, formula) for own in node.args], node.operator.symbol
    if symbol in ("^", "**"):
        count = counts[0] ** int(getattr(node.args[1], "token", _MOST_TERMS))
    else:
        count = sum(counts) * (symbol != ":") + math.prod(counts) * (symbol in "*:")
    if count > _MOST_TERMS:
        raise formula.error(
            f"may expand to over {_MOST_TERMS} terms. Write out those that you need.", "BAD_SETTING"
        )
    return count

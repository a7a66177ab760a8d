"""A formula's variables as numbers: a factor's indicators, or a covariate's transformed values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import listed
from phosdia.formats.covariates import (
    OWN_HEADERS,
    are_unknown,
    column_of,
    covariates_of,
    is_block,
    numbers_in,
)
from phosdia.formats.design import label_gist
from phosdia.formats.formula import Formula, Variable
from phosdia.runtime.settings import suggestion

_LIKE_A_NUMBER = r"\W?[\d.,' ]*\d([eE][-+]?\d+)?"
_FUNCTIONS = {"log": np.log, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt}


@dataclass(frozen=True)
class Predictor:
    """`cells` and `values` have a row for each sample. `column` is the design's.

    A factor has `levels`, the reference first, and a column of `values` for each. A covariate has one column, or a
    polynomial's several. `state` is what its transform learnt from the samples, such as their mean.
    """

    name: str
    column: str
    cells: np.ndarray
    values: np.ndarray
    levels: list[str] = field(default_factory=list)
    state: dict[str, Any] = field(default_factory=dict)

    @property
    def is_block(self) -> bool:
        return bool(self.levels) and is_block(self.column)


def factor_of(name: str, column: str, cells: pd.Series, first: list[str]) -> Predictor:
    """The levels are the `first`, whether or not a sample has them, and then the others as they occur."""
    spellings = {label_gist(level): level for level in first}
    texts = [spellings.setdefault(label_gist(cell), cell) for cell in cells]
    levels = list(spellings.values())
    indicators = np.eye(len(levels))[pd.Index(levels).get_indexer(texts)]
    return Predictor(name, column, np.array(texts, object), indicators, levels)


def predictor_of(
    variable: Variable, formula: Formula, samples: pd.DataFrame, like: Predictor | None = None
) -> Predictor:
    """`like` is the same variable in another design, whose levels and scale are to be kept."""
    column = column_of(samples, variable)
    if column is None and like and like.is_block:
        return factor_of(like.name, like.column, pd.Series(like.levels[0], samples.index), like.levels)
    if column is None:
        known = [*(name for name in OWN_HEADERS if (samples[name] != "").any()), *covariates_of(samples)]
        cure = suggestion(variable.column, known) if known else "Give a design that has it."
        raise formula.error(f"names {variable.column!r}, which is no column of the design. {cure}")
    cells = samples[column]
    if len(lacking := samples.run[are_unknown(cells)]):
        raise formula.error(
            f"needs each run's {variable.column}, and the design has none for {listed(lacking.tolist())}. Fill that "
            "in, or leave out those runs or that term."
        )
    if like and like.levels:
        return factor_of(like.name, column, cells, like.levels)
    if not like and _is_factor(variable, column, cells):
        return factor_of(variable.name, column, cells, _first_levels(variable, column, samples))
    numbers = numbers_in(cells, with_unit=True)
    for row in np.flatnonzero(np.isnan(numbers))[:1]:
        raise formula.error(
            f"takes {variable.column} for a number, but that of {samples.run.iloc[row]} is {cells.iloc[row]!r}. Write "
            f"them all like 1234.5, or write C({variable.column}) if they name groups."
        )
    state = dict(like.state) if like else {}
    values = _transformed(variable, numbers, state, formula).reshape(len(numbers), -1)
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise formula.error(
            f"cannot take {variable.name} of {cells.iloc[row]}, for {samples.run.iloc[row]}. For a logarithm, add a "
            f"constant, as in log2({variable.column} + 1)."
        )
    return Predictor(variable.name, column, cells.to_numpy(object), values, state=state)


def _is_factor(variable: Variable, column: str, cells: pd.Series) -> bool:
    """As in R, a column of numbers is a covariate; but not batch 1, 2 and 3. A few words among numbers are faults."""
    if variable.transform:
        return variable.transform == "C"
    if column == "condition" or is_block(column):
        return True
    return bool(cells.drop_duplicates().str.fullmatch(_LIKE_A_NUMBER).mean() <= 0.5)


def _first_levels(variable: Variable, column: str, samples: pd.DataFrame) -> list[str]:
    """The stated reference; then, if the levels are numbers, all in rising order."""
    levels = samples[column].drop_duplicates()
    numbers = numbers_in(levels, with_unit=True)
    rising = levels.take(np.argsort(numbers)).tolist() if np.isfinite(numbers).all() else []
    if variable.argument:
        stated = [level for level in levels if label_gist(level) == label_gist(variable.argument)]
        if not stated:
            reason = f"No run has {variable.argument!r}, the formula's reference, as its {variable.column}."
            raise InputError("BAD_DESIGN", f"{reason} {suggestion(variable.argument, levels)}")
        return [stated[0], *(level for level in rising if level != stated[0])]
    references = samples.reference[samples.reference.isin(levels)].unique().tolist()
    return references if column == "condition" and len(references) == 1 else rising


def _transformed(
    variable: Variable, numbers: np.ndarray, state: dict[str, Any], formula: Formula
) -> np.ndarray:
    from formulaic.transforms import poly

    transform = variable.transform
    with np.errstate(all="ignore"):
        if transform in _FUNCTIONS:
            return _FUNCTIONS[transform](numbers + float(variable.argument or 0))
        if transform in ("center", "scale"):
            deviation = (numbers.std(ddof=1) or 1.0) if transform == "scale" else 1.0
            return (numbers - state.setdefault("mean", numbers.mean())) / state.setdefault("sd", deviation)
        if transform != "poly":
            return numbers ** int(variable.argument or 1)
        if not state and len(set(numbers)) <= int(variable.argument):
            reason = f"{variable.name} takes more than the design's {len(set(numbers))} values of {variable.column}"
            raise formula.error(f"cannot be fitted: {reason}. Lower the degree.")
        return np.asarray(poly(numbers, int(variable.argument), _state=state))

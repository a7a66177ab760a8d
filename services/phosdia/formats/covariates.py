"""A design's further columns, such as age or genotype, which only a formula can use.

In a design they are kept as text, each in a column named `covariate:` and its header.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.errors import InputError
from phosdia.formats.formula import Formula, Variable
from phosdia.formats.tables.headers import header_key
from phosdia.formats.tables.numbers import DECIMAL_MARKS, parse_numbers, tidied

COVARIATE = "covariate:"
# The other headers that the design's own columns go by, in order of preference.
OWN_HEADERS = {
    "condition": ("condition", "group", "treatment", "R.Condition"),
    "replicate": ("replicate", "BioReplicate", "biological replicate", "R.Replicate"),
    "batch": ("batch", "block"),
    "pair": ("pair", "subject", "patient", "donor", "individual"),
}
# Such columns name the groups in which samples were taken or handled. Their numbers are mere labels, and their
# effects are fitted but not tested.
_BLOCKS = re.compile(
    r"(bio|biological|r)?(batch|block|pair|subject|patient|donor|individual|replicate|mouse|animal|litter|cage|plate"
    r"|plex|centre|center|operator|instrument)(id|no|nr|number)?"
)
# "none" and "-" are not among these, since either may name a treatment.
_UNKNOWN = ("", "na", "n/a", "#n/a", "#nv", "nan", "null", "not available")


def covariates_of(design: pd.DataFrame) -> dict[str, str]:
    """The design's column for each covariate's header."""
    return {name.removeprefix(COVARIATE): name for name in design if name.startswith(COVARIATE)}


def with_covariates(design: pd.DataFrame, cells: Sequence[Mapping[str, str]]) -> pd.DataFrame:
    """`cells` has each row's, by header."""
    covariates = pd.DataFrame([dict(own) for own in cells], design.index, dtype="str").fillna("")
    return design.join(covariates[sorted(covariates)].add_prefix(COVARIATE))


def column_of(design: pd.DataFrame, variable: Variable) -> str | None:
    """The design's column that a formula's variable names. Case, spaces and punctuation matter only between two."""
    covariates, key = covariates_of(design), header_key(variable.column)
    if variable.column in covariates:
        return covariates[variable.column]
    alike = [header for header in covariates if key and header_key(header) == key]
    if len(alike) > 1:
        reason = f"{variable.column!r} may be the design's column {alike[0]!r} or {alike[1]!r}."
        raise InputError("BAD_DESIGN", f"{reason} Write one of them exactly, in `backticks`.")
    own = (name for name, headers in OWN_HEADERS.items() if key in map(header_key, headers))
    found = covariates[alike[0]] if alike else next(own, None)
    return found if found and (alike or (design[found] != "").any()) else None


def columns_of(design: pd.DataFrame, formula: Formula) -> list[str]:
    """Of the formula's variables, as far as the design has them."""
    return list(dict.fromkeys(filter(None, (column_of(design, own) for own in formula.variables))))


def is_block(column: str) -> bool:
    return bool(_BLOCKS.fullmatch(header_key(column.removeprefix(COVARIATE))))


def are_unknown(cells: pd.Series) -> np.ndarray:
    return cells.str.casefold().isin(_UNKNOWN).to_numpy()


def numbers_in(cells: pd.Series, with_unit: bool = False) -> np.ndarray:
    """NaN where a cell is no number, or may be two: 1,500 has decimals or thousands, unless other cells show which.

    `with_unit` allows for a word that all cells end in, as in `10 min` or SDRF's `52Y`. A zero needs none.
    """
    if with_unit:
        parts = cells.str.extract(r"^(.*\d) ?([^\W\d]+|%)$")
        if parts[1].nunique() == 1:
            cells = parts[0].fillna(cells.where(cells == "0", ""))
    texts = tidied(pa.array(cells.tolist(), pa.string()))
    point, comma = (parse_numbers(texts, mark) for mark in DECIMAL_MARKS)
    if np.isnan(point).sum() != np.isnan(comma).sum():
        return min(point, comma, key=lambda values: np.isnan(values).sum())
    return np.where((point != comma) & cells.str.contains(",").to_numpy(), np.nan, point)


def implied_conditions(design: pd.DataFrame, formula: Formula) -> pd.Series:
    """For a design that states none: the formula's columns that put the runs into groups, joined as in `KO_60`."""
    labels = []
    for column in columns_of(design.assign(condition=""), formula):
        if not is_block(column) and design[column].value_counts().min() > 1:
            labels.append(design[column])
    if not labels:
        return pd.Series("all", design.index, "str")
    return labels[0].str.cat(labels[1:], "_") if labels[1:] else labels[0]

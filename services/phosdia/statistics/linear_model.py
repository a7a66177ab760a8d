"""One linear model for each row of a matrix with missing values, fitted by least squares to the values that it has.

For a row's model matrix X and values y, a contrast c has the estimate c' (X'X)^+ X'y and the unscaled variance
c' (X'X)^+ c, where ^+ is the pseudo-inverse. It is estimable if c lies in the span of X's rows. That is decided for
each row, so a site that lacks some samples gets the contrasts that the rest can tell, and no others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phosdia.parallel import chunks

_VALUES_AT_ONCE = 4_000_000
# Eigenvalues and squared shares below these are rounding errors. The columns are scaled, so no unit matters.
_NO_INFORMATION, _NO_SHARE = 1e-9, 1e-14


@dataclass(frozen=True)
class Layout:
    """`condition` and `centred` number a level for each sample. `design` has a row for each, and `contrasts` weigh its
    columns. The F test asks whether the columns that `is_tested` marks explain anything.

    Each level of `centred` has an effect, which is taken out by centring, so that hundreds of pairs cost little.
    """

    condition: np.ndarray
    design: np.ndarray
    centred: np.ndarray
    contrasts: np.ndarray
    is_tested: np.ndarray


@dataclass(frozen=True)
class Fit:
    """`change` and `unscaled`, its variance for a residual variance of 1, are NaN where it cannot be told."""

    change: np.ndarray
    unscaled: np.ndarray
    residual_squares: np.ndarray
    residual_degrees: np.ndarray


class _Equations(NamedTuple):
    """The normal equations after centring. Rows that miss the same samples have one `pattern`, and share a `gram`."""

    gram: np.ndarray
    pattern: np.ndarray
    moments: np.ndarray
    squares: np.ndarray
    degrees: np.ndarray


def fit_layout(values: np.ndarray, layout: Layout) -> Fit:
    return _fit(values, layout.design, layout.centred, layout.contrasts)


def explained_by(
    columns: np.ndarray, values: np.ndarray, layout: Layout, fit: Fit
) -> tuple[np.ndarray, np.ndarray]:
    """The squares and the degrees of freedom that the marked `columns` take from the residuals of the others."""
    without = _fit(values, layout.design[:, ~columns], layout.centred, layout.contrasts[:0, ~columns])
    squares = np.maximum(without.residual_squares - fit.residual_squares, 0)
    return squares, without.residual_degrees - fit.residual_degrees


def joint_estimates(
    values: np.ndarray, layout: Layout, columns: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's estimates for the numbered `columns`, divided by their `scales`, and its information on them.

    The information is the inverse of the estimates' unscaled covariance. It is singular where some cannot be told.
    """
    others, _ = _whitened(np.delete(layout.design, columns, axis=1), layout.centred)
    wanted, count = _centred(layout.design[:, columns], layout.centred) / scales, len(columns)
    gram, pattern, moments, *_ = _equations(values, np.column_stack([wanted, others]), layout.centred)
    through_others = gram[:, :count, count:] @ pseudo_inverse(gram[:, count:, count:])[0]
    information = gram[:, :count, :count] - through_others @ gram[:, count:, :count]
    scores = moments[:, :count, None] - through_others[pattern] @ moments[:, count:, None]
    return (pseudo_inverse(information)[0][pattern] @ scores)[:, :, 0], information[pattern]


def pseudo_inverse(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each symmetric matrix, and its rank."""
    scales, axes = np.linalg.eigh(matrices)
    is_known = scales > _NO_INFORMATION
    inverse = is_known / np.maximum(scales, _NO_INFORMATION)
    return (axes * inverse[:, None]) @ axes.transpose(0, 2, 1), is_known.sum(axis=1)


def row_chunks(count: int, layout: Layout) -> list[slice]:
    """Parts of `count` rows whose equations fit in memory together."""
    return _row_chunks(count, layout.design, layout.centred)


def _row_chunks(count: int, design: np.ndarray, centred: np.ndarray) -> list[slice]:
    width = design.shape[1]
    return list(chunks(count, _VALUES_AT_ONCE // (width * (width + centred.max()) + len(design)) + 1))


def _fit(values: np.ndarray, design: np.ndarray, centred: np.ndarray, contrasts: np.ndarray) -> Fit:
    basis, weights = _whitened(design, centred, contrasts)
    parts = [
        _solved(_equations(values[rows], basis, centred), weights)
        for rows in _row_chunks(len(values), basis, centred)
    ]
    return Fit(*map(np.concatenate, zip(*parts)))


def _centred(design: np.ndarray, centred: np.ndarray) -> np.ndarray:
    blocks = np.eye(centred.max() + 1)[centred]
    return design - (blocks.T @ design / np.maximum(blocks.sum(axis=0), 1)[:, None])[centred]


def _whitened(
    design: np.ndarray, centred: np.ndarray, contrasts: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns that span the centred `design`, and the `contrasts` on them; NaN if they are inestimable.

    So doses in moles and dates in seconds are fitted as exactly as indicators are.
    """
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    basis, scales, axes = np.linalg.svd(_centred(design, centred) / sizes, full_matrices=False)
    is_known = scales > _NO_INFORMATION
    weights = (design[:0] if contrasts is None else contrasts) / sizes
    along = weights @ axes[is_known].T
    outside = ((weights - along @ axes[is_known]) ** 2).sum(axis=1)
    is_estimable = outside < _NO_SHARE * (weights**2).sum(axis=1)
    # One empty column is added, so that there is always one.
    along = np.pad(along / scales[is_known], [(0, 0), (0, 1)])
    return np.pad(basis[:, is_known], [(0, 0), (0, 1)]), np.where(is_estimable[:, None], along, np.nan)


def _equations(values: np.ndarray, design: np.ndarray, centred: np.ndarray) -> _Equations:
    seen, blocks, width = np.isfinite(values), np.eye(centred.max() + 1)[centred], design.shape[1]
    values, sizes = np.where(seen, values.astype(float), 0), seen @ blocks
    values = (values - (values @ blocks / np.maximum(sizes, 1))[:, centred]) * seen
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    _, firsts, pattern = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    masks = seen[firsts].astype(float)
    sums = (masks @ (blocks[:, :, None] * design[:, None]).reshape(len(design), -1)).reshape(
        -1, blocks.shape[1], width
    )
    gram = (masks @ (design[:, :, None] * design[:, None]).reshape(len(design), -1)).reshape(-1, width, width)
    gram -= (sums / np.maximum(sizes[firsts], 1)[:, :, None]).transpose(0, 2, 1) @ sums
    degrees = seen.sum(axis=1) - (sizes > 0).sum(axis=1)
    return _Equations(gram, pattern, values @ design, (values**2).sum(axis=1), degrees)


def _solved(equations: _Equations, contrasts: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fields of a `Fit`."""
    pattern, (scales, axes) = equations.pattern, np.linalg.eigh(equations.gram)
    is_known = scales > _NO_INFORMATION
    inverse = is_known / np.maximum(scales, _NO_INFORMATION)
    along, moments = contrasts @ axes, (equations.moments[:, None] @ axes[pattern])[:, 0]
    outside = (along**2 * ~is_known[:, None]).sum(axis=2)
    is_estimable = (outside < _NO_SHARE * (contrasts**2).sum(axis=1))[pattern]
    change = (along[pattern] @ (moments * inverse[pattern])[:, :, None])[:, :, 0]
    unscaled = (along**2 * inverse[:, None]).sum(axis=2)[pattern]
    squares = equations.squares - (moments**2 * inverse[pattern]).sum(axis=1)
    degrees = equations.degrees - is_known.sum(axis=1)[pattern]
    change, unscaled = (np.where(is_estimable, own, np.nan) for own in (change, unscaled))
    return change, unscaled, np.maximum(squares, 0) * (degrees > 0), degrees

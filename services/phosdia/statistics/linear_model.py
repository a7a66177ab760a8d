"""One linear model for each row of a matrix with missing values: conditions, plus batches or pairs."""

from dataclasses import dataclass

import numpy as np

from phosdia.parallel import chunks

_VALUES_AT_ONCE, _TOLERANCE = 4_000_000, 1e-7


@dataclass(frozen=True)
class Layout:
    """`condition` and each of `blocks` number the columns' levels. A contrast is a condition and its reference."""

    condition: np.ndarray
    blocks: list[np.ndarray]
    contrasts: list[tuple[int, int]]


@dataclass(frozen=True)
class Fit:
    """`change` and `unscaled`, its variance for a residual variance of 1, are NaN where it cannot be told."""

    change: np.ndarray
    unscaled: np.ndarray
    residual_squares: np.ndarray
    residual_degrees: np.ndarray
    condition_squares: np.ndarray
    condition_degrees: np.ndarray


def fit_layout(values: np.ndarray, layout: Layout) -> Fit:
    # The factor with the most levels is taken out by centring, so that hundreds of pairs cost little.
    centred, *others = sorted(layout.blocks, key=lambda block: -block.max()) or [0 * layout.condition]
    nuisance = np.column_stack([np.zeros((len(centred), 1)), *map(_indicators, others)])
    design = np.column_stack([_indicators(layout.condition), nuisance])
    unit = np.eye(design.shape[1])
    contrasts = np.array([unit[own] - unit[other] for own, other in layout.contrasts]).reshape(-1, len(unit))
    parts = []
    for rows in chunks(
        len(values), _VALUES_AT_ONCE // (len(unit) * (len(unit) + centred.max()) + len(design)) + 1
    ):
        own = values[rows].astype(float)
        change, unscaled, squares, degrees = _least_squares(own, design, centred, contrasts)
        *_, null_squares, null_degrees = _least_squares(
            own, nuisance, centred, np.zeros((0, nuisance.shape[1]))
        )
        parts.append(
            (
                change,
                unscaled,
                squares,
                degrees,
                np.maximum(null_squares - squares, 0),
                null_degrees - degrees,
            )
        )
    return Fit(*map(np.concatenate, zip(*parts)))


def _indicators(levels: np.ndarray) -> np.ndarray:
    return np.eye(levels.max() + 1)[levels]


def _least_squares(
    values: np.ndarray, design: np.ndarray, centred: np.ndarray, contrasts: np.ndarray
) -> tuple[np.ndarray, ...]:
    seen, blocks, width = np.isfinite(values), _indicators(centred), design.shape[1]
    values, sizes = np.where(seen, values, 0), seen @ blocks
    values = (values - (values @ blocks / np.maximum(sizes, 1))[:, centred]) * seen
    # Rows that miss the same columns share their algebra.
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
    scales, axes = np.linalg.eigh(gram)
    is_known = scales > _TOLERANCE
    inverse = is_known / np.maximum(scales, _TOLERANCE)
    along, moments = contrasts @ axes, ((values @ design)[:, None] @ axes[pattern])[:, 0]
    is_estimable = ((along**2 * ~is_known[:, None]).sum(axis=2) < _TOLERANCE)[pattern]
    change = (along[pattern] @ (moments * inverse[pattern])[:, :, None])[:, :, 0]
    unscaled = (along**2 * inverse[:, None]).sum(axis=2)[pattern]
    squares = (values**2).sum(axis=1) - (moments**2 * inverse[pattern]).sum(axis=1)
    degrees = seen.sum(axis=1) - (sizes > 0).sum(axis=1) - is_known.sum(axis=1)[pattern]
    change, unscaled = (np.where(is_estimable, own, np.nan) for own in (change, unscaled))
    return change, unscaled, np.maximum(squares, 0) * (degrees > 0), degrees

"""What a volcano plot shows, for the page and for print alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia.statistics.comparisons import Comparison
from phosdia.statistics.report.names import site_label, wrapped

# Of more tests than this, those that would share a dot are drawn once. A dot is about this share of either axis.
_MOST_DOTS, _DOT = 5000, 0.008
_LABELS_A_SIDE, _LABEL_WIDTH = 6, 16
# As shares of the axes: the height of a line of a label, and the width of one of its characters.
_LINE, _CHARACTER = 0.045, 0.018


@dataclass(frozen=True)
class Volcano:
    """`dots` and `labels` are indexed by the sites' rows, and have a fold change `x` and a -log10 p-value `y`.

    `dots` have a `side`: 1 if the site rose, -1 if it fell, and 0 if it did not change. `labels` have a `text`, which
    starts or ends at `text_x` and `text_y`. The sites above `least_height` changed; it is None if no line divides them.
    `least_change` is the log2 threshold of the test, or 0.
    """

    dots: pd.DataFrame
    labels: pd.DataFrame
    x_title: str
    x_range: tuple[float, float]
    top: float
    least_height: float | None
    least_change: float


def volcano_of(comparison: Comparison) -> Volcano:
    tests, least_change = comparison.tests, comparison.threshold
    x, y = tests["Log2.Fold.Change"], -np.log10(np.maximum(tests["P.Value"], 1e-300))
    dots = pd.DataFrame({"x": x, "y": y, "side": (np.sign(x) * tests.Changed).astype(int)})
    top = 1.08 * y.to_numpy().max(initial=2)
    # Either side of zero shows, even if all sites went one way.
    least_reach = max(x.abs().to_numpy().max(initial=0) / 4, least_change) or 1.0
    left, right = (side * 1.05 * (side * x).to_numpy().max(initial=least_reach) for side in (-1, 1))
    named = tests[tests.Changed].groupby(dots.side).head(_LABELS_A_SIDE)
    texts = map(site_label, named.Site, named.Gene, named.Multiplicity)
    labels = dots.loc[named.index].assign(text=[wrapped(text, _LABEL_WIDTH) for text in texts])
    room_left, room_right = (_room_for(labels.text[labels.side == side]) for side in (-1, 1))
    width = (right - left) / (1 - room_left - room_right)
    labels = labels.assign(text_x=np.where(labels.side > 0, right, left), text_y=_stacked(labels, top))
    if len(dots) > _MOST_DOTS:
        cells = (dots[["x", "y"]] / [width * _DOT, top * _DOT]).round().assign(side=dots.side)
        dots = dots[~cells.duplicated() | dots.index.isin(labels.index)]
    return Volcano(
        dots=dots,
        labels=labels,
        x_title="log2 fold change" if comparison.condition else "Effect on the log2 quantity",
        x_range=(left - room_left * width, right + room_right * width),
        top=top,
        least_height=_dividing_height(y, tests.Changed),
        least_change=least_change,
    )


def _room_for(texts: pd.Series) -> float:
    """As a share of the x axis."""
    return _CHARACTER * max((len(line) for text in texts for line in text.split("\n")), default=0)


def _stacked(labels: pd.DataFrame, top: float) -> pd.Series:
    """Each label lies as near to its dot's height as those above it and the axis below allow."""
    heights = pd.Series(0.0, labels.index)
    for _, own in labels.groupby("side"):
        sizes = (own.text.str.count("\n") + 1) * _LINE * top
        ceiling, still_needed = top, sizes.sum()
        for row, size in sizes.items():
            upper_edge = min(ceiling, max(own.y[row] + size / 2, still_needed))
            heights[row], ceiling, still_needed = (
                upper_edge - size / 2,
                upper_edge - size,
                still_needed - size,
            )
    return heights


def _dividing_height(heights: pd.Series, is_changed: pd.Series) -> float | None:
    """An adjusted p-value's threshold is no fixed p-value, so the line goes through the least significant change."""
    if not is_changed.any():
        return None
    least = float(heights[is_changed].min())
    return None if (heights[~is_changed] > least).any() else least

"""The shares of the kinds of site, and sequence logos."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Outline
from matplotlib.textpath import TextPath

from phosdia.quantification.site_names import FLANK
from phosdia.statistics.report.composition import (
    RESIDUES,
    difference_heights,
    information_heights,
    window_counts,
)
from phosdia.statistics.report.figures.canvas import DOWN, INK, SAME, UP, Drawing, column_axes, finished
from phosdia.statistics.report.figures.runs import name_rows

# The classes that kinases tell apart: acidic, basic, proline, the acceptors of phosphate, and hydrophobic.
_CLASSES = {"DE": UP, "KRH": DOWN, "P": "#8e5ea2", "STY": "#3a9467", "AFILMVW": INK}
_COLOURS = {residue: colour for residues, colour in _CLASSES.items() for residue in residues}
# A letter under this share of the logo's height cannot be seen, and is not drawn.
_LEAST_HEIGHT = 0.004


def shares_figure(name: str, title: str, counts: dict[str, int], of_what: str) -> Drawing:
    axes, total = column_axes(title, 38), sum(counts.values())
    bars = axes.barh(range(len(counts)), [100 * count / total for count in counts.values()], 0.65, color=DOWN)
    axes.bar_label(bars, [f"{count / total:.1%} ({count:,})" for count in counts.values()], padding=2, size=6)
    name_rows(axes, list(counts))
    axes.set(xlabel=f"Share of {total:,} {of_what} (%)", xlim=(0, 135), xticks=range(0, 101, 25))
    axes.spines.bottom.set_bounds(0, 100)
    return finished(name, axes)


def logo_of_all(sites: pd.DataFrame) -> Drawing | None:
    if (counts := window_counts(sites)) is None:
        return None
    heights = information_heights(counts)
    # The site's own residue would dwarf the others.
    tallest = max(np.delete(heights, FLANK, axis=0).sum(axis=1).max(), 0.1)
    heights[FLANK] = tallest * counts[FLANK] / max(counts[FLANK].sum(), 1)
    axes = column_axes("Residues around the sites", 45)
    _stack_letters(axes, heights, "Bits")
    return finished(
        "logo", axes, "Position 0 is not to scale: it shows the shares of the sites' own residues."
    )


def logo_of_changed(
    name: str, title: str, changed: pd.DataFrame, tested: pd.DataFrame, alpha: float
) -> Drawing | None:
    """None if the sites are few, or if no residue sets them apart from the `tested` ones."""
    counts, background = window_counts(changed), window_counts(tested)
    if (
        counts is None
        or background is None
        or not (heights := difference_heights(counts, background, alpha)).any()
    ):
        return None
    axes = column_axes(title, 50)
    _stack_letters(axes, heights, "Percentage points")
    caption = "Letters above the line are significantly commoner than among all tested sites, and those below rarer."
    return finished(name, axes, caption)


def _stack_letters(axes: Axes, heights: np.ndarray, unit: str) -> None:
    """`heights` has a row for each position. The tallest letter lies furthest from the line."""
    top, bottom = np.maximum(heights, 0).sum(axis=1).max(), np.minimum(heights, 0).sum(axis=1).min()
    outlines, colours = [], []
    for position, own in enumerate(heights, -FLANK):
        above = below = 0.0
        for residue in np.argsort(np.abs(own), kind="stable"):
            height = own[residue]
            above, below = above + max(height, 0), below + min(height, 0)
            if abs(height) > _LEAST_HEIGHT * (top - bottom):
                letter, base = _letter(RESIDUES[residue]), above - height if height > 0 else below
                outlines.append(
                    Outline(np.asarray(letter.vertices) * [0.9, abs(height)] + [position, base], letter.codes)
                )
                colours.append(_COLOURS.get(RESIDUES[residue], "#e08a1e"))
    axes.add_collection(PathCollection(outlines, facecolors=colours, linewidths=0), autolim=False)
    axes.axhline(0, color=SAME, linewidth=0.5)
    axes.set(
        xlim=(-FLANK - 0.6, FLANK + 0.6), ylim=(1.05 * bottom, 1.05 * top), xticks=range(-FLANK, FLANK + 1)
    )
    axes.set(xlabel="Position from the site", ylabel=unit)


@cache
def _letter(residue: str) -> Outline:
    """One unit high, and centred on x = 0. All but I are one unit wide."""
    letter = TextPath((0, 0), residue, prop=FontProperties(family="DejaVu Sans", weight="bold"))
    box = letter.get_extents()
    corners = (np.asarray(letter.vertices) - [(box.x0 + box.x1) / 2, box.y0]) / [box.width, box.height]
    return Outline(corners * [0.3 if residue == "I" else 1, 1], letter.codes)

"""How large a library will be, and so how it is best built."""

from dataclasses import dataclass

import numpy as np

from phosdia.errors import InputError
from phosdia.library.search_space import Entries, count_isomers

USUAL_ISOMERS = 32
# Above these, unless the settings say otherwise: one isomer for each backbone, and the fast model.
_MOST_WITH_ALL_ISOMERS, _MOST_FOR_DEFAULT_MODEL = 500_000, 300_000
# Rough; docs/benchmarks.md has the measurements.
_FAST_A_CORE_SECOND, _OTHERS_A_CORE_SECOND, _BYTES_AN_ENTRY = 6000, 2200, 650
_ENTRIES_A_SHARD = 300_000
# Of a run in which the search finds some ten thousand backbones.
_USUAL_SURVIVORS = 100_000


@dataclass(frozen=True)
class Size:
    """Of what is to be predicted. `entries` counts decoys and entrapments too."""

    backbones: int
    precursors: int
    entries: int
    max_isomers: int
    model: str

    @property
    def shards(self) -> int:
        return self.entries // _ENTRIES_A_SHARD + 1

    @property
    def core_minutes(self) -> float:
        return self.entries / (_FAST_A_CORE_SECOND if self.model == "fast" else _OTHERS_A_CORE_SECOND) / 60

    @property
    def disk_gb(self) -> float:
        return self.entries * _BYTES_AN_ENTRY / 1e9

    def __str__(self) -> str:
        time = f"about {self.core_minutes:.1f} core-minutes with the model {self.model}"
        return f"{self.precursors:,} precursors ({time}, and {self.disk_gb:.1f} GB of disk)"


def size_after_screen(backbones: int, runs: int) -> Size:
    """What a dry run expects to be predicted of a space with so many `backbones`."""
    survivors = min(backbones, round(_USUAL_SURVIVORS * max(runs, 1) ** 0.5))
    model = "fast" if survivors > _MOST_FOR_DEFAULT_MODEL else "default"
    return Size(backbones=survivors, precursors=survivors, entries=2 * survivors, max_isomers=1, model=model)


def size_of(sample: Entries, scale: float, copies: int, max_isomers: int, model: str, limit: int) -> Size:
    """From a `sample` of the backbones, one in `scale`. Zero isomers, or no model, leaves the choice to us."""
    backbones = round(len(sample.table) * scale)
    precursors = round(np.minimum(count_isomers(sample), max_isomers or USUAL_ISOMERS).sum() * scale)
    if not max_isomers and precursors > _MOST_WITH_ALL_ISOMERS:
        max_isomers, precursors = 1, backbones
    model = model or ("fast" if precursors > _MOST_FOR_DEFAULT_MODEL else "default")
    size = Size(backbones, precursors, precursors * copies, max_isomers or USUAL_ISOMERS, model)
    if precursors > limit:
        raise InputError(
            "SEARCH_SPACE_TOO_LARGE",
            f"The search space holds {size}, and the limit is {limit:,}. Raise library.max_precursors "
            "(and a server's --max-precursors), "
            "or lower library.max_phosphates or library.missed_cleavages, or search a site list.",
        )
    return size

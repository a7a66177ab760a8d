"""Narrow a library of many shards to the pairs that have a chance in one run, so that memory stays bounded."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from phosdia.formats.library import Library, read_shards
from phosdia.formats.search_library import join_shards, numbered_shards, pair_count, take_pairs
from phosdia.formats.stored import read_stored
from phosdia.parallel import Progress
from phosdia.search.extraction.backbones import group_backbones
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.identification.calibration import calibrate
from phosdia.search.identification.candidates import detect_candidates
from phosdia.search.identification.cascade import peaks_to_describe

# A library of up to this many entries, decoys included, takes about half a gigabyte and is searched whole.
_MOST_ENTRIES_AT_ONCE = 1_200_000
# Shards are random samples, and two of them hold enough of a sample's peptides to calibrate on.
_SHARDS_TO_CALIBRATE = 2
# The screen's calibration is rougher than the search's, so it keeps twice the peaks that the search will describe.
_MARGIN, _LEAST_PEAKS = 2, 120_000


@dataclass(frozen=True)
class Screened:
    """`pairs` has the number that each of the library's pairs has in the whole."""

    library: Library
    pairs: np.ndarray
    was_narrowed: bool = False

    @classmethod
    def whole(cls, library: Library) -> "Screened":
        return cls(library, np.arange(pair_count(library)))


def screen(run: IndexedRun, path: Path, progress: Progress) -> Screened:
    """A library that fits is left whole. Otherwise both members of a pair stay if either has a good peak."""
    entries = read_stored(path, "library").num_rows
    if entries <= _MOST_ENTRIES_AT_ONCE:
        return Screened.whole(join_shards(read_shards(path)))
    sample = join_shards(shard for _, shard in zip(range(_SHARDS_TO_CALIBRATE), read_shards(path)))
    peaks = max(
        _MARGIN * peaks_to_describe(calibrate(run, *group_backbones(sample)) * entries // len(sample)),
        _LEAST_PEAKS,
    )
    del sample
    parts, pairs, done = [], [], 0
    for first, shard in numbered_shards(path):
        progress("screening the library", 0.15 + 0.45 * done / entries)
        backbones, table = group_backbones(shard)
        # Shards are random samples, so each gets its share.
        found = detect_candidates(
            run, backbones, table, np.arange(len(table)), peaks * len(shard) // entries + 1
        )
        kept = np.unique(found.backbone.to_numpy() % pair_count(shard))
        parts.append(take_pairs(shard, kept))
        pairs.append(kept.astype(np.int64) + first)
        done += len(shard)
    return Screened(join_shards(parts), np.concatenate(pairs), was_narrowed=True)

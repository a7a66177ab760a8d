"""A spectral library in memory, and as the services hand it to one another."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.chemistry.fragments import Fragments, Ladders
from phosdia.chemistry.isomers import ions_of_isomers
from phosdia.chemistry.modifications import make_known
from phosdia.chemistry.peptides import Peptides, string_bytes
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.formats.stored import details_of, is_arrow, read_stored, read_stored_parts, write_stored_parts

MAX_CHARGE = 20
_FRAGMENT_PREFIX = "fragment_"


class Origin(IntEnum):
    """Where an entry's spectrum comes from. Stored libraries hold these numbers."""

    UNKNOWN = 0
    MEASURED = 1
    PREDICTED = 2
    SIMULATED = 3


@dataclass(frozen=True)
class Library:
    """Row for row: a peptidoform, its precursor and its spectrum.

    `precursors` has `charge`, `mz`, `irt`, `proteins` and `genes` (both joined by semicolons), and
    may have `origin` and `ion_mobility`, which is 1/K0 in V s/cm2 and NaN where it is unknown. One that was read from
    a file has the latter. A library that is ready to search has more: see `formats.search_library`.
    """

    peptides: Peptides
    precursors: pd.DataFrame
    fragments: Fragments

    def __len__(self) -> int:
        return len(self.peptides)

    def take(self, rows: np.ndarray) -> "Library":
        precursors = self.precursors.take(rows).reset_index(drop=True)
        return Library(self.peptides.take(rows), precursors, self.fragments.take(rows))

    def moved_to(self, peptides: Peptides) -> "Library":
        """The same kinds of ion and intensities, at the m/z that they have in other peptides of equal length.

        For decoys, which must have as many ions as their targets. Isomers need `as_isomers`.
        """
        return Library(
            peptides, self.precursors, replace(self.fragments, mz=Ladders(peptides).mz_of(self.fragments))
        )

    def as_isomers(self, isomers: Peptides) -> "Library":
        """With each entry modified where `isomers` is, and with only the losses that its ions can then have."""
        return Library(isomers, self.precursors, ions_of_isomers(isomers, self.fragments))

    @classmethod
    def concatenate(cls, parts: Sequence["Library"]) -> "Library":
        if len(parts) == 1:
            return parts[0]
        return cls(
            Peptides.concatenate([part.peptides for part in parts]),
            pd.concat([part.precursors for part in parts], ignore_index=True),
            Fragments.concatenate([part.fragments for part in parts]),
        )


def origins_of(library: Library) -> np.ndarray:
    return np.broadcast_to(
        np.asarray(library.precursors.get("origin", Origin.UNKNOWN), np.uint8), len(library)
    )


def mobilities_of(library: Library) -> np.ndarray:
    return np.broadcast_to(
        np.asarray(library.precursors.get("ion_mobility", np.nan), np.float32), len(library)
    )


def peptide_columns(peptides: Peptides) -> dict[str, pa.Array]:
    return {
        "sequence": peptides.sequences(),
        "modifications": pa.LargeListArray.from_arrays(peptides.starts, peptides.modifications),
        "n_terminal": pa.array(peptides.n_terminal),
    }


def peptides_of(table: pa.Table) -> Peptides:
    starts, residues = string_bytes(_single(table["sequence"]))
    modifications = _single(table["modifications"]).flatten().to_numpy()
    n_terminal = table["n_terminal"].to_numpy()
    make_known(np.append(modifications[modifications > 0], n_terminal))
    return Peptides(starts, residues, modifications, n_terminal)


def write_library(library: Library, path: Path) -> None:
    write_shards([library], path)


def write_shards(shards: Iterable[Library], path: Path, **details: Any) -> None:
    site_modification, shards = site_modification_of_parts(shards)
    write_stored_parts(
        map(_as_table, shards), path, "library", site_modification=str(site_modification), **details
    )


def site_modification_of_parts(parts: Iterable[Library]) -> tuple[SiteModification, Iterator[Library]]:
    """And the same parts again, since the first had to be made to find it."""
    rest = iter(parts)
    first = list(islice(rest, 1))
    return first[0].peptides.site_modification if first else PHOSPHORYLATION, chain(iter(first), rest)


def stored_site_modification(path: Path) -> SiteModification:
    return _site_modification_of(read_stored(path, "library"))


def _site_modification_of(table: pa.Table) -> SiteModification:
    """Version 1 states none, and localises phosphates."""
    return SiteModification.parse(details_of(table).get("site_modification", ""))


def is_stored_library(path: Path) -> bool:
    return path.is_file() and is_arrow(path)


def read_library(path: Path) -> Library:
    return Library.concatenate(list(read_shards(path)))


def read_shards(path: Path) -> Iterator[Library]:
    """Their arrays are mapped, not copied, and so are read-only."""
    return map(_from_table, read_stored_parts(path, "library"))


def _as_table(library: Library) -> pa.Table:
    columns = peptide_columns(library.peptides)
    if library.peptides.site_modification.uncut_residues:
        ends_protein = library.peptides.ends_protein
        columns["ends_protein"] = pa.array(
            np.zeros(len(library), bool) if ends_protein is None else ends_protein
        )
    columns |= {name: pa.array(values) for name, values in library.precursors.items()}
    columns["ion_mobility"] = pa.array(np.ascontiguousarray(mobilities_of(library)))
    for name, values in library.fragments.columns().items():
        columns[_FRAGMENT_PREFIX + name] = pa.LargeListArray.from_arrays(library.fragments.starts, values)
    return pa.table(columns)


def _from_table(table: pa.Table) -> Library:
    lists = {name: _single(table[name]) for name in table.column_names if name.startswith(_FRAGMENT_PREFIX)}
    fragments = Fragments(
        lists[_FRAGMENT_PREFIX + "mz"].offsets.to_numpy() if len(table) else np.zeros(1, np.int64),
        **{
            name.removeprefix(_FRAGMENT_PREFIX): values.flatten().to_numpy() for name, values in lists.items()
        },
    )
    precursors = table.drop_columns([*lists, "sequence", "modifications", "n_terminal"]).to_pandas()
    if "ion_mobility" not in precursors:  # version 1
        precursors["ion_mobility"] = np.float32(np.nan)
    peptides = peptides_of(table).localising(_site_modification_of(table))
    if "ends_protein" in precursors:
        peptides = replace(peptides, ends_protein=precursors.pop("ends_protein").to_numpy(bool))
    return Library(peptides, precursors, fragments)


def _single(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

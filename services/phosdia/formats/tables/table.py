"""A table that has been read: its cells as texts, flags or numbers, with errors that name their place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out
from phosdia.formats.tables.numbers import DECIMAL_MARKS, MISSING, is_one_of, parse_numbers, tidied

# With Excel's words in other languages, and the search engines' marks for a decoy.
TRUE = ("true", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar")
FALSE = ("false", "no", "falsch", "faux", "falso", "onwaar")
_SET, _UNSET = (*TRUE, "+", "t", "y", "decoy"), (*FALSE, *MISSING, "f", "n", "target")


@dataclass(frozen=True)
class Table:
    """The wanted columns, under our names. `place` says where a row is in the file."""

    path: Path
    data: pa.Table
    place: Callable[[int], str]
    has_semicolons: bool = False

    def __len__(self) -> int:
        return self.data.num_rows

    def __contains__(self, name: str) -> bool:
        return name in self.data.column_names

    def select(self, names: Sequence[str]) -> "Table":
        return replace(self, data=self.data.select(names))

    def take(self, rows: np.ndarray) -> "Table":
        """`rows` are distinct and in ascending order."""
        if len(rows) == len(self):
            return self
        place = self.place  # and not the table, which may be large
        return replace(self, data=self.data.take(rows), place=lambda row: place(rows[row]))

    def without(self, is_left_out: np.ndarray, reason: str) -> "Table":
        """The other rows. Those left out are counted in a note, with the place of the first and the `reason`."""
        if is_left_out.any():
            note_left_out(
                self.path, int(is_left_out.sum()), "row", reason, self.place(int(is_left_out.argmax()))
            )
        return self.take(np.flatnonzero(~is_left_out))

    def error(self, row: int, reason: str, code: str = "BAD_TABLE") -> InputError:
        return InputError(code, f"{self.path}, {self.place(row)}: {reason}")

    def categories(self, name: str) -> tuple[np.ndarray, pa.Array]:
        """A text column as a code for each row and the distinct texts, trimmed. An absent one is empty."""
        if name not in self or not len(self):
            return np.zeros(len(self), np.int32), pa.array([""])
        column = self.data[name]
        if not pa.types.is_dictionary(column.type):
            column = column.cast(pa.string()).dictionary_encode()
        column = column.chunk(0) if column.num_chunks == 1 else column.unify_dictionaries().combine_chunks()
        texts = pa.concat_arrays([column.dictionary.cast(pa.string()), pa.array([""])])
        trimmed = pc.utf8_trim(texts, " \t\r\n\xa0\u200b\ufeff\x1a\0").dictionary_encode()
        codes = column.indices.fill_null(len(texts) - 1).to_numpy()
        return trimmed.indices.to_numpy()[codes], trimmed.dictionary

    def texts(self, name: str) -> list[str]:
        codes, texts = self.categories(name)
        return texts.take(codes).to_pylist()

    def strings(self, name: str) -> pd.Series:
        codes, texts = self.categories(name)
        return texts.take(codes).to_pandas()

    def flags(self, name: str) -> np.ndarray:
        codes, texts = self.categories(name)
        words = tidied(texts)
        values = np.fmax(*(parse_numbers(words, mark) for mark in DECIMAL_MARKS))
        is_set = is_one_of(words, _SET) | (values == 1)
        is_known = is_set | is_one_of(words, _UNSET) | (values == 0)
        for row in [] if is_known.all() else np.flatnonzero(~is_known[codes])[:1]:
            reason = f"{texts[codes[row]].as_py()!r} is neither true nor false, as the {name} flag must be."
            raise self.error(row, f"{reason} Write 1 or 0.")
        return is_set[codes]

    def numbers(self, name: str, words_for_none: Sequence[str] = ()) -> np.ndarray:
        """NaN for an empty cell or an absent column."""
        if name not in self:
            return np.full(len(self), np.nan)
        if self.is_numeric(name):
            return self.data[name].cast(pa.float64(), safe=False).to_numpy()
        codes, texts = self.categories(name)
        plain = tidied(texts)
        is_none = is_one_of(plain, (*MISSING, *map(str.lower, words_for_none)))
        readings = {mark: parse_numbers(plain, mark) for mark in DECIMAL_MARKS}
        faults = {mark: (np.isnan(values) & ~is_none)[codes] for mark, values in readings.items()}
        marks = [mark for mark in DECIMAL_MARKS if not faults[mark].any()]
        if not marks:
            row = min(faults.values(), key=np.sum).argmax()
            reason = f"{texts[codes[row]].as_py()!r} is not a plain number, as the {name} must be."
            raise self.error(
                row, f"{reason} Write it like 1234.5, with no unit, and all in the column alike."
            )
        values = readings[marks[0]][codes]
        differs = np.abs(values - readings[marks[-1]][codes]) > 0
        if not differs.any():
            return values
        text = plain[codes[differs.argmax()]].as_py()
        if self._decimal_mark and self._decimal_mark in text:
            return readings[self._decimal_mark][codes]
        # Three decimals are common, so a point is doubted only beside decimal commas, semicolons or whole hundreds.
        is_doubtful = self._decimal_mark or self.has_semicolons or (np.abs(values[~differs]) >= 100).any()
        if "." in text and not is_doubtful:
            return values
        reason = f"the {name} {text!r} may have decimals or a thousands separator."
        raise self.error(differs.argmax(), f"{reason} Write it with no separator, or with four decimals.")

    def singles(self, name: str) -> np.ndarray:
        """As `numbers`, but in single precision. The array may be read-only."""
        if name in self and self.data[name].type == pa.float32():
            return self.data[name].to_numpy()
        with np.errstate(over="ignore"):
            return self.numbers(name).astype(np.float32)

    def is_numeric(self, name: str) -> bool:
        return pa.types.is_floating(self.data[name].type) or pa.types.is_integer(self.data[name].type)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """If some columns of numbers can be read with one mark only, and none with the other only."""
        proven = set()
        for name in self.data.column_names:
            plain = pa.array([""]) if self.is_numeric(name) else tidied(self.categories(name)[1])
            plain = plain.filter(~is_one_of(plain, MISSING))
            marks = [mark for mark in DECIMAL_MARKS if not np.isnan(parse_numbers(plain, mark)).any()]
            proven.update(marks if len(marks) == 1 else [])
        return proven.pop() if len(proven) == 1 else None

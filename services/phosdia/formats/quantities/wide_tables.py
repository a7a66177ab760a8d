"""Tables with a row for each feature, and a column or several for each run."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import listed, note_left_out, note_unused
from phosdia.formats.quantities.layouts.layout import Layout, has_header, run_match
from phosdia.formats.quantities.run_names import is_plainly_no_run, is_quality_of_a_run, short_names
from phosdia.formats.quantities.screening import DOUBTED, fails_q_value
from phosdia.formats.quantities.values import NO_QUANTITY
from phosdia.formats.run_names import sample_name, without_folder
from phosdia.formats.tables import Column, Table, read_table
from phosdia.formats.tables.headers import match_header
from phosdia.formats.tables.numbers import MISSING, tidied

_NAMING_ROLES = {"site", "name", "peptide", "protein", "genes"}
# The apostrophe that keeps a spreadsheet from taking a name for a formula.
_ESCAPE = re.compile(r"^'(?=[=+@-])")
_PIVOTED = re.compile(r"(\[\d+\] )?(?P<run>.+?)(\.(?P<level>PG|PEP|EG|FG|PTM)\.\w*Quantity.*)?")
_MEANT_AS_NUMBER = r"\W?[.,]?\d[\d.,' ]*(e[-+]?\d+)?\W?"


class _QuantityColumn(NamedTuple):
    at: int
    # The run, as the headers of its other columns name it.
    run: str
    # 0 if the row says it.
    multiplicity: int = 0


class WideTable:
    """`runs` are the columns that may be runs. A design may also name any column by its whole header."""

    def __init__(self, path: Path, layout: Layout, header: Sequence[str], holds_changes: bool) -> None:
        self._layout, self._header, self._holds_changes = layout, header, holds_changes
        described = match_header(header, layout.columns)
        if not {column.name for column in described} & _NAMING_ROLES:
            described = {Column("name", tuple(header[:1]), required=False, index=0): 0, **described}
        self._free = {
            at: _ESCAPE.sub("", cell.strip())
            for at, cell in enumerate(header)
            if cell.strip() and at not in described.values()
        }
        self._times_named = Counter(self._free.values())
        self._columns = self._patterned_columns() if layout.per_run else self._remaining_columns()
        self.runs = list(self._columns)
        likely = {column.at for columns in self._columns.values() for column in columns}
        for at, cell in self._free.items():
            if without_folder(cell) not in self._columns:
                self._columns.setdefault(cell, [self._quantity_column(at)])
        # A column without a header may hold quantities too, but nothing can name it.
        self._unnamed = [
            at for at, cell in enumerate(header) if not cell.strip() and at not in described.values()
        ]
        free = [
            Column(self._role(at), (header[at],), is_number=at in likely, required=False, index=at)
            for at in [*self._free, *self._unnamed]
        ]
        table = read_table(path, [*described, *free])
        self.table = layout.prepare(table, header) if layout.prepare else table
        self._odd: list[str] = []
        if not layout.per_run:
            numeric = [run for run in self.runs if self._may_hold_quantities(self._columns[run][0].at)]
            self._odd = [name for name in numeric if is_plainly_no_run(name, holds_changes)]
            self.runs = [name for name in numeric if name not in self._odd]
        self.other_names = sorted(set(self._columns) - set(self.runs))

    def conditions(self) -> dict[str, str]:
        return {}

    def run_of(self, name: str) -> str:
        """The one of `runs` that a name stands for, if any."""
        own = self._columns[name][0]
        same = (run for run in self.runs if (own.at, own.run) in [c[:2] for c in self._columns[run]])
        return name if name in self.runs else next(same, own.run if own.run in self.runs else name)

    def measured(self, table: Table) -> Table:
        return table

    def feature_numbers(self, table: Table) -> np.ndarray:
        return np.arange(len(table))

    def cells(self, table: Table, names: Sequence[str]) -> tuple[list[str], pd.DataFrame]:
        """The runs, and their cells as `Measurements` has them. Without `names`, all that hold numbers."""
        runs = list(names) or self._unasked_runs(table)
        if unread := [name for name in self._odd if is_quality_of_a_run(name, runs)]:
            raise InputError(
                "BAD_TABLE",
                f"{table.path} was read as {self._layout.name}, so what these columns say of its quantities would "
                f"be ignored: {listed(unread)}. Give the table as its tool wrote it, or apply them and remove them.",
            )
        of_role = {
            role: _places_by_run(self._layout.matches(role, self._header))
            for role in self._layout.per_run
            if role != "quantity"
        }
        parts, used = [], set()
        for number, run in enumerate(runs):
            columns = self._columns[run]
            if len({column.multiplicity for column in columns}) < len(columns):
                raise InputError(
                    "BAD_TABLE", f"{table.path} has two columns for the run {run!r}. Rename one."
                )
            for column in columns:
                spellings = (column.run.casefold(), column.run)
                beside = {role: own[key] for role, own in of_role.items() for key in spellings if key in own}
                parts.append(self._cells_of(table, column, beside).assign(run=np.int32(number)))
                used |= {column.at, *beside.values()}
        self._note_unused(table, used)
        cells = pd.concat(parts, ignore_index=True)
        if "imputed" in cells:
            cells = _cells_without(
                table, cells, cells.pop("imputed").eq(True).to_numpy(), "they were imputed"
            )
        if "q-value" in cells:
            is_doubted = fails_q_value(cells.pop("q-value").to_numpy())
            cells = _cells_without(table, cells, is_doubted, f"their q-value is {DOUBTED}")
        return runs, self._with_row_figures(table, cells)

    def _role(self, at: int) -> str:
        """The column's name in the table that is read, and so in errors."""
        cell = self._free.get(at, "")
        return f"value of {cell}" if self._times_named[cell] == 1 else f"value in column {at + 1}"

    def _remaining_columns(self) -> dict[str, list[_QuantityColumn]]:
        places = [at for at, cell in self._free.items() if not has_header([cell], self._layout.others)]
        columns: dict[str, list[_QuantityColumn]] = {}
        for at, run in zip(places, short_names([self._undecorated(at) for at in places])):
            columns.setdefault(run, []).append(_QuantityColumn(at, run))
        return columns

    def _undecorated(self, at: int) -> str:
        """A matrix that was cut from Spectronaut's keeps its headers. A protein's quantity is none of a precursor."""
        match = _PIVOTED.fullmatch(self._free[at])
        is_foreign = match and match["level"] == "PG" and self._layout.level == "precursor"
        return match["run"] if match and not is_foreign else self._free[at]

    def _patterned_columns(self) -> dict[str, list[_QuantityColumn]]:
        matches = self._layout.matches("quantity", self._header)
        columns: dict[str, list[_QuantityColumn]] = {}
        for (at, match), run in zip(matches.items(), short_names([own["run"] for own in matches.values()])):
            channel = match.groupdict().get("channel")
            columns.setdefault(sample_name(run, channel) if channel else run, []).append(
                _described(at, match)
            )
        return columns

    def _quantity_column(self, at: int) -> _QuantityColumn:
        for pattern in self._layout.per_run.get("quantity", ()):
            if match := run_match(pattern, self._header[at]):
                return _described(at, match)
        return _QuantityColumn(at, short_names([self._free[at]])[0])

    def _may_hold_quantities(self, at: int) -> bool:
        """Numbers, or what is meant as such, so that a column of ill-written ones is refused and not passed over."""
        if self.table.is_numeric(self._role(at)):
            return True
        texts = tidied(self.table.categories(self._role(at))[1]).to_pandas()
        texts = texts[~texts.isin([*MISSING, *map(str.lower, NO_QUANTITY)])]
        return texts.empty or bool(texts.str.fullmatch(_MEANT_AS_NUMBER).mean() > 0.5)

    def _unasked_runs(self, table: Table) -> list[str]:
        """With no design to name the runs, the headers alone must be trusted."""
        runs = self.runs
        if not self._layout.per_run:
            runs = [run for run in runs if self._has_numbers(table, self._columns[run][0].at)]
            if odd := [name for name in self._odd if self._has_numbers(table, self._columns[name][0].at)]:
                cure = "Remove those columns" + (
                    "." if self._holds_changes else ", or name the runs in a design."
                )
                raise InputError(
                    "BAD_TABLE",
                    f"{table.path} was read as {self._layout.name}, but has columns of numbers that are plainly "
                    f"no runs: {listed(odd)}. {cure}",
                )
        if not runs or not len(table):
            cure = "Give a row to each site and a column to each run."
            raise InputError("BAD_TABLE", f"{table.path} holds no quantities. {cure}")
        return runs

    def _has_numbers(self, table: Table, at: int) -> bool:
        return not np.isnan(table.numbers(self._role(at), NO_QUANTITY)).all()

    def _cells_of(self, table: Table, column: _QuantityColumn, beside: dict[str, int]) -> pd.DataFrame:
        quantity = table.numbers(self._role(column.at), NO_QUANTITY)
        # In a table that a tool wrote with columns for each multiplicity, most cells are zeros that mean nothing.
        rows = np.flatnonzero(~np.isnan(quantity) & ((quantity != 0) | (column.multiplicity == 0)))
        cells = pd.DataFrame({"row": rows, "quantity": quantity[rows]})
        if column.multiplicity:
            cells["multiplicity"] = column.multiplicity
        own = table.select([self._role(at) for at in beside.values()]).take(rows) if beside else table
        for role, at in beside.items():
            if role == "imputed":
                cells[role] = own.flags(self._role(at))
            elif role == "site probabilities":
                cells[role] = own.strings(self._role(at))
            else:
                cells[role] = own.numbers(self._role(at), NO_QUANTITY)
        return cells

    def _with_row_figures(self, table: Table, cells: pd.DataFrame) -> pd.DataFrame:
        """A quantity that was matched from another run has no probability of its own, or 0, and takes its row's."""
        row, cells = cells.row.to_numpy(), cells.reset_index(drop=True)
        if "probability" in table:
            own = cells.get("probability", np.zeros(len(cells)))
            cells["probability"] = np.where(own > 0, own, table.numbers("probability", NO_QUANTITY)[row])
        if "site probabilities" in cells:
            cells["site probabilities"] = cells["site probabilities"].fillna("").astype("category")
        elif "site probabilities" in table:
            codes, texts = table.categories("site probabilities")
            cells["site probabilities"] = pd.Categorical.from_codes(codes[row], texts.to_pandas())
        return cells

    def _note_unused(self, table: Table, used: set[int]) -> None:
        """The columns of runs that the design leaves out are counted as runs."""
        of_runs = {column.at for run in self.runs for column in self._columns[run]}
        empty = {at for at in of_runs - used if not self._has_numbers_or_words(table, at)}
        unused = [cell for at, cell in self._free.items() if at not in used | (of_runs - empty)]
        unused += [f"column {at + 1}" for at in self._unnamed if self._has_numbers_or_words(table, at)]
        reason = (
            "they hold no run's quantities"
            if self._layout.is_plain
            else f"they are not needed of {self._layout.name}"
        )
        note_unused(table.path, unused, "column", reason)

    def _has_numbers_or_words(self, table: Table, at: int) -> bool:
        if table.is_numeric(self._role(at)):
            return self._has_numbers(table, at)
        return bool(set(tidied(table.categories(self._role(at))[1]).to_pylist()) - set(MISSING))


def _places_by_run(matches: dict[int, re.Match[str]]) -> dict[str, int]:
    """By the run as it is spelt, and in any letter case."""
    exact = {match["run"]: at for at, match in matches.items()}
    return {run.casefold(): at for run, at in exact.items()} | exact


def _described(at: int, match: re.Match[str]) -> _QuantityColumn:
    return _QuantityColumn(at, match["run"], int(match.groupdict().get("multiplicity") or 0))


def _cells_without(table: Table, cells: pd.DataFrame, is_left_out: np.ndarray, reason: str) -> pd.DataFrame:
    counted = cells.row[is_left_out & (cells.quantity != 0)]
    if len(counted):
        note_left_out(table.path, len(counted), "quantity", reason, f"one in {table.place(counted.iloc[0])}")
    return cells[~is_left_out]

"""Tables with a row for each feature in each run."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.formats.accounting import note_unused
from phosdia.formats.quantities.features import DESCRIBING_ROLES
from phosdia.formats.quantities.layouts.layout import Layout
from phosdia.formats.quantities.run_names import short_names
from phosdia.formats.quantities.screening import nothing_left, without
from phosdia.formats.quantities.values import NO_QUANTITY
from phosdia.formats.tables import Table, read_table
from phosdia.formats.tables.headers import match_header

log = logging.getLogger(__name__)


class LongTable:
    """`runs` are in the order of their first rows. `conditions` has each run's, if the table is a design too."""

    def __init__(self, path: Path, layout: Layout, header: Sequence[str]) -> None:
        self._layout, self._header = layout, header
        self._found = match_header(header, layout.columns)
        table = read_table(path, list(self._found))
        if not len(table):
            raise nothing_left(table, "it has no rows under its header")
        table = without(table, table.strings("run").eq("").to_numpy(), "they name no run")
        self.table = layout.prepare(table, header) if layout.prepare else table
        codes, texts = table.categories("run")
        firsts = np.sort(np.unique(codes, return_index=True)[1])
        stated = texts.take(codes[firsts]).to_pylist()
        self._run_of = dict(zip(stated, short_names(stated)))
        self.runs = list(self._run_of.values())
        self.other_names: list[str] = []
        self._firsts = table.take(firsts)

    def conditions(self) -> dict[str, str]:
        stated = self._firsts.strings("condition").replace("Not Defined", "")
        if (stated == "").all():
            return {}
        if (stated == "").any():
            log.warning("%s gives some runs no condition, so it is no design. Give one.", self.table.path)
            return {}
        if len(set(self._firsts.texts("fraction")) - {"", "NA"}) > 1:
            log.warning(
                "%s has fractions, which are no replicates. Give a design with them.", self.table.path
            )
            return {}
        return dict(zip(self.runs, stated))

    def run_of(self, name: str) -> str:
        return name

    def measured(self, table: Table) -> Table:
        quantity = table.numbers("quantity" if "quantity" in table else "raw quantity", NO_QUANTITY)
        return without(table, ~(quantity > 0), "they have no quantity")

    def feature_numbers(self, table: Table) -> np.ndarray:
        """Rows that describe their feature in the same words share a number, in the order of their first."""
        codes = pd.DataFrame({role: table.categories(role)[0] for role in DESCRIBING_ROLES if role in table})
        return codes.groupby(list(codes), sort=False).ngroup().to_numpy()

    def cells(self, table: Table, names: Sequence[str]) -> tuple[list[str], pd.DataFrame]:
        """The runs, and their cells as `Measurements` has them. Without `names`, all runs."""
        unused = [cell for at, cell in enumerate(self._header) if cell and at not in self._found.values()]
        note_unused(table.path, unused, "column", f"they are not needed of {self._layout.name}")
        runs = list(names) or self.runs
        number = {name: at for at, name in enumerate(runs)}
        codes, texts = table.categories("run")
        run = np.array([number.get(self._run_of.get(text, ""), -1) for text in texts.to_pylist()], np.int32)[
            codes
        ]
        cells = pd.DataFrame({"row": np.arange(len(table)), "run": run})
        for role in ("quantity", "raw quantity", "normalisation factor", "probability"):
            if role in table:
                cells[role] = table.numbers(role, NO_QUANTITY)
        if "site probabilities" in table:
            codes, texts = table.categories("site probabilities")
            cells["site probabilities"] = pd.Categorical.from_codes(codes, texts.to_pandas())
        return runs, cells[run >= 0]

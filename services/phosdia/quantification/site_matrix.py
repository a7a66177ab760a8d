"""From the long table of sites to a matrix of sites and runs, at any localisation cut-off."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia.formats.stored import read_stored_rows
from phosdia.quantification.rollup import Quantities, roll_up
from phosdia.quantification.site_names import SITE_COLUMNS
from phosdia.runtime.settings import choice_name
from phosdia_client.v1.common_pb2 import Sample
from phosdia_client.v1.settings_pb2 import CohortSettings

SITE_KEYS = ["Site", "Multiplicity"]
_MEASURED = [
    "Run",
    "Precursor.Id",
    "Probability",
    "PTM.Site.FLR",
    "Precursor.Quantity",
    "Precursor.Normalised",
]


@dataclass(frozen=True)
class Cutoff:
    """A precursor counts for its site in a run if it passes there, or elsewhere within the `scope`."""

    min_probability: float
    max_flr: float = 1.0
    scope: Literal["run", "condition", "cohort"] = "run"
    conditions: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: CohortSettings, samples: Iterable[Sample] = ()) -> "Cutoff":
        scope: Any = choice_name(settings, "site_scope")
        return cls(
            settings.min_site_probability, settings.max_flr, scope, {s.run: s.condition for s in samples}
        )

    def widened(self, passes: np.ndarray, runs: list[str]) -> np.ndarray:
        if self.scope == "run":
            return passes
        if self.scope == "cohort":
            return np.broadcast_to(passes.any(axis=1, keepdims=True), passes.shape)
        widened = passes.copy()
        for columns in pd.Series(runs).groupby(pd.Series(runs).map(self.conditions)).indices.values():
            widened[:, columns] = passes[:, columns].any(axis=1, keepdims=True)
        return widened


@dataclass(frozen=True)
class SitePrecursors:
    """A row for each site of each precursor, with the normalised quantities of the runs in which it counts.

    The features have the SITE_COLUMNS, `Precursor.Id` and `Best.Probability`.
    """

    normalised: Quantities
    raw: np.ndarray | None

    @classmethod
    def of(
        cls, parts: Iterable[pa.Table], runs: list[str], cutoff: Cutoff, with_raw: bool = False
    ) -> "SitePrecursors":
        """`parts` hold called sites under the columns of sites.parquet. Other runs' rows are ignored."""
        numbers: dict[str, int] = {}
        described, cells = [], []
        for part in parts:
            part = part.filter(pc.is_in(part["Run"], pa.array(runs, part["Run"].type)))
            texts = [part[name].cast(pa.string()) for name in ("Site", "Precursor.Id")]
            keys = pc.binary_join_element_wise(*texts, "\t").combine_chunks().dictionary_encode()
            known, code = len(numbers), keys.indices.to_numpy()
            number = np.array(
                [numbers.setdefault(k, len(numbers)) for k in keys.dictionary.to_pylist()], np.int32
            )
            firsts = np.unique(code, return_index=True)[1][number >= known]
            described.append(part.select([*SITE_COLUMNS, "Precursor.Id"]).take(firsts))
            run = pc.index_in(part["Run"], pa.array(runs, part["Run"].type)).to_numpy()
            cells.append((number[code], run, *_measures(part, cutoff, with_raw)))
        shape = (len(numbers), len(runs))
        best, passes = np.full(shape[0], np.nan, np.float32), np.zeros(shape, bool)
        matrices = [np.full(shape, np.nan, np.float32) for _ in range(1 + with_raw)]
        while cells:
            row, run, probability, passed, *quantities = cells.pop()
            np.fmax.at(best, row, probability)
            passes[row, run] = passed
            for matrix, values in zip(matrices, quantities):
                matrix[row, run] = values
        for matrix in matrices:
            matrix[~(cutoff.widened(passes, runs) & (matrix > 0))] = np.nan
        features = pa.concat_tables(described).to_pandas().astype({"Position": "Int32"})
        features["Best.Probability"] = best
        return cls(Quantities(features, runs, matrices[0]), matrices[1] if with_raw else None)

    def sites(self) -> Quantities:
        sites = roll_up(self.normalised, SITE_KEYS)
        best = self.normalised.features.groupby(SITE_KEYS)["Best.Probability"].max()
        return Quantities(sites.features[SITE_COLUMNS].join(best, on=SITE_KEYS), sites.runs, sites.values)


def called_sites(path: Path) -> Iterator[pa.Table]:
    """The parts of a job's sites.parquet that `SitePrecursors` takes."""
    for part in read_stored_rows(path, "sites", [*SITE_COLUMNS, *_MEASURED, "Is.Called"]):
        yield part.filter(part["Is.Called"])


def _measures(part: pa.Table, cutoff: Cutoff, with_raw: bool) -> list[np.ndarray]:
    """A site whose source states no probability passes."""
    probability, flr = (part[name].to_numpy() for name in ("Probability", "PTM.Site.FLR"))
    passes = ~(probability < cutoff.min_probability) & ~(flr > cutoff.max_flr)
    names = ["Precursor.Normalised", "Precursor.Quantity"][: 1 + with_raw]
    return [
        probability.astype(np.float32),
        passes,
        *(part[name].to_numpy().astype(np.float32) for name in names),
    ]

"""From the long table of sites to a matrix of sites and runs, at any localisation cut-off."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia.formats.accounting import note_left_out
from phosdia.formats.stored import read_stored_rows
from phosdia.quantification.rollup import Quantities, roll_up
from phosdia.quantification.site_flr import site_error_rates
from phosdia.quantification.site_names import SITE_COLUMNS, SITE_SCHEMA
from phosdia.runtime.settings import choice_name
from phosdia_client.v1.common_pb2 import Sample
from phosdia_client.v1.settings_pb2 import CohortSettings

# A site is quantified apart on peptides with one, two and more phosphates, which often move in opposite ways.
SITE_KEYS = ["Site", "Multiplicity"]

# What comes in: a row for each called site of each precursor in each run. It has the SITE_COLUMNS and these.
MEASURED_COLUMNS = {
    "Run": "the run's name",
    "Precursor.Id": "the peptidoform and its charge",
    "Probability": "that the phosphate is on this site, in this run; NaN if the source states none",
    "PTM.Site.FLR": "the false localisation rate of the calls that are as confident as this; NaN if unknown",
    "Precursor.Quantity": "the precursor's quantity as it was measured",
    "Precursor.Normalised": "that quantity, corrected for the run's loading",
}
# What leaves: the types of the features of `SitePrecursors.sites` and of `SitePrecursors.normalised`.
# `Best.Probability` is the site's highest probability in any run, whether or not it passed the cut-off there.
SITE_MATRIX_SCHEMA = SITE_SCHEMA | {"Best.Probability": "float32"}
SITE_PRECURSOR_SCHEMA = SITE_SCHEMA | {"Precursor.Id": "str", "Best.Probability": "float32"}


@dataclass(frozen=True)
class Cutoff:
    """A precursor counts for its site in a run if it passes there, or elsewhere within the `scope`.

    It passes if the site's probability is at least `min_probability` and the call's false localisation rate is at
    most `max_flr`. The site's own rate, among the matrix's sites, must be at most `max_site_flr`. `conditions` has
    each run's, for the scope of a condition. `samples` has the number of each fraction's sample: a precursor counts in
    all its fractions or in none, or the sum would lack a part.
    """

    min_probability: float
    max_flr: float = 1.0
    scope: Literal["run", "condition", "cohort"] = "run"
    conditions: Mapping[str, str] = field(default_factory=dict)
    samples: Mapping[str, int] = field(default_factory=dict)
    max_site_flr: float = 1.0

    @classmethod
    def of(cls, settings: CohortSettings, samples: Iterable[Sample] = ()) -> "Cutoff":
        scope: Any = choice_name(settings, "site_scope")
        return cls(
            min_probability=settings.min_site_probability,
            max_flr=settings.max_flr,
            max_site_flr=settings.max_site_flr if settings.HasField("max_site_flr") else 1.0,
            scope=scope,
            conditions={sample.run: sample.condition for sample in samples},
        )

    def passes(self, *, probability: np.ndarray, flr: np.ndarray) -> np.ndarray:
        """A figure that the source does not state is NaN, and fails nothing."""
        return ~(probability < self.min_probability) & ~(flr > self.max_flr)

    def widened(self, passes: np.ndarray, runs: list[str]) -> np.ndarray:
        """From where each precursor passes to where it counts. Both have a column for each of `runs`."""
        if self.scope == "run" and not self.samples:
            return passes
        if self.scope == "cohort":
            return np.broadcast_to(passes.any(axis=1, keepdims=True), passes.shape)
        widened, groups = passes.copy(), self.samples if self.scope == "run" else self.conditions
        for columns in pd.Series(runs).groupby(pd.Series(runs).map(groups)).indices.values():
            widened[:, columns] = passes[:, columns].any(axis=1, keepdims=True)
        return widened


@dataclass(frozen=True)
class SitePrecursors:
    """A row for each site of each precursor, with the normalised quantities of the runs in which it counts.

    The features follow SITE_PRECURSOR_SCHEMA. `raw` has the same cells before normalisation, if it was asked for.
    `probabilities` then has the site's in each run that called it, whether or not it counts there. `error_rates` are
    the `site_error_rates` of the sites that count, if the source states those of its calls.
    """

    normalised: Quantities
    raw: np.ndarray | None
    probabilities: np.ndarray | None = None
    error_rates: pd.DataFrame | None = None

    @classmethod
    def of(
        cls, parts: Iterable[pa.Table], runs: list[str], cutoff: Cutoff, with_raw: bool = False
    ) -> "SitePrecursors":
        """`parts` have the SITE_COLUMNS and the MEASURED_COLUMNS. Other runs' rows are ignored.

        Of each part only the numbers are kept, so that a large cohort's texts are never held at once.
        """
        row_of_key: dict[str, int] = {}
        described, cells = [], []
        for part in parts:
            part = part.filter(pc.is_in(part["Run"], pa.array(runs, part["Run"].type)))
            rows, firsts_of_new = _matrix_rows(part, row_of_key)
            described.append(part.select([*SITE_COLUMNS, "Precursor.Id"]).take(firsts_of_new))
            cells.append(_Cells.of(part, rows=rows, runs=runs, cutoff=cutoff, with_raw=with_raw))
        shape = (len(row_of_key), len(runs))
        best, passes = np.full(shape[0], np.nan, np.float32), np.zeros(shape, bool)
        normalised = np.full(shape, np.nan, np.float32)
        raw = normalised.copy() if with_raw else None
        probabilities = normalised.astype(np.float16) if with_raw else None
        least_flr, (calls, summed) = best.copy(), np.zeros((2, shape[0]))
        while cells:
            own = cells.pop()
            np.fmax.at(best, own.row, own.probability)
            np.fmin.at(least_flr, own.row, own.flr)
            calls += np.bincount(own.row, minlength=shape[0])
            summed += np.bincount(own.row, own.probability, shape[0])
            passes[own.row, own.run] = own.passes
            normalised[own.row, own.run] = own.normalised
            if raw is not None and probabilities is not None:
                raw[own.row, own.run], probabilities[own.row, own.run] = own.raw, own.probability
        features = pa.concat_tables(described).to_pandas().astype({"Position": "Int32"})
        features["Best.Probability"] = best
        counts, rates = cutoff.widened(passes, runs), None
        if np.isfinite(least_flr).any():
            judged = features[SITE_KEYS].assign(Probability=summed / calls, flr=least_flr)
            rates = site_error_rates(judged[(counts & (normalised > 0)).any(axis=1)], SITE_KEYS)
            rates = rates[rates["Site.FLR"] <= cutoff.max_site_flr]
            is_kept = judged.merge(rates, "left", SITE_KEYS)["Site.FLR"].notna().to_numpy()
            counts = counts & is_kept[:, None]
        for matrix in (normalised, raw):
            if matrix is not None:
                matrix[~(counts & (matrix > 0))] = np.nan
        return cls(Quantities(features, runs, normalised), raw, probabilities, rates)

    def sites(self) -> Quantities:
        """A row for each site and multiplicity that has a quantity. The features follow SITE_MATRIX_SCHEMA."""
        sites = roll_up(self.normalised, SITE_KEYS)
        best = self.normalised.features.groupby(SITE_KEYS)["Best.Probability"].max()
        return replace(sites, features=sites.features[SITE_COLUMNS].join(best, on=SITE_KEYS))


def called_sites(path: Path) -> Iterator[pa.Table]:
    """The parts of a job's sites.parquet that `SitePrecursors` takes. They hold no contaminants."""
    left_out: set[str] = set()
    for part in read_stored_rows(
        path, "sites", [*SITE_COLUMNS, *MEASURED_COLUMNS, "Is.Called", "Contaminant"]
    ):
        # Version 1 of the table flags no contaminants.
        if "Contaminant" not in part.column_names:
            part = part.append_column("Contaminant", pa.repeat(False, len(part)))
        left_out.update(part["Site"].filter(pc.and_(part["Is.Called"], part["Contaminant"])).to_pylist())
        yield part.filter(pc.and_not(part["Is.Called"], part["Contaminant"]))
    example = min(left_out, default="")
    note_left_out("sites.tsv and the tests", len(left_out), "site", "they are on contaminants", example)


class _Cells(NamedTuple):
    """What one part of the long table puts into the matrix: an entry for each of its rows."""

    row: np.ndarray
    run: np.ndarray
    probability: np.ndarray
    flr: np.ndarray
    passes: np.ndarray
    normalised: np.ndarray
    raw: np.ndarray | None

    @classmethod
    def of(
        cls, part: pa.Table, *, rows: np.ndarray, runs: list[str], cutoff: Cutoff, with_raw: bool
    ) -> "_Cells":
        probability, flr = part["Probability"].to_numpy(), part["PTM.Site.FLR"].to_numpy()
        return cls(
            row=rows,
            run=pc.index_in(part["Run"], pa.array(runs, part["Run"].type)).to_numpy(),
            probability=probability.astype(np.float32),
            flr=flr.astype(np.float32),
            passes=cutoff.passes(probability=probability, flr=flr),
            normalised=part["Precursor.Normalised"].to_numpy().astype(np.float32),
            raw=part["Precursor.Quantity"].to_numpy().astype(np.float32) if with_raw else None,
        )


def _matrix_rows(part: pa.Table, row_of_key: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """The matrix's row for each row of `part`, and where in `part` each new one first occurs.

    A pair of a site and a precursor that is not yet in `row_of_key` is added to it.
    """
    texts = [part[name].cast(pa.string()) for name in ("Site", "Precursor.Id")]
    keys = pc.binary_join_element_wise(*texts, "\t").combine_chunks().dictionary_encode()
    known, code = len(row_of_key), keys.indices.to_numpy()
    row = np.array(
        [row_of_key.setdefault(key, len(row_of_key)) for key in keys.dictionary.to_pylist()], np.int32
    )
    return row[code], np.unique(code, return_index=True)[1][row >= known]

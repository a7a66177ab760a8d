"""What a table of quantities holds, whatever its layout."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.formats.quantities.features import PRECURSOR_KEYS, SITE_KEYS
from phosdia.formats.quantities.layouts.layout import Layout


@dataclass(frozen=True)
class Measurements:
    """`features` are as `features.py` describes them. Their `copy` counts, from 1, those that have the same keys.

    `cells` has a row for each quantity:

    - `feature` and `run`, as numbers, and the table's `row`;
    - `quantity`, as the table gives it;
    - `raw quantity`, before the tool's normalisation; if it is known;
    - `probability` and `site probabilities`, as a layout's roles; if the table has them.
    """

    path: Path
    layout: Layout
    features: pd.DataFrame
    runs: list[str]
    cells: pd.DataFrame
    # Whether the tool normalised `quantity` in a way that is kept unless another is asked for.
    is_normalised: bool = False
    site_modification: SiteModification = PHOSPHORYLATION

    @property
    def keys(self) -> list[str]:
        return PRECURSOR_KEYS if self.layout.level == "precursor" else SITE_KEYS

    @property
    def suffixes(self) -> pd.Series:
        """What tells apart the features with the same keys: `[H]` for a channel, and `[#2]` for a second row."""
        channel, copy = self.features.channel, self.features["copy"]
        return ("[" + channel + "]").where(channel != "", "") + ("[#" + copy.astype("str") + "]").where(
            copy > 1, ""
        )

    def matrix(self, column: str = "quantity") -> np.ndarray:
        """With a row for each feature and a column for each run, and NaN where there is no cell."""
        values = np.full((len(self.features), len(self.runs)), np.nan, np.float32)
        values[self.cells.feature, self.cells.run] = self.cells[column]
        return values

    def with_features_joined(self, keys: list[str]) -> "Measurements":
        """Those that agree in `keys` become one, described by the first. Those that have no cell are gone."""
        used = np.flatnonzero(np.bincount(self.cells.feature, minlength=len(self.features)))
        number = np.full(len(self.features), -1, np.int32)
        number[used] = self.features.take(used).groupby(keys, sort=False).ngroup()
        firsts = used[np.unique(number[used], return_index=True)[1]]
        return replace(
            self,
            features=self.features.take(firsts).reset_index(drop=True),
            cells=self.cells.assign(feature=number[self.cells.feature]),
        )

    def with_features_split(self, column: str, values: np.ndarray) -> "Measurements":
        """Each feature becomes one for each of the small whole `values` that its cells have, under `column`."""
        base = int(values.max(initial=0)) + 1
        pairs, feature = np.unique(self.cells.feature.to_numpy(np.int64) * base + values, return_inverse=True)
        features = self.features.take(pairs // base).reset_index(drop=True).assign(**{column: pairs % base})
        return replace(self, features=features, cells=self.cells.assign(feature=feature.astype(np.int32)))

"""The channels of a multiplexed run, such as SILAC's or plexDIA's. They are always kept apart.

A design that names `run:channel` makes each channel a sample. One that names only the runs has each site tested once
in each channel.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from phosdia.formats.quantities.labels import LIGHT
from phosdia.formats.quantities.measurements import Measurements
from phosdia.formats.run_names import sample_name


def named_channels(stated: pd.Series) -> pd.Series:
    """Empty if there is only one. Beside labelled ones, a feature without a label is light."""
    return stated.replace("", LIGHT) if stated.nunique() > 1 else pd.Series("", stated.index, "str")


def channels_as_runs(measured: Measurements, samples: Sequence[tuple[str, str]]) -> Measurements:
    """`samples` are the pairs of a run and a channel to keep."""
    codes, channels = pd.factorize(measured.features.channel)
    number = np.full((len(measured.runs), len(channels)), -1, np.int32)
    for at, (run, channel) in enumerate(samples):
        number[measured.runs.index(run), channels == channel] = at
    cells = measured.cells.assign(run=number[measured.cells.run, codes[measured.cells.feature]])
    return replace(
        measured,
        features=measured.features.assign(channel=""),
        runs=[sample_name(*sample) for sample in samples],
        cells=cells[cells.run >= 0],
    ).with_features_joined([*measured.keys, "copy"])


def channels_as_features(measured: Measurements) -> Measurements:
    """The light channel keeps the plain names."""
    return replace(
        measured, features=measured.features.assign(channel=measured.features.channel.replace(LIGHT, ""))
    )

"""Ion mobilities, for the runs that measured them."""

from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.formats.stored import read_stored_rows

_COLUMNS = ["Run", "Precursor.Mz", "Precursor.Charge", "IM", "Predicted.IM"]
# So many precursors of a run give its quartiles well enough, and so many of all runs make a figure.
_OF_A_RUN, _DRAWN = 2000, 3000


def sampled_mobilities(report: Path | None) -> pd.DataFrame:
    """Evenly thinned rows of a job's report.parquet that have a mobility. Older reports lack the column."""
    samples = []
    for part in read_stored_rows(report, "report", _COLUMNS) if report else ():
        if "IM" not in part.column_names:
            break
        rows = part.to_pandas().dropna(subset="IM")
        samples += [own[:: len(own) // _OF_A_RUN + 1] for _, own in rows.groupby("Run")]
    return pd.concat(samples, ignore_index=True) if samples else pd.DataFrame(columns=_COLUMNS)


def mobility_errors(sample: pd.DataFrame) -> pd.DataFrame:
    """By run: the median and the interquartile range of measured / expected - 1."""
    errors = (sample.IM / sample["Predicted.IM"] - 1).astype(float).replace([np.inf, -np.inf], np.nan)
    by_run = errors.groupby(sample.Run)
    spread = by_run.quantile(0.75) - by_run.quantile(0.25)
    return pd.DataFrame({"mobility_offset": by_run.median(), "mobility_spread": spread})


def mobilities_to_draw(sample: pd.DataFrame) -> pd.DataFrame:
    return sample[:: len(sample) // _DRAWN + 1]

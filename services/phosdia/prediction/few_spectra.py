"""Predict a few precursors, and say which of their ions tell isomers apart."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from phosdia.chemistry.fingerprints import backbone_fingerprints
from phosdia.chemistry.fragments import Ladders, ion_labels
from phosdia.chemistry.isomers import determines_site
from phosdia.chemistry.notation import format_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library, mobilities_of
from phosdia.prediction.libraries import parse_rows

_SAME_MZ = 0.01


def describe_spectra(rows: pd.DataFrame, predict: Callable[[Peptides, pd.DataFrame], Library]) -> list[Any]:
    """One for each of the `rows`, which have `peptide` and `charge`."""
    peptides, reasons = parse_rows(rows)
    described: dict[int, dict[str, Any]] = {row: {"error": reason} for row, reason in reasons.items()}
    if len(usable := np.setdiff1d(np.arange(len(rows)), list(reasons))):
        library = predict(peptides.take(usable), rows.take(usable))
        described |= {int(row): _describe(library, number) for number, row in enumerate(usable)}
    return [described[row] for row in range(len(rows))]


def _describe(library: Library, row: int) -> dict[str, Any]:
    own, texts = library.take(np.array([row])), format_peptides(library.peptides).to_numpy(False)
    backbones, ions = backbone_fingerprints(library.peptides, np.ones(len(library), np.uint8)), own.fragments
    others = np.flatnonzero((backbones == backbones[row]) & (texts != texts[row]))
    telling = determines_site(own.peptides, ions)
    if len(others):
        shifts = [Ladders(library.peptides.take(other)).mz_of(ions) - ions.mz for other in others[:, None]]
        telling = np.abs(shifts).max(axis=0) > _SAME_MZ
    columns = {
        "label": ion_labels(ions),
        "mz": ions.mz,
        "intensity": ions.intensity,
        "determines_site": telling,
    }
    return {
        "peptide": texts[row],
        "mz": own.precursors.mz.iloc[0],
        "irt": own.precursors.irt.iloc[0],
        "ion_mobility": np.nan_to_num(mobilities_of(own)[0]),
        "ions": pd.DataFrame(columns).to_dict("records"),
    }

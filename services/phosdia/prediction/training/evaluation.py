"""How well a model predicts measurements."""

import numpy as np
import pandas as pd
import torch

from phosdia import ragged
from phosdia.chemistry.modifications import PHOSPHO, PHOSPHO_ACCEPTORS
from phosdia.prediction.inference import Predictor
from phosdia.prediction.training.examples import Examples, comparable


def score_spectra(predictor: Predictor, examples: Examples, masked: bool = True) -> pd.DataFrame:
    """Each spectrum's `pcc` and `spectral_angle`, over DeepPhospho's ions: charges 1 and 2, less H3PO4 or not.

    Ions 1 and 2 and impossible ions are left out. With `masked` off they count as zero on both sides.
    """

    def compare(rows: np.ndarray, output: np.ndarray) -> np.ndarray:
        target = examples.targets(rows)
        shown = (
            comparable(torch.from_numpy(output), torch.from_numpy(target), examples.ceilings(rows))
            .relu()
            .numpy()
        )
        measured, predicted = (values[..., :2, :2].reshape(len(rows), -1) for values in (target, shown))
        known = ~np.isnan(measured)
        pair = np.stack([np.nan_to_num(measured), predicted]).astype(float)
        counted = known if masked else np.ones_like(known)
        centred = (pair - pair.sum(axis=2, keepdims=True) / counted.sum(axis=1, keepdims=True)) * counted
        return np.column_stack([_cosine(*centred), 1 - 2 * np.arccos(np.minimum(_cosine(*pair), 1)) / np.pi])

    scores = np.zeros((len(examples), 2))
    for rows, values in predictor.map_batches(
        examples.peptides, examples.charges, np.arange(len(examples)), compare
    ):
        scores[rows] = values
    return pd.DataFrame(scores, columns=["pcc", "spectral_angle"])


def score_irt(predictor: Predictor, examples: Examples) -> pd.DataFrame:
    return pd.DataFrame({"irt_error": predictor.irt(examples.peptides) - examples.measured})


def score_mobility(predictor: Predictor, examples: Examples) -> pd.DataFrame:
    predicted = predictor.mobility(examples.peptides, examples.charges)
    return pd.DataFrame({"mobility_error_pct": 100 * (predicted / examples.measured - 1)})


def score(predictor: Predictor, examples: Examples) -> pd.DataFrame:
    if predictor.model.task == "spectrum":
        return score_spectra(predictor, examples)
    return (score_irt if predictor.model.task == "irt" else score_mobility)(predictor, examples)


def summarise(scores: pd.DataFrame) -> dict[str, float]:
    """Medians; and for iRT, Δt95: twice the error that 95% of the peptides stay within."""
    if "mobility_error_pct" in scores:
        errors = scores.mobility_error_pct.abs()
        return {
            "median_mobility_error_pct": float(errors.median()),
            "mean_mobility_error_pct": float(errors.mean()),
        }
    if "irt_error" not in scores:
        return {f"median_{name}": float(values.median()) for name, values in scores.items()}
    errors = scores.irt_error.abs()
    return {
        "median_irt_error": float(errors.median()),
        "mean_irt_error": float(errors.mean()),
        "delta_t95": 2 * float(errors.quantile(0.95)),
    }


def summarise_by_group(scores: pd.DataFrame, examples: Examples) -> pd.DataFrame:
    """For all examples, by phosphate count, and by the residue of a single phosphate."""
    peptides = examples.peptides
    counts = peptides.phosphate_counts()
    groups = {"all": counts >= 0, "0 phosphates": counts == 0, "1 phosphate": counts == 1}
    groups |= {"2 phosphates": counts == 2, "3+ phosphates": counts > 2}
    for residue in PHOSPHO_ACCEPTORS:
        carried = (peptides.modifications == PHOSPHO) & (peptides.residues == ord(residue))
        groups[f"p{residue}"] = (counts == 1) & (ragged.sums(carried, peptides.starts) == 1)
    rows = [
        {"group": name, "count": int(own.sum()), **summarise(scores[own])}
        for name, own in groups.items()
        if own.any()
    ]
    return pd.DataFrame(rows)


def _cosine(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (x * y).sum(axis=1) / np.maximum(np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1)), 1e-12)

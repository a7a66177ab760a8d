"""How well a peak's time fits its peptide, once the library's iRT has been corrected for this run's column.

A library's iRT errs in ways that follow the sequence, since it was measured or learned on other columns and solvents.
So the confident peaks' errors are fitted as a sum over residues, like retention coefficients (Meek 1980, PNAS 77:1632):

    error = sum over residues of (a + b x) + c[first residue] + d ln(length) + e[charge] + f + g x + h x^2

where x is the standardised iRT and a modified residue is a kind of its own. Decoys are corrected by the same formula.
"""

import numpy as np
from scipy import sparse

from phosdia import ragged
from phosdia.curves import robust_sigma
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.indexed_run import Calibration
from phosdia.search.identification.candidates import Candidates, describe_retention
from phosdia.search.identification.classifier import FOLDS

# A coefficient is drawn towards zero as if by this many peptides without error. So a small run corrects little.
_RIDGE = 60.0
# A larger error than this many standard deviations is an outlier, and counts as no larger.
_OUTLIER_SIGMAS = 3.0
# Residues are told apart by their mass, in steps of this many daltons: K from Q, but not I from L.
_KIND_DALTONS = 0.02
_HIGHEST_CHARGE = 5
_FEWEST_CONFIDENT = 100


def correct_retention(
    candidates: Candidates, backbones: Backbones, calibration: Calibration, confident: np.ndarray
) -> None:
    """Rewrite the candidates' iRT features. Each fold is corrected by what the others' `confident` rows teach."""
    if calibration.irt_at is None:
        return
    backbone, rows, rt_s = (candidates.peaks[name].to_numpy() for name in ("backbone", "row", "rt_s"))
    eluting, sigma = calibration.irt_at(rt_s), calibration.irt_sigma
    if len(confident) >= _FEWEST_CONFIDENT:
        terms, errors = _terms(backbones, backbone, rows), backbones.irt[rows] - eluting
        eluting += held_out_corrections(terms, errors, sigma, candidates.labels.fold, confident)
        sigma = robust_sigma((backbones.irt[rows] - eluting)[confident]) or sigma
    describe_retention(candidates, backbones, eluting, sigma)


def held_out_corrections(
    terms: sparse.csr_array, errors: np.ndarray, sigma: float, folds: np.ndarray, confident: np.ndarray
) -> np.ndarray:
    """Each peak's error, as a ridge regression on the `confident` peaks of the other folds predicts it."""
    known, corrections = terms[confident].toarray(), np.zeros(len(errors))
    bounded = np.clip(errors[confident], -_OUTLIER_SIGMAS * sigma, _OUTLIER_SIGMAS * sigma)
    for fold in range(FOLDS):
        design, wanted = (values[folds[confident] != fold] for values in (known, bounded))
        weights = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T @ wanted)
        corrections[folds == fold] = (terms @ weights)[folds == fold]
    return corrections


def residue_counts(backbones: Backbones, rows: np.ndarray) -> sparse.csr_array:
    """By library row and kind of residue. A row's entries are in the order of its sequence."""
    starts, residues = ragged.select(backbones.residue_starts, rows)
    steps = np.rint(backbones.residue_mass[residues] / _KIND_DALTONS).astype(np.int64)
    steps -= steps.min()
    kinds = (np.cumsum(np.bincount(steps) > 0) - 1)[steps]
    return sparse.csr_array((np.ones(len(kinds)), kinds, starts))


def _terms(backbones: Backbones, backbone: np.ndarray, rows: np.ndarray) -> sparse.csr_array:
    """The formula's terms for each peak. Those that every peptide has are scaled up, which spares them the ridge."""
    counts = residue_counts(backbones, rows)
    starts, kinds = counts.indptr, counts.indices.copy()
    x = backbones.irt[rows] - backbones.irt[rows].mean()
    x = x / (x.std() + 1e-9)

    def indicators(values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(values)), values, np.arange(len(values) + 1)))

    common = np.column_stack([3 * np.log(np.diff(starts)), np.full(len(x), 10.0), 3 * x, x * x])
    charge = np.minimum(backbones.charge[backbone], _HIGHEST_CHARGE)
    parts = [counts, counts * (x[:, None] / 2), indicators(kinds[starts[:-1]]), indicators(charge), common]
    return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")

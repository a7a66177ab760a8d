"""How likely each isomer is before its ions are looked at: by the residues that it modifies, and by its time.

    log prior_i = the sum over its modified sites of (w_residue + w_proline if a proline follows) + retention_i

The weights w are the run's own, so that a sample enriched for phosphotyrosine gets other ones than a usual one.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import scramble
from phosdia.chemistry.isomers import possible_sites
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.localisation import tunables

_LETTERS = 128


@dataclass(frozen=True)
class SitePreference:
    """The default prefers nothing."""

    by_residue: np.ndarray | None = None  # by the letter's code; 0 for a residue that is no acceptor
    before_proline: float = 0.0

    def __call__(self, isomers: Peptides) -> np.ndarray:
        if self.by_residue is None:
            return np.zeros(len(isomers))
        by_site = self.by_residue[isomers.residues] + self.before_proline * _precedes_proline(isomers)
        return ragged.sums(by_site * isomers.modified_sites(), isomers.starts)

    @classmethod
    def learned(cls, isomers: Peptides, peak: np.ndarray, log_odds: np.ndarray) -> "SitePreference":
        """From the `log_odds` that their ions give all isomers of some peaks. `peak` is sorted, and leaves none out.

        The weights maximise the marginal likelihood, the sum over the peaks of ln(sum over i of prior_i odds_i),
        under a standard normal prior (empirical Bayes). They are then shrunk by PREFERENCE_WEIGHT, and those of the
        residues shifted so that the mean site has the odds 1. A decoy site thereby counts as a mean one.
        """
        from scipy.optimize import minimize

        if not len(peak):
            return cls()
        acceptors = np.frombuffer(isomers.site_modification.acceptors.encode(), np.uint8)
        traits = [*(isomers.residues == letter for letter in acceptors), _precedes_proline(isomers)]
        is_modified = isomers.modified_sites()
        counts = np.column_stack([ragged.sums(trait & is_modified, isomers.starts) for trait in traits])

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            log_prior = log_shares(counts @ weights, peak)
            log_posterior = log_shares(log_prior + log_odds, peak)
            log_likelihood = np.exp(log_posterior) @ (log_prior + log_odds - log_posterior)
            slopes = (np.exp(log_posterior) - np.exp(log_prior)) @ counts
            return weights @ weights / 2 - log_likelihood, weights - slopes

        weights = (
            tunables.PREFERENCE_WEIGHT * minimize(loss, np.zeros(len(traits)), jac=True, method="L-BFGS-B").x
        )
        by_residue = np.zeros(_LETTERS)
        by_residue[acceptors] = weights[:-1]
        peptides = isomers.take(np.unique(peak, return_index=True)[1])
        by_residue[acceptors] -= np.log(
            np.exp(by_residue[peptides.residues[possible_sites(peptides)]]).mean()
        )
        return cls(by_residue, float(weights[-1]))


def log_shares(log_weights: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The logarithm of each weight's share of its owner's sum."""
    highest = np.full(owner.max(initial=-1) + 1, -np.inf)
    np.maximum.at(highest, owner, log_weights)
    below_highest = log_weights - highest[owner]
    return below_highest - np.log(np.bincount(owner, np.exp(below_highest))[owner])


def retention_log_odds(
    peaks: AcceptedPeaks, library: Library, rows: np.ndarray, *, isomers: Peptides, peak: np.ndarray
) -> np.ndarray:
    """How well each isomer's library iRT fits its peak, less the mean over the listed isomers; 0 if unlisted.

    The fit is the weighted log density of Student's t with n degrees of freedom, without its constant:

        fit = -RETENTION_WEIGHT (n + 1) / 2 ln(1 + z^2 / n),   z = (library iRT - iRT at the apex) / sigma
    """
    calibration = peaks.run.calibration
    if calibration.irt_at is None:
        return np.zeros(len(peak))
    starts, listed = ragged.select(peaks.backbones.isomer_starts, peaks.backbone[rows])
    owner = ragged.owners(starts)
    irt_at_apex = calibration.irt_at(peaks.rt_s[rows])[owner]
    z = (peaks.backbones.irt[listed] - irt_at_apex) / calibration.irt_sigma
    n = tunables.RETENTION_DEGREES_OF_FREEDOM
    fit = -tunables.RETENTION_WEIGHT * (n + 1) / 2 * np.log1p(z**2 / n)
    fit -= (ragged.sums(fit, starts) / np.diff(starts))[owner]
    in_library = pd.Index(_placements(library.peptides.take(listed), owner))
    position = in_library.get_indexer(_placements(isomers, peak))
    return np.where(position >= 0, fit[position], 0.0)


def _precedes_proline(peptides: Peptides) -> np.ndarray:
    precedes = np.roll(peptides.residues == ord("P"), -1)
    precedes[peptides.starts[1:] - 1] = False
    return precedes


def _placements(isomers: Peptides, peak: np.ndarray) -> np.ndarray:
    """A hash of each isomer's peak and modified sites."""
    carried = np.flatnonzero(isomers.modified_sites())
    starts = np.searchsorted(carried, isomers.starts)
    positions = carried - isomers.starts[ragged.owners(starts)]
    return ragged.sums(scramble(positions).view(np.int64), starts) + peak

"""From the evidence at each peak to the probabilities of its isomers, alone or two together."""

from dataclasses import dataclass

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import H3PO4_LOSS, NO_LOSS
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides
from phosdia.fdr import best_of_each
from phosdia.search.localisation.lattice import KIND_SHAPE
from phosdia.search.localisation.site_evidence import TEMPERATURE, SiteEvidence

# The prior odds that a peak holds two isomers; and the most that one ion may say for the second.
_MIXTURE_ODDS, _MOST_FROM_ONE_ION = 0.05, 6.0
# The second isomer is the fainter, so its ions are missed more often than their odds assume.
_ABSENCE_WEIGHT = 0.7
_SECOND_ISOMER_CONFIDENCE = 0.75
# Below this share, ions at the wrong site are as likely background, or phosphate that moved in the gas phase.
_LEAST_SHARE = 0.15
_CANDIDATES, _LEAST_PROBABILITY = 4, 0.003


@dataclass(frozen=True)
class Localisation:
    """A row for each of a peak's likeliest isomers. One is called, or two if both are likely there."""

    peak: np.ndarray  # sorted
    isomers: Peptides
    is_called: np.ndarray
    confidence: np.ndarray  # the probability that this isomer is in the peak
    site_probabilities: np.ndarray  # residue for residue with `isomers`
    partner: np.ndarray  # the row of the peak's other called isomer, or the row itself
    share: np.ndarray  # of the signal that the two have in common


@dataclass(frozen=True)
class _Hypotheses:
    """The isomers `first` and `second` make up the peak; for a pure peak they are the same."""

    peak: np.ndarray  # sorted
    first: np.ndarray
    second: np.ndarray
    probability: np.ndarray


def localise(evidence: SiteEvidence) -> Localisation:
    peak, hypotheses = evidence.peak, _posterior(evidence)
    is_mixed = hypotheses.first != hypotheses.second
    presence = np.bincount(hypotheses.first, hypotheses.probability, len(peak))
    presence = presence + np.bincount(hypotheses.second, hypotheses.probability * is_mixed, len(peak))
    order, rank = np.lexsort((-presence, peak)), np.empty(len(peak), int)
    rank[order] = np.arange(len(peak)) - np.searchsorted(peak, peak)

    other = np.arange(len(peak))
    seconds = np.flatnonzero((rank == 1) & (presence >= _SECOND_ISOMER_CONFIDENCE))
    firsts = np.flatnonzero(rank == 0)[peak[seconds]]
    other[firsts], other[seconds] = seconds, firsts
    is_called = (rank == 0) | (other != np.arange(len(peak)))
    is_alternative = (rank < _CANDIDATES) & (presence >= _LEAST_PROBABILITY) & ~np.isin(peak, peak[seconds])
    rows = np.flatnonzero(is_called | is_alternative)
    other = other[rows]

    return Localisation(
        peak=peak[rows],
        isomers=evidence.isomers.take(rows),
        is_called=is_called[rows],
        confidence=np.minimum(presence[rows], 1.0),
        site_probabilities=_site_probabilities(evidence, hypotheses, rows, other),
        partner=np.searchsorted(rows, other),
        share=np.where(rows == other, 1.0, _shares(evidence, rows, other)),
    )


def _shares(evidence: SiteEvidence, isomers: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From the ions that tell each two apart. These come from the same bonds, so they break about alike."""
    signal = evidence.heights * (evidence.ion_odds > 0) * (evidence.ions.kind % KIND_SHAPE[2] <= H3PO4_LOSS)
    own, theirs = (
        evidence.total_unshared(signal, isomers, others),
        evidence.total_unshared(signal, others, isomers),
    )
    return (own + 1e-6) / (own + theirs + 2e-6)


def _posterior(evidence: SiteEvidence) -> _Hypotheses:
    """Over each isomer alone, and each other isomer together with its peak's leader."""
    peak, log_odds, odds = evidence.peak, evidence.log_odds, evidence.ion_odds
    leaders, alone, weighed = best_of_each(peak, log_odds), np.arange(len(peak)), np.bincount(peak)
    # Only learned odds know how often a peptide's other ions, such as internal ones, pass for a second isomer's.
    second = np.flatnonzero((alone != leaders[peak]) & evidence.is_learned)
    second = second[_shares(evidence, second, leaders[peak[second]]) >= _LEAST_SHARE]
    first = leaders[peak[second]]
    # A second isomer needs evidence of its own: not the leader's ions read another way, and not losses,
    # which the leader's losses of water and ammonia mimic.
    is_own = ~evidence.explained_by(leaders) & (evidence.ions.kind % KIND_SHAPE[2] == NO_LOSS)
    own_odds = np.where(odds < 0, _ABSENCE_WEIGHT * odds, np.minimum(odds, is_own * _MOST_FROM_ONE_ION))
    added = evidence.total_unshared(own_odds, second, first) / TEMPERATURE
    log_odds = np.append(
        log_odds, log_odds[first] + added + np.log(_MIXTURE_ODDS / (weighed[peak[second]] - 1))
    )
    owner = np.append(peak, peak[second])
    weights = np.exp(log_odds - log_odds[best_of_each(owner, log_odds)][owner])
    # Where only a sample of the isomers was weighed, the others are taken to fit as well as those.
    probability = weights / np.bincount(owner, weights)[owner] * (weighed / evidence.counts)[owner]
    order = np.argsort(owner, kind="stable")
    return _Hypotheses(
        *(v[order] for v in (owner, np.append(alone, first), np.append(alone, second), probability))
    )


def _site_probabilities(
    evidence: SiteEvidence, hypotheses: _Hypotheses, rows: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Under each hypothesis a row stands for its own isomer if that is there, else for one not its partner's."""
    by_peak = np.searchsorted(hypotheses.peak, np.arange(len(evidence.counts) + 1))
    starts, index = ragged.select(by_peak, evidence.peak[rows])
    row, first, second = ragged.owners(starts), hypotheses.first[index], hypotheses.second[index]
    takes_second = (first != rows[row]) & ((second == rows[row]) | (first == other[row]))
    residue_starts = ragged.starts_of(evidence.isomers.lengths[rows])
    return spread_over_sites(
        evidence.isomers,
        np.where(takes_second, second, first),
        hypotheses.probability[index],
        row,
        residue_starts,
    )


def spread_over_sites(
    isomers: Peptides,
    chosen: np.ndarray,
    probability: np.ndarray,
    row: np.ndarray,
    residue_starts: np.ndarray,
) -> np.ndarray:
    """Add each chosen isomer's probability to the residues of its `row` on which it has a phosphate."""
    carried = np.flatnonzero(isomers.modifications == PHOSPHO)
    starts, index = ragged.select(np.searchsorted(carried, isomers.starts), chosen)
    owner = ragged.owners(starts)
    residues = residue_starts[row[owner]] + carried[index] - isomers.starts[chosen[owner]]
    return np.minimum(np.bincount(residues, probability[owner], residue_starts[-1]), 1.0)

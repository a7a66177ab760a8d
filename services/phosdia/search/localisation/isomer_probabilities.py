"""From the evidence at each peak to the probabilities of its isomers, alone or two together.

Bayes' rule over these hypotheses, of a peak with n isomers of which the *leader* has the highest log odds s:

    isomer i alone:              weight = exp(s_i)
    the leader with isomer j:    weight = exp(s_leader + a_j) MIXTURE_PRIOR_ODDS / (n - 1)

a_j is the evidence of the ions that j has and the leader lacks. An isomer's *confidence* is the probability of
all hypotheses that hold it.
"""

from dataclasses import dataclass

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import H3PO4_LOSS, NO_LOSS
from phosdia.chemistry.peptides import Peptides
from phosdia.fdr import best_of_each
from phosdia.search.localisation import tunables
from phosdia.search.localisation.site_evidence import SiteEvidence

_NO_SIGNAL = 1e-6  # added to both isomers' signal, so that two without any have half each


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
    isomer = np.arange(len(peak))
    is_mixture = hypotheses.first != hypotheses.second
    as_first = np.bincount(hypotheses.first, hypotheses.probability, len(peak))
    as_second = np.bincount(hypotheses.second, hypotheses.probability * is_mixture, len(peak))
    confidence = as_first + as_second
    rank = np.empty(len(peak), int)  # within its peak; 0 for the most confident
    rank[np.lexsort((-confidence, peak))] = isomer - np.searchsorted(peak, peak)

    seconds = np.flatnonzero((rank == 1) & (confidence >= tunables.SECOND_ISOMER_CONFIDENCE))
    firsts = np.flatnonzero(rank == 0)[peak[seconds]]
    partner = isomer.copy()
    partner[firsts], partner[seconds] = seconds, firsts
    is_called = (rank == 0) | (partner != isomer)
    # A peak of two isomers is not pooled, so it needs no alternatives.
    is_alternative = (
        (rank < tunables.LISTED_ISOMERS)
        & (confidence >= tunables.LEAST_LISTED_PROBABILITY)
        & ~np.isin(peak, peak[seconds])
    )
    rows = np.flatnonzero(is_called | is_alternative)
    partner = partner[rows]

    return Localisation(
        peak=peak[rows],
        isomers=evidence.isomers.take(rows),
        is_called=is_called[rows],
        confidence=np.minimum(confidence[rows], 1.0),
        site_probabilities=_site_probabilities(evidence, hypotheses, rows, partner),
        partner=np.searchsorted(rows, partner),
        share=np.where(rows == partner, 1.0, _shares(evidence, rows, partner)),
    )


def _shares(evidence: SiteEvidence, isomers: np.ndarray, others: np.ndarray) -> np.ndarray:
    """share = own / (own + the other's), each the summed height of the likely ions that only that isomer has.

    These ions come from the same bonds, so they form about alike. Losses of water do not count.
    """
    signal = evidence.heights * (evidence.ion_odds > 0) * (evidence.ions.loss <= H3PO4_LOSS)
    own = evidence.total_unshared(signal, isomers, others)
    theirs = evidence.total_unshared(signal, others, isomers)
    return (own + _NO_SIGNAL) / (own + theirs + 2 * _NO_SIGNAL)


def _posterior(evidence: SiteEvidence) -> _Hypotheses:
    peak, log_odds = evidence.peak, evidence.log_odds
    alone, leaders = np.arange(len(peak)), best_of_each(peak, log_odds)
    weighed_isomers = np.bincount(peak)

    # Only learned odds know how often a peptide's other ions, such as internal ones, pass for a second isomer's.
    second = np.flatnonzero((alone != leaders[peak]) & evidence.is_learned)
    second = second[_shares(evidence, second, leaders[peak[second]]) >= tunables.LEAST_SECOND_SHARE]
    first = leaders[peak[second]]
    added = (
        evidence.total_unshared(_odds_for_a_second(evidence, leaders), second, first) / tunables.TEMPERATURE
    )
    log_prior = np.log(tunables.MIXTURE_PRIOR_ODDS / (weighed_isomers[peak[second]] - 1))

    owner = np.append(peak, peak[second])
    log_weights = np.append(log_odds, log_odds[first] + added + log_prior)
    weights = np.exp(log_weights - log_weights[best_of_each(owner, log_weights)][owner])
    # Where only a sample of the isomers was weighed, the others are taken to fit as well as those.
    probability = weights / np.bincount(owner, weights)[owner] * (weighed_isomers / evidence.counts)[owner]
    order = np.argsort(owner, kind="stable")
    return _Hypotheses(
        peak=owner[order],
        first=np.append(alone, first)[order],
        second=np.append(alone, second)[order],
        probability=probability[order],
    )


def _odds_for_a_second(evidence: SiteEvidence, leaders: np.ndarray) -> np.ndarray:
    """What each ion says for an isomer that elutes with its peak's leader.

    That needs evidence of its own: not the leader's ions read another way, and not losses, which the leader's
    losses of water and ammonia mimic. Any ion's absence speaks against it.
    """
    log_odds = evidence.ion_odds
    counted = np.where(log_odds < 0, tunables.ABSENCE_WEIGHT * log_odds, 0).astype(float)
    intact = np.flatnonzero((log_odds > 0) & (evidence.ions.loss == NO_LOSS))
    own = intact[~evidence.explained_by(leaders, intact)]
    counted[own] = np.minimum(log_odds[own], tunables.MOST_FROM_ONE_ION)
    return counted


def _site_probabilities(
    evidence: SiteEvidence, hypotheses: _Hypotheses, rows: np.ndarray, partner: np.ndarray
) -> np.ndarray:
    """A residue's probability is the sum over the hypotheses whose isomer is modified there.

    Of a mixture's two isomers, a row takes itself if it is there, or else the one that is not its partner.
    """
    by_peak = np.searchsorted(hypotheses.peak, np.arange(len(evidence.counts) + 1))
    starts, index = ragged.select(by_peak, evidence.peak[rows])
    row, first, second = ragged.owners(starts), hypotheses.first[index], hypotheses.second[index]
    takes_second = (first != rows[row]) & ((second == rows[row]) | (first == partner[row]))
    residue_starts = ragged.starts_of(evidence.isomers.lengths[rows])
    return spread_over_sites(
        evidence.isomers,
        chosen=np.where(takes_second, second, first),
        probability=hypotheses.probability[index],
        row=row,
        residue_starts=residue_starts,
    )


def spread_over_sites(
    isomers: Peptides,
    *,
    chosen: np.ndarray,
    probability: np.ndarray,
    row: np.ndarray,
    residue_starts: np.ndarray,
) -> np.ndarray:
    """Add each chosen isomer's probability to the residues of its `row` on which it is modified."""
    carried = np.flatnonzero(isomers.modified_sites())
    starts, index = ragged.select(np.searchsorted(carried, isomers.starts), chosen)
    owner = ragged.owners(starts)
    residues = residue_starts[row[owner]] + carried[index] - isomers.starts[chosen[owner]]
    return np.minimum(np.bincount(residues, probability[owner], residue_starts[-1]), 1.0)

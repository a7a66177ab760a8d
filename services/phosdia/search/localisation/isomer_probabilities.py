"""From the evidence at each peak to its *analytes*, one or two, and the probabilities of each one's isomers.

Bayes' rule over the hypotheses that the peak holds one isomer, with the weight exp(its log odds), or one of the
`isomer_pairs`. A peak has two analytes if its pairs are together likely, and they are then called as the likeliest
pair. A called isomer's *confidence* is the probability of all hypotheses that hold it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phosdia import ragged
from phosdia.chemistry.peptides import Peptides
from phosdia.fdr import best_of_each
from phosdia.search.localisation import tunables
from phosdia.search.localisation.isomer_pairs import Pairs
from phosdia.search.localisation.site_evidence import SiteEvidence
from phosdia.search.localisation.site_priors import log_shares

NO_PAIRS = Pairs(*np.zeros((2, 0), int), *np.zeros((4, 0)))
ANALYTES_A_PEAK = 2


@dataclass(frozen=True)
class Localisation:
    """A row for each of an analyte's likeliest isomers, of which one is called."""

    peak: np.ndarray  # sorted
    is_second: np.ndarray  # of its peak's two analytes; its rows follow the first's
    isomers: Peptides
    is_called: np.ndarray
    confidence: np.ndarray  # the probability that the analyte is this isomer
    site_probabilities: np.ndarray  # residue for residue with `isomers`
    partner: np.ndarray  # the called row of the peak's other analyte, or the row itself
    share: np.ndarray  # the analyte's part of the peak's signal
    offset: np.ndarray  # how many peak widths after the peak's apex it elutes


class _Hypotheses(NamedTuple):
    """The isomers `first` and `second` make up the peak; for a pure peak they are the same."""

    peak: np.ndarray  # sorted
    first: np.ndarray
    second: np.ndarray
    probability: np.ndarray


class _Analytes(NamedTuple):
    """In order of peak."""

    isomer: np.ndarray  # the called one
    partner: np.ndarray  # the peak's other analyte, or itself
    is_second: np.ndarray
    share: np.ndarray
    offset: np.ndarray


def localise(evidence: SiteEvidence, pairs: Pairs = NO_PAIRS) -> Localisation:
    alone = np.arange(len(evidence.peak))
    first, second = np.append(alone, pairs.first), np.append(alone, pairs.second)
    peak = evidence.peak[first]
    probability = np.exp(log_shares(np.append(evidence.log_odds, pairs.log_odds), peak))
    # Where only a sample of the isomers was weighed, the others are taken to fit as well as those.
    probability *= (np.bincount(evidence.peak) / evidence.counts)[peak]
    analytes = _call(evidence, pairs, of_alone=probability[: len(alone)], of_pairs=probability[len(alone) :])
    order = np.argsort(peak, kind="stable")
    hypotheses = _Hypotheses(peak[order], first[order], second[order], probability[order])
    analyte, isomer, confidence = _isomers_of(analytes, hypotheses, evidence)

    is_called = isomer == analytes.isomer[analyte]
    rank = np.empty(len(isomer), int)  # within its analyte; 0 for the called one
    rank[np.lexsort((-confidence, ~is_called, analyte))] = np.arange(len(rank)) - np.searchsorted(
        analyte, analyte
    )
    is_alternative = (rank < tunables.LISTED_ISOMERS) & (confidence >= tunables.LEAST_LISTED_PROBABILITY)
    rows = np.flatnonzero(is_called | is_alternative)

    residue_starts = ragged.starts_of(evidence.isomers.lengths[analytes.isomer])
    by_site = spread_over_sites(
        evidence.isomers, chosen=isomer, probability=confidence, row=analyte, residue_starts=residue_starts
    )
    analyte, called_rows = analyte[rows], np.flatnonzero(is_called[rows])
    partner = analytes.partner[analyte]
    return Localisation(
        peak=evidence.peak[isomer[rows]],
        is_second=analytes.is_second[analyte],
        isomers=evidence.isomers.take(isomer[rows]),
        is_called=is_called[rows],
        confidence=np.minimum(confidence[rows], 1.0),
        site_probabilities=by_site[ragged.select(residue_starts, analyte)[1]],
        partner=np.where(partner == analyte, np.arange(len(rows)), called_rows[partner]),
        share=analytes.share[analyte],
        offset=analytes.offset[analyte],
    )


def _call(evidence: SiteEvidence, pairs: Pairs, *, of_alone: np.ndarray, of_pairs: np.ndarray) -> _Analytes:
    """From the probabilities of the isomers alone and of the pairs."""
    peak, isomers = evidence.peak, len(evidence.peak)
    present = (
        of_alone + np.bincount(pairs.first, of_pairs, isomers) + np.bincount(pairs.second, of_pairs, isomers)
    )
    best = best_of_each(peak[pairs.first], of_pairs)
    is_mixed = (
        np.bincount(peak[pairs.first], of_pairs, len(evidence.counts)) >= tunables.LEAST_PAIR_PROBABILITY
    )
    best = best[is_mixed[peak[pairs.first[best]]]]

    starts = ragged.starts_of(1 + is_mixed)
    count, firsts = starts[-1], starts[:-1][is_mixed]
    analytes = _Analytes(
        isomer=np.repeat(best_of_each(peak, present), 1 + is_mixed),
        partner=np.arange(count),
        is_second=ragged.positions(starts) > 0,
        share=np.ones(count),
        offset=np.zeros(count),
    )
    analytes.isomer[firsts], analytes.isomer[firsts + 1] = pairs.first[best], pairs.second[best]
    analytes.partner[firsts], analytes.partner[firsts + 1] = firsts + 1, firsts
    analytes.share[firsts], analytes.share[firsts + 1] = 1 - pairs.share[best], pairs.share[best]
    analytes.offset[firsts], analytes.offset[firsts + 1] = pairs.first_offset[best], pairs.second_offset[best]
    return analytes


def _isomers_of(
    analytes: _Analytes, hypotheses: _Hypotheses, evidence: SiteEvidence
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each analyte with each isomer of its peak, and the probability that it is that isomer.

    Of a pair, an analyte takes its called isomer if that is there, else the one that is not its partner's, and else the
    one in its own place. So a second analyte that is not really there is the first's isomer.
    """
    by_peak = np.searchsorted(hypotheses.peak, np.arange(len(evidence.counts) + 1))
    starts, index = ragged.select(by_peak, evidence.peak[analytes.isomer])
    analyte, first, second = ragged.owners(starts), hypotheses.first[index], hypotheses.second[index]
    own, partners = analytes.isomer[analyte], analytes.isomer[analytes.partner[analyte]]
    chosen = np.select(
        [
            (first == own) | (second == own),
            first == partners,
            second == partners,
            analytes.is_second[analyte],
        ],
        [own, second, first, second],
        first,
    )
    keys, key = np.unique(analyte.astype(np.int64) * len(evidence.peak) + chosen, return_inverse=True)
    return *np.divmod(keys, max(len(evidence.peak), 1)), np.bincount(key, hypotheses.probability[index])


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

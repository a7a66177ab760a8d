"""When identifications at one apex share fragments, the weaker must stand on its unshared ones."""

from typing import NamedTuple

import numpy as np

from phosdia.chemistry.fragments import H3PO4_LOSS, LOSS_MASS
from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES, PROTON, WATER
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, Backbones
from phosdia.search.extraction.claims import UNCLAIMED, claim, unclaimed_share
from phosdia.search.extraction.evidence import (
    MAX_SCANS,
    Elution,
    bell_at,
    cap,
    fit_trace,
    log_odds_at_own_height,
)
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.extraction.lanes import TRACE_ROWS, Lane, extract, gated
from phosdia.search.identification.candidates import Candidates

_PHOSPHORIC_ACID = LOSS_MASS[H3PO4_LOSS]
# An ion is claimed only if its trace has this cosine to the claimant's bell.
_COELUTING = 0.6
# A precursor also shows in a window that begins up to this many isotope steps above it.
_SPILLING_ISOTOPES = 2.5
# An ion claims itself and its next two isotopes.
_CLAIMED_ISOTOPES = 3
# Contested m/z are marked in steps of 0.02, up to 2,000. All higher ones share the last step.
_STEPS_AN_MZ, _MZ_STEPS = 50, 100_000


class _Peaks(NamedTuple):
    backbone: np.ndarray
    row: np.ndarray
    rt_s: np.ndarray
    mobility: np.ndarray
    rank: np.ndarray  # a higher one's claims count against a lower one


def unshared_evidence(
    run: IndexedRun, backbones: Backbones, candidates: Candidates, claimants: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log odds of each candidate's library fragments without what better `claimants` explain, and with it."""
    lanes = candidates.peaks.lane.to_numpy()
    columns = {
        name: candidates.peaks[name].to_numpy(copy=True) for name in ("backbone", "row", "rt_s", "mobility")
    }
    peaks = _Peaks(**columns, rank=candidates.explained())
    claimed_by = peaks.backbone[claimants]
    heaviest_mz = backbones.mz[claimed_by] + _SPILLING_ISOTOPES * ISOTOPE_STEP / backbones.charge[claimed_by]

    def weigh(lane: int, part: slice) -> np.ndarray:
        shares = run.shared_scans(lane)[lanes[claimants]]
        spills = (lanes[claimants] == run.neighbours[lane].below) & (heaviest_mz > run.ranges[lane].lower_mz)
        shares[spills] = 1.0
        own = claimants[shares > 0]
        claiming, weighed = (_Peaks(*(values[rows] for values in peaks)) for rows in (own, part))
        claims = _claim_centroids(run.lanes[lane], backbones, claiming, shares[shares > 0], weighed)
        return _weigh_unclaimed(run.lanes[lane], claims, backbones, weighed)

    unshared, whole = np.concatenate(run.by_lane(lanes, weigh, size=max(len(lanes), 1))).T
    return unshared, whole


@kernel
def _claim_centroids(
    whole_lane: Lane, backbones: Backbones, peaks: _Peaks, scan_shares: np.ndarray, weighed: _Peaks
) -> np.ndarray:
    """By centroid, the highest rank among the peaks that explain it by their listed ions or their ladders.

    A peak of another lane shows only in the share of this lane's scans that the two have in common.
    Only the ions that a weaker one of the `weighed` peaks lists too are looked at, since no other claim matters.
    """
    claims = np.empty(len(whole_lane.keys), np.float32)
    for centroid in range(len(claims)):
        claims[centroid] = UNCLAIMED
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    contested, spans = np.empty(_MZ_STEPS, np.int32), np.empty((len(weighed.row), 2), np.int64)
    for step in range(_MZ_STEPS):
        contested[step] = -1
    for other, rt_s in enumerate(weighed.rt_s):
        elution = bell_at(whole_lane, rt_s, 1.0, profile)
        spans[other, 0], spans[other, 1] = elution.first, elution.first + elution.scans
    for number, row in enumerate(peaks.row):
        lane = gated(whole_lane, peaks.mobility[number])
        elution = bell_at(lane, peaks.rt_s[number], 1.0, profile)
        claimant = _Claimant(number, elution, peaks.rank[number], scan_shares[number], contested, trace)
        if not _mark_contested(lane, backbones, claimant, weighed, spans):
            continue
        tallest = 0.0
        for fragment in range(backbones.fragment_starts[row], backbones.fragment_starts[row + 1]):
            mz, charge = backbones.fragment_mz[fragment], backbones.fragment_charge[fragment]
            tallest = max(tallest, _claim_ion(lane, claims, claimant, mz, charge, np.inf))
        masses = backbones.residue_mass[backbones.residue_starts[row] : backbones.residue_starts[row + 1]]
        whole, prefix = WATER, 0.0
        for mass in masses:
            whole += mass
        for bond in range(len(masses) - 1):
            prefix += masses[bond]
            for mass in (prefix, whole - prefix):
                for charge in range(1, min(backbones.charge[peaks.backbone[number]], 2) + 1):
                    for lost in range(1 + (backbones.phosphates[row] > 0)):
                        mz = (mass - lost * _PHOSPHORIC_ACID) / charge + PROTON
                        if _is_contested(claimant, mz, charge):
                            _claim_ion(lane, claims, claimant, mz, charge, tallest)
    return claims


class _Claimant(NamedTuple):
    number: int
    elution: Elution
    rank: float
    scan_share: float
    contested: np.ndarray  # by step of m/z: its `number` where a weaker peak that overlaps it has a fragment
    trace: np.ndarray  # scratch


@leaf_kernel
def _mark_contested(
    lane: Lane, backbones: Backbones, claimant: _Claimant, weighed: _Peaks, spans: np.ndarray
) -> bool:
    """False if no weaker peak overlaps the claimant. `spans` has each weighed peak's first scan and its end."""
    first, stop, is_any = claimant.elution.first, claimant.elution.first + claimant.elution.scans, False
    # Two ions can share a centroid if each is within the tolerance of it.
    reach = 2e-6 * lane.accuracy.tolerance_ppm
    for other, row in enumerate(weighed.row):
        if (spans[other, 0] < stop) & (spans[other, 1] > first) & (weighed.rank[other] < claimant.rank):
            is_any = True
            start = backbones.fragment_starts[row]
            for mz in backbones.fragment_mz[
                start : min(start + FRAGMENTS_AN_ISOMER, backbones.fragment_starts[row + 1])
            ]:
                for step in range(_step_of(mz * (1 - reach)), _step_of(mz * (1 + reach)) + 1):
                    claimant.contested[step] = claimant.number
    return is_any


@leaf_kernel
def _is_contested(claimant: _Claimant, mz: float, charge: int) -> bool:
    is_contested = False
    for isotope in range(_CLAIMED_ISOTOPES):
        is_contested |= claimant.contested[_step_of(mz + isotope * ISOTOPE_STEP / charge)] == claimant.number
    return is_contested


@leaf_kernel
def _step_of(mz: float) -> int:
    return min(max(int(mz * _STEPS_AN_MZ), 0), _MZ_STEPS - 1)


@leaf_kernel
def _claim_ion(
    lane: Lane, claims: np.ndarray, claimant: _Claimant, mz: float, charge: int, ceiling: float
) -> float:
    """Claim an ion that co-elutes, and two isotopes, as far as its height, at most `ceiling`, accounts for them."""
    elution = claimant.elution
    if extract(lane, mz, elution.first, elution.scans, claimant.trace) < 0:
        return 0.0
    height, cosine, _ = fit_trace(claimant.trace, elution)
    if cosine < _COELUTING * claimant.scan_share**0.5:
        return 0.0
    height /= claimant.scan_share
    expected = min(height, ceiling)
    for isotope in range(_CLAIMED_ISOTOPES):
        claim(
            lane, claims, elution, mz + isotope * ISOTOPE_STEP / charge, expected, isotope == 0, claimant.rank
        )
        expected *= mz * charge / MASS_OF_EQUAL_ISOTOPES / (isotope + 1)
    return height


@kernel
def _weigh_unclaimed(whole_lane: Lane, claims: np.ndarray, backbones: Backbones, peaks: _Peaks) -> np.ndarray:
    evidence = np.zeros((len(peaks.row), 2), np.float32)
    trace, profile = np.zeros((TRACE_ROWS, MAX_SCANS), np.float32), np.zeros(MAX_SCANS, np.float32)
    for number, row in enumerate(peaks.row):
        lane = gated(whole_lane, peaks.mobility[number])
        elution, first = bell_at(lane, peaks.rt_s[number], 1.0, profile), backbones.fragment_starts[row]
        for fragment in range(first, min(first + FRAGMENTS_AN_ISOMER, backbones.fragment_starts[row + 1])):
            mz = backbones.fragment_mz[fragment]
            chance = extract(lane, mz, elution.first, elution.scans, trace)
            if chance > 0:
                odds = cap(log_odds_at_own_height(lane, trace, chance, elution, fit_trace(trace, elution)[0]))
                evidence[number, 0] += odds * unclaimed_share(
                    lane, claims, elution, mz, trace, peaks.rank[number]
                )
                evidence[number, 1] += odds
    return evidence

"""What both networks' pictures of a peak are drawn with.

A trace's points are spread by the peak's width and not by scans, so that all instruments look alike.
"""

from typing import NamedTuple

import numpy as np

from phosdia.chemistry.fragments import H3PO4_LOSS, LOSS_MASS
from phosdia.chemistry.masses import PHOSPHATE, PROTON, RESIDUE_MASS, WATER
from phosdia.kernels import kernel, leaf_kernel
from phosdia.search.extraction.evidence import Elution
from phosdia.search.extraction.lanes import SIGNAL, Lane

# Scans are read this much wider than a peak usually is, to reach the outer points.
WIDER = 1.3
# Enough for both series of 60 residues, at two charges, with and without H3PO4.
MOST_IONS = 480
_PHOSPHORIC_ACID = LOSS_MASS[H3PO4_LOSS]
_PHOSPHOSERINE, _PHOSPHOTHREONINE = RESIDUE_MASS[[ord("S"), ord("T")]] + PHOSPHATE


class Place(NamedTuple):
    """Where traces are read, the times of their points, and room for one `trace`."""

    lane: Lane
    elution: Elution
    first_s: float
    step_s: float
    trace: np.ndarray


class Ladder(NamedTuple):
    mz: np.ndarray
    charge: np.ndarray
    span: np.ndarray  # the residues that each ion holds: positive from the N-terminus, else negative
    has_loss: np.ndarray


@kernel
def ladder_of(masses: np.ndarray, precursor_charge: int) -> Ladder:
    """All b and y ions of these residues, with and without H3PO4. Above charge 2, doubly charged ones too."""
    mz, kinds, count = np.empty(MOST_IONS), np.empty((3, MOST_IONS), np.int64), 0
    is_labile = (np.abs(masses - _PHOSPHOSERINE) < 1e-3) | (np.abs(masses - _PHOSPHOTHREONINE) < 1e-3)
    whole, labile, prefix, before = masses.sum() + WATER, is_labile.sum(), 0.0, 0
    for cut in range(1, len(masses)):
        prefix, before = prefix + masses[cut - 1], before + is_labile[cut - 1]
        for mass, held, span in ((prefix, before, cut), (whole - prefix, labile - before, cut - len(masses))):
            for charge in range(1, 3 if precursor_charge > 2 else 2):
                for lost in range(1 + (held > 0)):
                    if count < MOST_IONS:
                        mz[count] = (mass - lost * _PHOSPHORIC_ACID) / charge + PROTON
                        kinds[0, count], kinds[1, count], kinds[2, count] = charge, span, lost
                        count += 1
    return Ladder(mz[:count], kinds[0, :count], kinds[1, :count], kinds[2, :count])


@leaf_kernel
def interpolate(place: Place, points: np.ndarray) -> None:
    """Fill `points` from the SIGNAL of the place's trace. With a single scan they are left as they are."""
    trace, elution, times = place.trace, place.elution, place.lane.rt_s
    scan = 0
    for point in range(len(points) if elution.scans > 1 else 0):
        rt_s = place.first_s + point * place.step_s
        while scan < elution.scans - 2 and times[elution.first + scan + 1] < rt_s:
            scan += 1
        before, after = times[elution.first + scan], times[elution.first + scan + 1]
        share = min(max((rt_s - before) / max(after - before, 1e-6), 0.0), 1.0)
        points[point] = (1 - share) * trace[SIGNAL, scan] + share * trace[SIGNAL, scan + 1]

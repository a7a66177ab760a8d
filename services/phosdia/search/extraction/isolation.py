"""Which of a precursor's isotopes a window lets through, and what that makes of its fragments' isotopes.

A molecule of mass M has a Poisson number of extra neutrons, with mean M / 1850. So a fragment's number i, with
mean f, and its complement's number j, with mean c, are independent, and the precursor had i + j. If the window
passes a share t(k) of the precursors with k, the fragment's isotope i has the height

    f^i / i!  x  sum over j of  Poisson(j; c) t(i + j)

against the monoisotopic height that an endless window would give, which is what libraries list. This is the
conditional isotope distribution of Goldfarb et al. 2018 (ACS Omega 3:11383), which Pioneer also uses.
"""

import math
from typing import NamedTuple

from phosdia.chemistry.masses import ISOTOPE_STEP, MASS_OF_EQUAL_ISOTOPES
from phosdia.kernels import leaf_kernel
from phosdia.search.extraction.evidence import Elution
from phosdia.search.extraction.lanes import Lane

# A quadrupole's edge is taken as a logistic curve of this scale, so that transmission goes from 10% to 90% within
# 0.44 m/z. It is a judgement, not a fit: it matters only for an isotope that lies that close to an edge.
_EDGE_MZ = 0.1


class Isolation(NamedTuple):
    """The precursor's mass, and t(0) to t(5). Under 1% of a precursor of 3,000 Da is heavier than that."""

    mass: float
    passed: tuple[float, float, float, float, float, float]


@leaf_kernel
def isolation_in(lane: Lane, elution: Elution, mz: float, charge: int) -> Isolation:
    """The mean of two scans at the apex, since staggered windows take turns."""
    scan, step = elution.first + elution.scans // 2, ISOTOPE_STEP / charge
    passed = (
        _passed(lane, scan, mz),
        _passed(lane, scan, mz + step),
        _passed(lane, scan, mz + 2 * step),
        _passed(lane, scan, mz + 3 * step),
        _passed(lane, scan, mz + 4 * step),
        _passed(lane, scan, mz + 5 * step),
    )
    return Isolation(mz * charge, passed)


@leaf_kernel
def _passed(lane: Lane, scan: int, mz: float) -> float:
    total = 0.0
    for at in range(scan - 1, scan + 1):
        inside_mz = min(mz - lane.lower_mz[max(at, 0)], lane.upper_mz[max(at, 0)] - mz)
        is_clear = abs(inside_mz) > 8 * _EDGE_MZ
        total += (inside_mz > 0) if is_clear else 1 / (1 + math.exp(-inside_mz / _EDGE_MZ))
    return total / 2


@leaf_kernel
def isotope_heights(isolation: Isolation, fragment_mass: float) -> tuple[float, float]:
    """The heights of a fragment's monoisotopic ion and of the next isotope, by the formula above."""
    own = fragment_mass / MASS_OF_EQUAL_ISOTOPES
    complement = max(isolation.mass - fragment_mass, 0.0) / MASS_OF_EQUAL_ISOTOPES
    term, terms, mono, heavy = 1.0, 0.0, 0.0, 0.0
    for neutrons in range(5):
        mono, heavy = mono + term * isolation.passed[neutrons], heavy + term * isolation.passed[neutrons + 1]
        terms += term
        term *= complement / (neutrons + 1)
    return mono / terms, own * heavy / terms


@leaf_kernel
def heavy_ratio(isolation: Isolation, fragment_mass: float) -> float:
    """The height of a fragment's next isotope over that of its monoisotopic ion."""
    mono, heavy = isotope_heights(isolation, fragment_mass)
    return heavy / (mono + 1e-3)

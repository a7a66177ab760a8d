"""Check what a library says about its fragments against their m/z, and correct it."""

from dataclasses import replace
from itertools import product

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import (
    LOSS_MASS,
    PHOSPHATES_LOST,
    SERIES_OFFSET,
    B,
    Fragments,
    Ladders,
    Y,
    phosphates_held,
)
from phosdia.chemistry.masses import PROTON
from phosdia.chemistry.peptides import Peptides

_TOLERANCE_MZ, _TOLERANCE_PPM = 0.006, 20
_MEASURED_TOLERANCE_MZ = 0.05


def annotate(peptides: Peptides, charges: np.ndarray, stated: Fragments) -> tuple[Fragments, np.ndarray]:
    """The fragments with true annotations and exact m/z, and which of them could be explained at all.

    The stated annotation is tried first, then the stated ion with another loss, then every b and y ion.
    No ion is found to have lost a phosphate that it does not hold.
    """
    ladders, rows = Ladders(peptides), ragged.owners(stated.starts)
    longest = (peptides.lengths - 1).astype(np.uint8)[rows]
    ions = replace(
        stated,
        series=stated.series.copy(),
        ordinal=np.clip(stated.ordinal, 1, longest),
        charge=np.maximum(stated.charge, 1),
        loss=stated.loss.copy(),
    )
    mz = ladders.mz_of(ions)
    explained = _fits(mz, stated.mz)

    def attempt(open_: np.ndarray, *kind: np.ndarray | int) -> np.ndarray:
        series, ordinal, charge, loss = np.broadcast_arrays(*kind)
        exact = ladders.mz(rows[open_], series, ordinal, charge, loss)
        fits = _fits(exact, stated.mz[open_]) & (charge <= charges[rows[open_]])
        if len(lossy := np.flatnonzero(fits & (PHOSPHATES_LOST[loss] > 0))):
            own = peptides.take(rows[open_[lossy]])
            held = phosphates_held(own, np.arange(len(own)), series[lossy], ordinal[lossy])
            fits[lossy] = held >= PHOSPHATES_LOST[loss[lossy]]
        targets = (mz, ions.series, ions.ordinal, ions.charge, ions.loss)
        for target, values in zip(targets, (exact, series, ordinal, charge, loss)):
            target[open_[fits]] = values[fits]
        explained[open_[fits]] = True
        return open_[~fits]

    open_ = np.flatnonzero(~explained)
    for loss in range(len(LOSS_MASS)):
        open_ = attempt(open_, ions.series[open_], ions.ordinal[open_], ions.charge[open_], loss)
    for loss, charge, series in product(range(len(LOSS_MASS)), (1, 2, 3, 4), (Y, B)):
        mass = (stated.mz[open_].astype(float) - PROTON) * charge - SERIES_OFFSET[series] + LOSS_MASS[loss]
        open_ = attempt(open_, series, ladders.nearest_ordinal(rows[open_], series, mass), charge, loss)
    # Some libraries give the measured m/z.
    explained[open_[np.abs(mz[open_] - stated.mz[open_]) <= _MEASURED_TOLERANCE_MZ]] = True
    return replace(ions, mz=mz), explained


def _fits(exact: np.ndarray, stated: np.ndarray) -> np.ndarray:
    return np.abs(exact - stated) <= np.maximum(_TOLERANCE_MZ, stated * (_TOLERANCE_PPM * 1e-6))

"""The evidence that a peak's oxygen is on another methionine than its library entry says.

Such a relative has the entry's mass and most of its ions, and a library often lists only one of the two forms. Its
precursor is there too, so only the ions between the two methionines can decide.
"""

import itertools

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fragments import H3PO4_LOSS, LOSS_MASS
from phosdia.chemistry.masses import ELEMENTS, PROTON, RESIDUE_MASS, WATER
from phosdia.search.extraction.backbones import Backbones
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.extraction.evidence import cap
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.extraction.measurement import BELLS, IonQueries, measure_ions
from phosdia.search.identification import tunables

_METHIONINE, _OXYGEN = RESIDUE_MASS[ord("M")], ELEMENTS["O"]
_SAME_MASS = 1e-3


def moved_oxygen_evidence(run: IndexedRun, backbones: Backbones, peaks: pd.DataFrame) -> np.ndarray:
    """What the b and y ions gain by the best move of an oxygen, in log odds. Minus infinity where none can move."""
    starts, residues = ragged.select(backbones.residue_starts, peaks.row.to_numpy())
    masses = backbones.residue_mass[residues]

    def places_of(mass: float) -> pd.DataFrame:
        places = np.flatnonzero(np.abs(masses - mass) < _SAME_MASS)
        return pd.DataFrame({"peak": np.searchsorted(starts, places, "right") - 1, "place": places})

    moves = places_of(_METHIONINE + _OXYGEN).merge(places_of(_METHIONINE), on="peak", suffixes=("", "_free"))
    peak, source, target = (moves[name].to_numpy() for name in ("peak", "place", "place_free"))
    bond_starts = ragged.starts_of(np.abs(target - source))
    move = ragged.owners(bond_starts)
    # Each bond between the two is named by the residue after it.
    after = np.minimum(source, target)[move] + ragged.positions(bond_starts) + 1
    summed = np.append(0.0, np.cumsum(masses))
    b_mass, y_mass = (
        summed[after] - summed[starts[peak]][move],
        summed[starts[peak + 1]][move] - summed[after] + WATER,
    )
    to_b = np.sign(source - target)[move] * _OXYGEN
    row, backbone = (peaks[name].to_numpy()[peak] for name in ("row", "backbone"))

    def log_odds(mass: np.ndarray, charge: int) -> np.ndarray:
        ions = IonQueries(
            rt_s=peaks.rt_s.to_numpy()[peak],
            mobility=peaks.mobility.to_numpy()[peak],
            precursor_mz=backbones.mz[backbone],
            precursor_charge=backbones.charge[backbone],
            starts=bond_starts,
            mz=mass / charge + PROTON,
            charge=np.full(len(mass), charge, np.uint8),
        )
        return ragged.sums(_capped_log_odds(run, peaks.lane.to_numpy()[peak], ions), bond_starts)

    gain = np.zeros(len(peak))
    for charge, lost in itertools.product((1, 2), (0.0, LOSS_MASS[H3PO4_LOSS])):
        is_possible = (backbones.phosphates[row] > 0) | (lost == 0)
        for listed, moved in ((b_mass, b_mass + to_b), (y_mass, y_mass - to_b)):
            gain += is_possible * (log_odds(moved - lost, charge) - log_odds(listed - lost, charge))
    evidence = np.full(len(peaks), -np.inf)
    np.maximum.at(evidence, peak, tunables.MOVED_OXYGEN_WEIGHT * gain)
    return evidence


def _capped_log_odds(run: IndexedRun, lanes: np.ndarray, ions: IonQueries) -> np.ndarray:
    parts = run.by_lane(lanes, lambda lane, part: measure_ions(run.lanes[lane], ions.of_peaks(part), BELLS))
    return cap.py_func(np.maximum(np.concatenate(parts)[:, M.log_odds], 0))  # type: ignore[attr-defined]

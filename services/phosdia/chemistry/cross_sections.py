"""Between an ion's collision cross section (CCS, in square angstroms) and its 1/K0 (in V s/cm2).

The Mason-Schamp equation, for an ion of charge z whose reduced mass with the drift gas is mu:

    CCS = 3 z e / (16 N0) x sqrt(2 pi / (mu k T)) x 1/K0

N0 is the number density of a gas at 273.15 K and 1 atm. The gas is nitrogen at 305 K, as is the custom for a timsTOF.
"""

import numpy as np

_GAS_MASS_DA, _TEMPERATURE_K = 28.013, 305.0
_CONSTANT = 18509.86  # 3 e sqrt(2 pi / k) / (16 N0), in the units above and with mu in Da


def ccs_of(mobility: np.ndarray, mz: np.ndarray, charges: np.ndarray) -> np.ndarray:
    return mobility * _ccs_at_unit_mobility(mz, charges)


def mobility_of(ccs: np.ndarray, mz: np.ndarray, charges: np.ndarray) -> np.ndarray:
    return ccs / _ccs_at_unit_mobility(mz, charges)


def _ccs_at_unit_mobility(mz: np.ndarray, charges: np.ndarray) -> np.ndarray:
    mass = mz * charges
    reduced_mass = mass * _GAS_MASS_DA / (mass + _GAS_MASS_DA)
    return _CONSTANT * charges / np.sqrt(reduced_mass * _TEMPERATURE_K)

"""Monoisotopic masses, in daltons."""

import re

import numpy as np

PROTON = 1.00727646688
ISOTOPE_STEP = 1.00335484
# An average peptide's second isotope is as high as its first at about this mass.
MASS_OF_EQUAL_ISOTOPES = 1850.0

ELEMENTS = {
    "C": 12.0,
    "H": 1.00782503207,
    "N": 14.0030740048,
    "O": 15.99491461956,
    "P": 30.97376163,
    "S": 31.972071,
    "Se": 79.9165213,
    "[2H]": 2.0141017778,
    "[13C]": 13.0033548378,
    "[15N]": 15.0001088982,
}


def composition(formula: str) -> dict[str, int]:
    """Atom counts of a formula such as `H-1N-1O` or `C-6[13C]6`."""
    atoms = re.findall(r"(\[\w+\]|[A-Z][a-z]?)(-?\d+)?", formula)
    return {element: int(count or 1) for element, count in atoms}


def formula_mass(formula: str) -> float:
    return sum(ELEMENTS[element] * count for element, count in composition(formula).items())


WATER = formula_mass("H2O")
PHOSPHATE = formula_mass("HO3P")

RESIDUE_FORMULAS = {
    "A": "C3H5NO", "C": "C3H5NOS", "D": "C4H5NO3", "E": "C5H7NO3", "F": "C9H9NO",
    "G": "C2H3NO", "H": "C6H7N3O", "I": "C6H11NO", "K": "C6H12N2O", "L": "C6H11NO",
    "M": "C5H9NOS", "N": "C4H6N2O2", "P": "C5H7NO", "Q": "C5H8N2O2", "R": "C6H12N4O",
    "S": "C3H5NO2", "T": "C4H7NO2", "V": "C5H9NO", "W": "C11H10N2O", "Y": "C9H9NO2",
    "U": "C3H5NOSe",
}  # fmt: skip
STANDARD_RESIDUES = "ACDEFGHIKLMNPQRSTVWY"

# Indexed by ASCII code; zero for a character that is no residue.
RESIDUE_MASS = np.array([formula_mass(RESIDUE_FORMULAS.get(chr(code), "")) for code in range(256)])


def is_one_of(residues: np.ndarray, letters: str) -> np.ndarray:
    table = np.zeros(256, bool)
    table[list(letters.encode())] = True
    return table[residues]

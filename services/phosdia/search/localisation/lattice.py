"""The ions of all isomers of a backbone, each listed once.

An ion's m/z depends only on its bond and on how many phosphates lie before that bond. Such a pair is a
node, and an isomer is a path with one node at each bond. A bond with a single node is certain; the ions of
the others determine the sites.
"""

from dataclasses import dataclass, replace

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import FROM_C_TERMINUS, PHOSPHATES_LOST, SERIES, Fragments, Ladders
from phosdia.chemistry.isomers import free_sites, phospho_sites
from phosdia.chemistry.masses import PHOSPHATE
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.peptides import Peptides

# A node's kinds of ion: two termini, charges 1 and 2, and no loss, H3PO4 or water. Water loss is here
# because it weighs what H3PO4 loss does with one more phosphate: both nodes then get their due credit.
KIND_SHAPE = (2, 2, 3)
KINDS = 12
_TERMINUS, _CHARGE, _LOSS = np.unravel_index(np.arange(KINDS), KIND_SHAPE)
_SHORTEST_DOUBLY_CHARGED = 4


@dataclass(frozen=True)
class Ions:
    """In order of peak."""

    peak: np.ndarray
    node: np.ndarray
    kind: np.ndarray
    ordinal: np.ndarray
    charge: np.ndarray
    mz: np.ndarray

    def take(self, rows: np.ndarray) -> "Ions":
        return Ions(*(values[rows] for values in vars(self).values()))

    def of_peaks(self, rows: np.ndarray) -> "Ions":
        """With the lattice's peak i known as `rows[i]`."""
        return replace(self, peak=rows[self.peak])


class Lattice:
    """Bonds are numbered like the residues that they follow, so a peptide's last one has no node."""

    def __init__(self, peptides: Peptides, charges: np.ndarray, decoy_sites: str = "") -> None:
        self.peptides, self._charges = peptides, charges
        owner = ragged.owners(peptides.starts)
        self._phosphates = peptides.phosphate_counts()
        is_site = self.is_site = phospho_sites(peptides) | free_sites(peptides, decoy_sites)
        before = _running_counts(is_site, peptides.starts)
        after = ragged.sums(is_site, peptides.starts)[owner] - before
        self._fewest = np.maximum(self._phosphates[owner] - after, 0)
        choices = np.minimum(self._phosphates[owner], before) - self._fewest + 1
        choices[peptides.starts[1:] - 1] = 0
        self._node_starts = ragged.starts_of(choices)
        self.bond = ragged.owners(self._node_starts)
        self.peak = owner[self.bond]
        self.is_certain = choices[self.bond] == 1

    def paths(self, isomers: Peptides, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of each isomer, bond by bond, as starts and values. Isomer i is of `peaks[i]`."""
        _, bonds = ragged.select(self.peptides.starts, peaks)
        carried = _running_counts(isomers.modifications == PHOSPHO, isomers.starts)
        nodes = self._node_starts[bonds] + carried - self._fewest[bonds]
        return isomers.starts - np.arange(len(isomers.starts)), np.delete(nodes, isomers.starts[1:] - 1)

    def ions(self, nodes: np.ndarray, series: str) -> Ions:
        """The possible ions of these nodes; `series` names the N-terminal and the C-terminal one."""
        peak, bond = self.peak[nodes], self.bond[nodes]
        prefix = bond - self.peptides.starts[peak] + 1
        carried = self._fewest[bond] + nodes - self._node_starts[bond]
        ordinal = np.column_stack([prefix, self.peptides.lengths[peak] - prefix]).astype(np.uint8)[
            :, _TERMINUS
        ]
        phosphates = np.column_stack([carried, self._phosphates[peak] - carried]).astype(np.int8)[
            :, _TERMINUS
        ]
        can_be_double = (ordinal >= _SHORTEST_DOUBLY_CHARGED) & (self._charges[peak, None] > 1)
        possible = (phosphates >= PHOSPHATES_LOST[_LOSS]) & (can_be_double | (_CHARGE == 0)) & (ordinal > 1)
        row, kind = np.nonzero(possible)
        charge, ordinal = (_CHARGE[kind] + 1).astype(np.uint8), ordinal[possible]
        letters = np.array([SERIES.index(letter) for letter in series])[_TERMINUS[kind]]
        mz = Ladders(self.peptides.without_phosphates()).mz(peak[row], letters, ordinal, charge, _LOSS[kind])
        mz += phosphates[possible] * PHOSPHATE / charge
        return Ions(peak[row], nodes[row], kind.astype(np.uint8), ordinal, charge, mz.astype(np.float32))

    def expected(self, peaks: np.ndarray, spectra: Fragments) -> np.ndarray:
        """Intensity by node and kind: the mean at its bond over the library's isomers. Spectrum i is of `peaks[i]`.

        All nodes of a bond expect the same. Were each to expect its own isomer's intensities, a missing ion
        would favour whichever isomer was predicted to be fainter, in every run alike.
        """
        spectra = spectra.keep((spectra.charge <= KIND_SHAPE[1]) & (spectra.loss < KIND_SHAPE[2]))
        peak, terminus, starts = (
            peaks[ragged.owners(spectra.starts)],
            FROM_C_TERMINUS[spectra.series],
            self.peptides.starts,
        )
        bond = np.where(terminus, starts[peak + 1] - spectra.ordinal, starts[peak] + spectra.ordinal) - 1
        kind = np.ravel_multi_index((terminus, spectra.charge - 1, spectra.loss), KIND_SHAPE)
        means = np.bincount(
            bond * KINDS + kind, spectra.intensity / np.bincount(peaks)[peak], starts[-1] * KINDS
        )
        return means.astype(np.float32).reshape(-1, KINDS)[self.bond]


def _running_counts(flags: np.ndarray, starts: np.ndarray) -> np.ndarray:
    running = ragged.starts_of(flags)
    return running[1:] - np.repeat(running[starts[:-1]], np.diff(starts))

"""The ions of all isomers of a backbone, each listed once.

An ion's m/z depends only on its bond and on how many phosphates lie before that bond. Such a pair is a
node, and an isomer is a path with one node at each bond. A bond with a single node is certain; the ions of
the others determine the sites.
"""

from dataclasses import dataclass

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import FROM_C_TERMINUS, PHOSPHATES_LOST, SERIES, Fragments, Ladders
from phosdia.chemistry.isomers import phospho_sites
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


class Lattice:
    """Bonds are numbered like the residues that they follow, so a peptide's last one has no node."""

    def __init__(self, peptides: Peptides, charges: np.ndarray) -> None:
        self.peptides, self._charges = peptides, charges
        owner = ragged.owners(peptides.starts)
        self._phosphates = peptides.phosphate_counts()
        is_site = phospho_sites(peptides)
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
        # A library may hold an isomer on a residue that is no site here; it takes the nearest nodes.
        nodes = np.clip(
            self._node_starts[bonds] + carried - self._fewest[bonds],
            self._node_starts[bonds],
            self._node_starts[bonds + 1] - 1,
        )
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

    def expected(self, isomers: Peptides, peaks: np.ndarray, spectra: Fragments) -> np.ndarray:
        """Intensity by node and kind: the mean of the given isomers that pass the node, or else its bond."""
        starts, nodes = self.paths(isomers, peaks)
        spectra = spectra.keep((spectra.charge <= KIND_SHAPE[1]) & (spectra.loss < KIND_SHAPE[2]))
        isomer, terminus = ragged.owners(spectra.starts), FROM_C_TERMINUS[spectra.series]
        node = nodes[
            np.where(terminus, starts[isomer + 1] - spectra.ordinal, starts[isomer] + spectra.ordinal - 1)
        ]
        kind = np.ravel_multi_index((terminus, spectra.charge - 1, spectra.loss), KIND_SHAPE)
        count = len(self.bond)
        totals = np.bincount(node * KINDS + kind, spectra.intensity, count * KINDS).reshape(count, KINDS)
        passing = np.bincount(nodes, minlength=count)
        means = (totals / np.maximum(passing, 1)[:, None]).astype(np.float32)
        lacking = np.flatnonzero(passing == 0)
        sibling_starts, siblings = ragged.select(self._node_starts, self.bond[lacking])
        if len(lacking):
            means[lacking] = np.maximum.reduceat(means[siblings], sibling_starts[:-1])
        return means


def _running_counts(flags: np.ndarray, starts: np.ndarray) -> np.ndarray:
    running = ragged.starts_of(flags)
    return running[1:] - np.repeat(running[starts[:-1]], np.diff(starts))

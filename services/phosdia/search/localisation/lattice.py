"""The ions of all isomers of a backbone, each listed once.

An ion's m/z depends only on its bond and on how many modified sites lie before that bond. Such a pair is a *node*,
and an isomer is a path with one node at each bond. With P modified sites, and with L possible ones before a bond and R
after it, the bond has a node for each count from max(P - R, 0) to min(P, L). A bond with a single node is
*certain*: all isomers share its ions. The ions of the other bonds determine the sites.

    A S T K with one phosphate:   bond            A|S   S|T   T|K
                                  its nodes        0    0, 1   1
                                  path of pS2      0     1     1
                                  path of pT3      0     0     1
"""

from dataclasses import dataclass, replace

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fragments import (
    FROM_C_TERMINUS,
    PHOSPHATES_LOST,
    SERIES,
    Fragments,
    Ladders,
    phosphates_held,
)
from phosdia.chemistry.isomers import free_sites, possible_sites
from phosdia.chemistry.peptides import Peptides
from phosdia.search.localisation import tunables

# A node's kinds of ion: two termini, charges 1 and 2, and no loss, H3PO4 or water. Water loss is here
# because it weighs what H3PO4 loss does with one more phosphate: both nodes then get their due credit.
TERMINI, CHARGES, LOSSES = KIND_SHAPE = (2, 2, 3)
KINDS = TERMINI * CHARGES * LOSSES
# By kind: 0 for the N-terminus and 1 for the C-terminus; the charge less one; the position in `fragments.LOSSES`.
_TERMINUS, _EXTRA_CHARGE, _LOSS = np.unravel_index(np.arange(KINDS), KIND_SHAPE)
_MOST_RESIDUES = 256


@dataclass(frozen=True)
class Ions:
    """In order of peak, node and kind."""

    peak: np.ndarray
    node: np.ndarray
    kind: np.ndarray  # a flat position in KIND_SHAPE
    ordinal: np.ndarray  # the residues that it holds, as the 7 of y7
    charge: np.ndarray
    mz: np.ndarray

    @property
    def terminus(self) -> np.ndarray:
        return self.kind // (CHARGES * LOSSES)

    @property
    def loss(self) -> np.ndarray:
        return self.kind % LOSSES

    def take(self, rows: np.ndarray) -> "Ions":
        return Ions(**{name: values[rows] for name, values in vars(self).items()})

    def of_peaks(self, rows: np.ndarray) -> "Ions":
        """With the lattice's peak i known as `rows[i]`."""
        return replace(self, peak=rows[self.peak])


class Lattice:
    """Of one peptide for each peak. The residues `decoy_sites` count as sites too.

    `is_site` is by residue. `peak`, `bond` and `is_certain` are by node. Bonds are numbered like the residues that
    they follow, so a peptide's last one has no node.
    """

    def __init__(self, peptides: Peptides, charges: np.ndarray, decoy_sites: str = "") -> None:
        self.peptides, self._charges = peptides, charges
        self._modified = peptides.modified_site_counts()
        self.is_site = possible_sites(peptides) | free_sites(peptides, decoy_sites)

        peak_of_bond = ragged.owners(peptides.starts)
        modified = self._modified[peak_of_bond]
        sites_before = _running_counts(self.is_site, peptides.starts)
        sites_after = ragged.sums(self.is_site, peptides.starts)[peak_of_bond] - sites_before
        self._fewest_before = np.maximum(modified - sites_after, 0)
        node_counts = np.minimum(modified, sites_before) - self._fewest_before + 1
        node_counts[peptides.starts[1:] - 1] = 0

        self._node_starts = ragged.starts_of(node_counts)
        self.bond = ragged.owners(self._node_starts)
        self.peak = peak_of_bond[self.bond]
        self.is_certain = node_counts[self.bond] == 1

    def paths(self, isomers: Peptides, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of each isomer, bond by bond, as starts and values. Isomer i is of `peaks[i]`."""
        _, bonds = ragged.select(self.peptides.starts, peaks)
        modified_before = _running_counts(isomers.modified_sites(), isomers.starts)
        nodes = self._node_starts[bonds] + modified_before - self._fewest_before[bonds]
        return isomers.starts - np.arange(len(isomers.starts)), np.delete(nodes, isomers.starts[1:] - 1)

    def ions(self, nodes: np.ndarray, series: str) -> Ions:
        """The possible ions of these nodes; `series` names the N-terminal and the C-terminal one."""
        peak = self.peak[nodes]
        residues_before, modified_before = self._before(nodes)

        def by_kind(before: np.ndarray, in_all: np.ndarray, dtype: type) -> np.ndarray:
            """A row for each node and a column for each kind: what the ion on that side of the bond holds."""
            return np.column_stack([before, in_all - before]).astype(dtype)[:, _TERMINUS]

        ordinal = by_kind(residues_before, self.peptides.lengths[peak], np.uint8)
        modified = by_kind(modified_before, self._modified[peak], np.int8)
        letters = np.array([SERIES.index(letter) for letter in series])[_TERMINUS]
        site_modification = self.peptides.site_modification
        # Beside another site modification, a phosphate has its place, and is lost from the ions that hold it.
        phosphates = (
            modified
            if site_modification.is_phosphate
            else phosphates_held(self.peptides, peak[:, None], letters, ordinal)
        )
        can_be_double = (ordinal >= tunables.SHORTEST_DOUBLY_CHARGED_ION) & (self._charges[peak, None] > 1)
        is_possible = (
            (ordinal >= tunables.SHORTEST_ION)
            & (can_be_double | (_EXTRA_CHARGE == 0))
            & (phosphates >= PHOSPHATES_LOST[_LOSS])
        )

        row, kind = np.nonzero(is_possible)
        charge, ordinal = (_EXTRA_CHARGE[kind] + 1).astype(np.uint8), ordinal[is_possible]
        ladders = Ladders(self.peptides.without_site_modification())
        mz = ladders.mz(peak[row], letters[kind], ordinal, charge, _LOSS[kind])
        mz += modified[is_possible] * site_modification.mass / charge
        return Ions(
            peak=peak[row],
            node=nodes[row],
            kind=kind.astype(np.uint8),
            ordinal=ordinal,
            charge=charge,
            mz=mz.astype(np.float32),
        )

    def names(self, ions: Ions) -> np.ndarray:
        """Rising numbers, by which an ion of a peak is known in any lattice, with decoy sites or without."""
        residues_before, modified_before = self._before(ions.node)
        bond = ions.peak.astype(np.int64) * _MOST_RESIDUES + residues_before
        return (bond * _MOST_RESIDUES + modified_before) * KINDS + ions.kind

    def expected(self, peaks: np.ndarray, spectra: Fragments) -> np.ndarray:
        """Intensity by node and kind: the mean at its bond over the library's isomers. Spectrum i is of `peaks[i]`.

        All nodes of a bond expect the same. Were each to expect its own isomer's intensities, a missing ion
        would favour whichever isomer was predicted to be fainter, in every run alike.
        """
        spectra = spectra.keep((spectra.charge <= CHARGES) & (spectra.loss < LOSSES))
        starts, peak = self.peptides.starts, peaks[ragged.owners(spectra.starts)]
        terminus = FROM_C_TERMINUS[spectra.series]
        bond = np.where(terminus, starts[peak + 1] - spectra.ordinal, starts[peak] + spectra.ordinal) - 1
        kind = np.ravel_multi_index((terminus, spectra.charge - 1, spectra.loss), KIND_SHAPE)
        listed_isomers = np.bincount(peaks)[peak]
        means = np.bincount(bond * KINDS + kind, spectra.intensity / listed_isomers, starts[-1] * KINDS)
        return means.astype(np.float32).reshape(-1, KINDS)[self.bond]

    def _before(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residues and the modified sites on the N-terminal side of each node's bond."""
        bond = self.bond[nodes]
        residues = bond - self.peptides.starts[self.peak[nodes]] + 1
        return residues, self._fewest_before[bond] + nodes - self._node_starts[bond]


def _running_counts(flags: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The flags of each residue's peptide, up to and including that residue."""
    running = ragged.starts_of(flags)
    return running[1:] - np.repeat(running[starts[:-1]], np.diff(starts))

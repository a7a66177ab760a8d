"""Phosphopeptide spectra from those of the unphosphorylated peptides (Suni et al. 2015, SimPhospho).

Any other site modification only moves the ions that hold it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import FROM_C_TERMINUS, H3PO4_LOSS, LOSS_MASS
from phosdia.chemistry.isomers import isomers_on, possible_sites
from phosdia.chemistry.masses import PHOSPHATE
from phosdia.chemistry.peak_matching import KIND
from phosdia.chemistry.peptides import Peptides
from phosdia.errors import InputError
from phosdia.formats.library import Library
from phosdia.simulation.annotated import Annotated

MAX_ISOMERS = 512
_TYROSINE_IMMONIUM, _IMMONIUM_TOLERANCE = 136.0757, 0.01
_FEWEST_TWINS, _MOST_TWINS = 20, 3000
# The loss that is a given one and so many H3PO4 more; -1 if we have no name for it.
_MORE_LOST = np.array(
    [
        [
            next(iter(np.flatnonzero(np.abs(LOSS_MASS - mass - count * LOSS_MASS[H3PO4_LOSS]) < 1e-6)), -1)
            for count in range(8)
        ]
        for mass in LOSS_MASS
    ]
)


@dataclass(frozen=True)
class Ratios:
    """What becomes of an ion's height for each pS or pT that it holds. pY always stays, at full height."""

    loss: float = 1.0
    intact: float = 0.1


# Also those of any site modification but phosphate.
ETD_RATIOS = Ratios(loss=0.0, intact=1.0)


def all_isomers(peptides: Peptides, most_modified: int) -> tuple[Peptides, np.ndarray]:
    """With one modified site or more, and the peptide that each is of."""
    sites = possible_sites(peptides)
    parts = [
        isomers_on(peptides, sites, np.full(len(peptides), n), MAX_ISOMERS)
        for n in range(1, most_modified + 1)
    ]
    return Peptides.concatenate([isomers for isomers, _ in parts]), np.concatenate(
        [parents for _, parents in parts]
    )


def simulate_isomers(plain: Annotated, isomers: Peptides, parents: np.ndarray, ratios: Ratios) -> Annotated:
    """Isomer i from the spectrum `parents[i]`. Each phosphate of an ion is lost or kept by itself."""
    starts, index = ragged.select(np.searchsorted(plain.peaks.row, np.arange(len(plain.table) + 1)), parents)
    peaks = plain.peaks.take(index).assign(row=ragged.owners(starts))
    row, ordinal = peaks.row.to_numpy(), peaks.ordinal.to_numpy()
    is_tyrosine = isomers.residues == ord("Y")
    is_phosphorylated = isomers.modified_sites() & isomers.site_modification.is_phosphate
    running = ragged.starts_of(is_phosphorylated & ~is_tyrosine)
    first = np.where(FROM_C_TERMINUS[peaks.series], isomers.starts[row + 1] - ordinal, isomers.starts[row])
    labile = running[first + ordinal] - running[first]

    copies = ragged.starts_of(labile + 1)
    peaks, lost, labile = (
        peaks.take(ragged.owners(copies)),
        ragged.positions(copies),
        np.repeat(labile, labile + 1),
    )
    share = special.comb(labile, lost) * ratios.loss**lost * ratios.intact ** (labile - lost)
    peaks = peaks.assign(intensity=peaks.intensity * share, loss=_MORE_LOST[peaks.loss, lost])
    peaks = peaks[(peaks.intensity > 0) & (peaks.loss >= 0)]

    phosphorylated = ragged.sums(is_tyrosine & is_phosphorylated, isomers.starts) / np.maximum(
        ragged.sums(is_tyrosine, isomers.starts), 1
    )
    is_immonium = (peaks.ordinal == 0) & ((peaks.mz - _TYROSINE_IMMONIUM).abs() < _IMMONIUM_TOLERANCE)
    moved = peaks.intensity * phosphorylated[peaks.row] * is_immonium
    peaks = pd.concat(
        [
            peaks.assign(intensity=peaks.intensity - moved),
            peaks.assign(mz=peaks.mz + PHOSPHATE, intensity=moved),
        ]
    )
    table = plain.table.take(parents).reset_index(drop=True)
    return Annotated(isomers, table, peaks[peaks.intensity > 0]).moved_to(isomers)


def find_twins(library: Library, groups: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the phosphopeptides that the library also has unphosphorylated, and of those twins."""
    charges = library.precursors.charge.to_numpy(np.int64) + (0 if groups is None else 256 * groups)
    bare = pd.Series(precursor_fingerprints(library.peptides.without_site_modification(), charges))
    is_plain = library.peptides.phosphate_counts() == 0
    plain = bare[is_plain].drop_duplicates()
    phospho = np.flatnonzero(~is_plain & bare.isin(plain))
    return phospho, plain.index.to_numpy()[pd.Index(plain).get_indexer(bare[phospho])]


def as_annotated(library: Library) -> Annotated:
    ions = library.fragments
    peaks = pd.DataFrame({"row": ragged.owners(ions.starts), **ions.columns(), "isotope": 0}).astype(
        dict.fromkeys(KIND, int)
    )
    table = library.precursors[["charge", "proteins"]].assign(rt=library.precursors.irt, decoy=False)
    return Annotated(library.peptides, table, peaks)


def cosines(ours: Annotated, theirs: Annotated) -> np.ndarray:
    """Between spectra of the same peptides, ion by ion."""
    both = ours.peaks.merge(theirs.peaks, on=["row", *KIND])
    size = len(ours.table)
    energies = [np.bincount(side.peaks.row, side.peaks.intensity**2, size) for side in (ours, theirs)]
    return np.bincount(both.row, both.intensity_x * both.intensity_y, size) / np.sqrt(
        energies[0] * energies[1] + 1e-30
    )


def fit_ratios(measured: Library, source: str) -> Ratios:
    """The ratios with which simulated spectra are most like the measured ones, over the library's twins."""
    phospho, plain = find_twins(measured)
    if len(phospho) < _FEWEST_TWINS:
        message = f"{source} holds {len(phospho)} peptides with and without phosphate. Fitting needs {_FEWEST_TWINS}."
        raise InputError("TOO_LITTLE_DATA", message)
    step = len(phospho) // _MOST_TWINS + 1
    true, twins = as_annotated(measured.take(phospho[::step])), as_annotated(measured.take(plain[::step]))

    def misfit(logs: np.ndarray) -> float:
        simulated = simulate_isomers(twins, true.peptides, np.arange(len(true.table)), Ratios(*np.exp(logs)))
        return -float(cosines(simulated, true).mean())

    best = optimize.minimize(
        misfit, np.log([0.6, 0.3]), method="Nelder-Mead", options={"xatol": 0.02, "fatol": 1e-4}
    )
    return Ratios(*np.exp(best.x).round(3).tolist())

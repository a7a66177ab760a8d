"""DDA spectra against a library of all isomers, scored as in SpectraST (Lam et al. 2007) and SimPhospho."""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints, precursor_fingerprints
from phosdia.chemistry.fragments import H3PO4_LOSS, LOSS_MASS
from phosdia.chemistry.isomers import count_placements, possible_sites
from phosdia.chemistry.masses import ISOTOPE_STEP, WATER
from phosdia.chemistry.notation import format_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.fdr import q_values
from phosdia.formats.peak_lists import Identified, PeakLists
from phosdia.parallel import Progress, no_progress
from phosdia.simulation.resolution import NARROWEST_FOR_ION_TRAPS_MZ

FDR = 0.01
# The paper's cut-off, at which it measured 1% false localisations on synthetic peptides.
LEAST_DELTA_DOT = 0.005
# A match tells of a site only if it is this many times better than chance. In an ion trap's spectra, chance alone
# gives dot products of 0.1, and leads far above that cut-off. Judgement.
LEAST_TIMES_CHANCE = 2
# Chance is what the spectrum gives when it is moved by these. No neutral loss weighs as much.
_CHANCE_SHIFTS_MZ = (-11.0055, 11.0055)
_QUERY_PEAKS = 150
# What a precursor loses in an ion trap: up to three H3PO4, and up to two waters. It brings two heavier isotopes along.
_PRECURSOR_LOSSES = np.add.outer(LOSS_MASS[H3PO4_LOSS] * np.arange(4), WATER * np.arange(3)).ravel()
_ISOTOPES = 2


def search_spectra(
    spectra: PeakLists,
    library: Identified,
    tolerance_mz: float | np.ndarray,
    precursor_ppm: float,
    stated: Peptides | None = None,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """A row for each spectrum. With `stated` peptides, only their isomers compete, and there is no q-value.

    `delta_dot` is the lead over the next isomer, as a share of the best dot product. The F-value is
    0.6 x dot + 0.4 x the lead over the next other peptide, without SpectraST's penalty for dot bias, which
    was set for ion trap spectra. The tolerance is one for all spectra, or one for each.
    """
    is_decoy, charges = library.spectra.table.decoy.to_numpy(bool), library.charges
    backbones = backbone_fingerprints(library.peptides, charges) + is_decoy
    names = precursor_fingerprints(library.peptides, charges)
    library_mz = library.spectra.table.mz.to_numpy()
    keys, lowest, highest = (
        library_mz,
        *(spectra.table.mz.to_numpy() * (1 + sign * 1e-6 * precursor_ppm) for sign in (-1, 1)),
    )
    if stated is not None:
        keys, lowest = backbones, backbone_fingerprints(stated, spectra.table.charge.to_numpy())
        highest = lowest
    order = np.argsort(keys, kind="stable")
    firsts, stops = np.searchsorted(keys[order], lowest), np.searchsorted(keys[order], highest, "right")

    found, tolerances = {}, np.broadcast_to(tolerance_mz, len(spectra))
    for row, charge in enumerate(spectra.table.charge.tolist()):
        if row % 500 == 0:
            progress("searching", row / len(spectra))
        entries = order[firsts[row] : stops[row]]
        entries = entries[(charges[entries] == charge) | (charge == 0)]
        mz, intensity = spectra.peaks(row)
        if tolerances[row] >= NARROWEST_FOR_ION_TRAPS_MZ and len(entries):
            is_fragment = ~_is_of_precursor(mz, library_mz[entries[0]], charges[entries[0]], tolerances[row])
            mz, intensity = mz[is_fragment], intensity[is_fragment]
        dots = _dots(mz, intensity, library.spectra, entries, tolerances[row])
        if dots.any():
            # A tie goes to the decoy.
            best = entries[np.lexsort((~is_decoy[entries], -dots))[0]]
            is_isomer = backbones[entries] == backbones[best]
            leads = [
                1 - dots[rivals].max(initial=0) / dots.max()
                for rivals in (is_isomer & (names[entries] != names[best]), ~is_isomer)
            ]
            chance = [
                _dots(mz + shift, intensity, library.spectra, entries[is_isomer], tolerances[row]).max()
                for shift in _CHANCE_SHIFTS_MZ
            ]
            found[row] = (best, dots.max(), np.mean(chance), *leads, len(set(names[entries[is_isomer]])))
    columns = ["entry", "dot", "chance_dot", "delta_dot", "lead", "isomers_compared"]
    matches = pd.DataFrame(list(found.values()), list(found), columns, dtype=float).astype(
        {"entry": int, "isomers_compared": int}
    )
    entry = matches.pop("entry").to_numpy()
    peptides, lead = library.peptides.take(entry), matches.pop("lead")
    chance_dot = matches.pop("chance_dot")
    counts = peptides.modified_site_counts()
    matches.insert(0, "peptide", format_peptides(peptides).to_pylist())
    matches["isomers"] = count_placements(ragged.sums(possible_sites(peptides), peptides.starts), counts)
    matches["proteins"], matches["accepted"] = library.spectra.table.proteins.to_numpy()[entry], True
    if stated is None:
        matches["f_value"], matches["decoy"] = 0.6 * matches["dot"] + 0.4 * lead, is_decoy[entry]
        matches["q_value"] = q_values(matches.f_value.to_numpy(), is_decoy[entry])
        matches["accepted"] = (matches.q_value <= FDR) & ~matches.decoy
    # An isomer that the library lacks would lose to a wrong one unseen.
    stands_out = (matches.delta_dot >= LEAST_DELTA_DOT) & (matches.isomers_compared >= matches.isomers)
    is_above_chance = matches["dot"] >= LEAST_TIMES_CHANCE * chance_dot
    matches["localised"] = matches.accepted & stands_out & is_above_chance & (counts > 0)
    matches["chance_dot"] = chance_dot
    table = spectra.table[["file", "title", "scan", "mz", "charge", "rt"]]
    if stated is not None:
        table = table.assign(stated_peptide=format_peptides(stated).to_pylist())
    # A spectrum without any match has empty cells, and is neither accepted nor localised.
    table = table.join(matches.astype({"isomers_compared": "Int64"}))
    return table.assign(**{name: table[name].eq(True) for name in ("accepted", "localised")})


def _is_of_precursor(mz: np.ndarray, precursor_mz: float, charge: int, tolerance_mz: float) -> np.ndarray:
    """Whether a centroid is the whole precursor, less any phosphoric acid and water, or one of its isotopes.

    In an ion trap these dwarf the fragments. They say nothing of the site, but would favour any isomer that has an
    ion within the wide tolerance of them.
    """
    above = mz[:, None] - (precursor_mz - _PRECURSOR_LOSSES / charge)
    return ((above >= -tolerance_mz) & (above <= _ISOTOPES * ISOTOPE_STEP / charge + tolerance_mz)).any(
        axis=1
    )


def _dots(
    mz: np.ndarray, intensity: np.ndarray, library: PeakLists, entries: np.ndarray, tolerance_mz: float
) -> np.ndarray:
    """The cosines between root intensities. Library peaks that fall on one measured peak are added first."""
    if not len(mz) or not len(entries):
        return np.zeros(len(entries))
    tallest = np.sort(np.argsort(-intensity, kind="stable")[:_QUERY_PEAKS])
    mz, intensity = mz[tallest], intensity[tallest]
    starts, index = ragged.select(library.starts, entries)
    nearest = np.searchsorted((mz[1:] + mz[:-1]) / 2, library.mz[index])
    is_matched = np.abs(mz[nearest] - library.mz[index]) <= tolerance_mz
    matched = np.bincount(
        ragged.owners(starts) * len(mz) + nearest,
        library.intensity[index] * is_matched,
        len(entries) * len(mz),
    )
    norms = np.sqrt(ragged.sums(library.intensity[index], starts) * intensity.sum())
    return np.sqrt(matched.reshape(len(entries), -1)) @ np.sqrt(intensity) / np.maximum(norms, 1e-30)

"""From users' files to what `phosdia simulate` and `phosdia localize` write."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.fdr import MIN_TARGETS_FOR_ONE_PERCENT
from phosdia.formats.dda import dda_format, read_dda
from phosdia.formats.identifications import identify_spectra
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.libraries.msp import is_msp, read_msp, write_msp
from phosdia.formats.libraries.reader import (
    read_any_library,
    require_site_modification,
    stated_site_modification,
)
from phosdia.formats.library import is_stored_library, read_library
from phosdia.formats.peak_lists import Identified, PeakLists
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.parallel import Progress, no_progress
from phosdia.simulation.annotated import annotate_peaks
from phosdia.simulation.consensus import consensus_spectra
from phosdia.simulation.resolution import fragment_tolerance
from phosdia.simulation.simphospho import Ratios, all_isomers, as_annotated, simulate_isomers
from phosdia.simulation.spectral_search import search_spectra

log = logging.getLogger(__name__)

_DIA_FRAGMENTS = 25


def simulate_library(
    sources: Sequence[Path],
    identifications: Path | None,
    max_phosphates: int,
    ratios: Ratios,
    etd: bool,
    tolerance_mz: float,
    out: Path,
    progress: Progress = no_progress,
    site_modification: SiteModification = PHOSPHORYLATION,
) -> dict[str, Any]:
    """A `tolerance_mz` of 0 is found from the spectra: the widest that any of the sources needs."""
    progress("reading", 0.02)
    runs = [path for path in sources if dda_format(path)]
    libraries = [path for path in sources if path not in runs]
    parts = [
        read_msp(path) if is_msp(path) else Identified.from_library(read_any_library(path))
        for path in libraries
    ]
    spectra = [read_dda(path) for path in runs]
    of_files = zip([*(part.spectra for part in parts), *spectra], [*libraries, *runs])
    tolerance_mz = max(fragment_tolerance(own, tolerance_mz, path) for own, path in of_files)
    if runs:
        parts.append(identify_spectra(PeakLists.concatenate(spectra), identifications, site_modification))
    measured = Identified.concatenate(
        [replace(part, peptides=part.peptides.localising(site_modification)) for part in parts]
    )
    measured = measured.take(
        np.flatnonzero((measured.peptides.modified_site_counts() == 0) & ~measured.spectra.table.decoy)
    )
    progress("simulating", 0.3)
    consensus = consensus_spectra(measured, tolerance_mz)
    isomers, parents = all_isomers(consensus.peptides, max_phosphates)
    if not len(isomers):
        peptide = (
            "unphosphorylated peptide"
            if site_modification.is_phosphate
            else f"peptide without {site_modification.name}"
        )
        raise InputError(
            "EMPTY_LIBRARY",
            f"No {peptide} of the sources has a free {site_modification.acceptors_in_words}. Give other spectra.",
        )
    simulated = simulate_isomers(annotate_peaks(consensus, tolerance_mz, etd), isomers, parents, ratios)
    if simulated.table.rt.isna().any():
        log.warning("Some spectra have no retention time; library.tsv gives them 0.")
    progress("writing", 0.6)
    decoys = simulated.decoys()
    both, labels = (
        Identified.concatenate([simulated.identified(), decoys.identified()]),
        simulated.labels() + decoys.labels(),
    )
    for name in ("library.sptxt", "library.msp"):
        write_msp(both, labels, out / name)
    write_transitions(simulated.library(_DIA_FRAGMENTS), out / "library.tsv")
    return {
        "consensus_spectra": len(consensus),
        "isomers": len(isomers),
        "loss_ratio": ratios.loss,
        "intact_ratio": ratios.intact,
    }


def localise_spectra(
    paths: Sequence[Path],
    library_path: Path,
    identifications: Path | None,
    tolerance_mz: float,
    precursor_ppm: float,
    out: Path,
    progress: Progress = no_progress,
    *,
    site_modification: SiteModification | None = None,
    peptides_in_spectra: bool = False,
) -> dict[str, Any]:
    """A `tolerance_mz` of 0 is found for each file. Without a `site_modification`, the library's is taken."""
    progress("reading", 0.0)
    site_modification = site_modification or stated_site_modification(library_path) or PHOSPHORYLATION
    require_site_modification(library_path, site_modification)
    spectra, stated = PeakLists.concatenate([_with_tolerance(path, tolerance_mz) for path in paths]), None
    if identifications or peptides_in_spectra:
        identified = identify_spectra(spectra, identifications, site_modification)
        spectra, stated = identified.spectra, identified.peptides
    library = _searchable(library_path, tolerance_mz, site_modification)
    if not (stated or library.peptides).modified_sites().any():
        log.warning(
            "No peptide has any %s, so there is no site to find. --site-modification names another modification.",
            site_modification.in_words,
        )
    matches = search_spectra(
        spectra, library, spectra.table.tolerance_mz.to_numpy(), precursor_ppm, stated, progress
    )
    write_spreadsheet(matches.assign(mz=matches.mz.round(5).astype(str)), out / "matches.tsv")
    counts = {
        "matched": int(matches["dot"].count()),
        **{name: int(matches[name].sum()) for name in ("accepted", "localised")},
    }
    if stated is None and not counts["accepted"]:
        log.warning(
            "Nothing passed 1%% FDR, which takes at least %d identified spectra.", MIN_TARGETS_FOR_ONE_PERCENT
        )
    return counts


def _with_tolerance(path: Path, given_mz: float) -> PeakLists:
    spectra = read_dda(path)
    return replace(
        spectra, table=spectra.table.assign(tolerance_mz=fragment_tolerance(spectra, given_mz, path))
    )


def _searchable(path: Path, tolerance_mz: float, site_modification: SiteModification) -> Identified:
    """With decoys, and each entry's precursor `mz`."""
    if is_stored_library(path):
        stored = read_library(path)
        library = Identified.from_library(stored)
        return _with_mz(library, stored.precursors.mz.to_numpy())
    if is_msp(path):
        library = read_msp(path, site_modification)
        if library.spectra.table.decoy.any():
            return _with_mz(library, library.peptides.mz(library.charges))
        targets = annotate_peaks(library, fragment_tolerance(library.spectra, tolerance_mz, path))
    else:
        targets = as_annotated(read_any_library(path, site_modification=site_modification))
    library = Identified.concatenate([targets.identified(), targets.decoys().identified()])
    return _with_mz(library, np.tile(targets.peptides.mz(targets.table.charge.to_numpy()), 2))


def _with_mz(library: Identified, mz: np.ndarray) -> Identified:
    return replace(library, spectra=replace(library.spectra, table=library.spectra.table.assign(mz=mz)))

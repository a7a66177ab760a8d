"""From users' files to what `phosdia simulate` and `phosdia localize` write."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phosdia.errors import InputError
from phosdia.fdr import MIN_TARGETS_FOR_ONE_PERCENT
from phosdia.formats.dda import dda_format, read_dda
from phosdia.formats.identifications import identify_spectra
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.libraries.msp import is_msp, read_msp, write_msp
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.library import is_stored_library, read_library
from phosdia.formats.peak_lists import Identified, PeakLists
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.parallel import Progress, no_progress
from phosdia.simulation.annotated import annotate_peaks
from phosdia.simulation.consensus import consensus_spectra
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
) -> dict[str, Any]:
    progress("reading", 0.02)
    runs = [path for path in sources if dda_format(path)]
    parts = [
        read_msp(p) if is_msp(p) else Identified.from_library(read_any_library(p))
        for p in sources
        if p not in runs
    ]
    if runs:
        parts.append(
            identify_spectra(PeakLists.concatenate([read_dda(path) for path in runs]), identifications)
        )
    measured = Identified.concatenate(parts)
    measured = measured.take(
        np.flatnonzero((measured.peptides.phosphate_counts() == 0) & ~measured.spectra.table.decoy)
    )
    progress("simulating", 0.3)
    consensus = consensus_spectra(measured, tolerance_mz)
    isomers, parents = all_isomers(consensus.peptides, max_phosphates)
    if not len(isomers):
        raise InputError(
            "EMPTY_LIBRARY",
            "No unphosphorylated peptide of the sources has a free S, T or Y. Give other spectra.",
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
) -> dict[str, Any]:
    progress("reading", 0.0)
    spectra, stated = PeakLists.concatenate([read_dda(path) for path in paths]), None
    if identifications:
        identified = identify_spectra(spectra, identifications)
        spectra, stated = identified.spectra, identified.peptides
    matches = search_spectra(
        spectra, _searchable(library_path, tolerance_mz), tolerance_mz, precursor_ppm, stated, progress
    )
    write_spreadsheet(matches.assign(mz=matches.mz.round(5).astype(str)), out / "matches.tsv")
    counts = {
        "matched": int(matches["dot"].count()),
        **{name: int(matches[name].sum()) for name in ("accepted", "localised")},
    }
    if not identifications and not counts["accepted"]:
        log.warning(
            "Nothing passed 1%% FDR, which takes at least %d identified spectra.", MIN_TARGETS_FOR_ONE_PERCENT
        )
    return counts


def _searchable(path: Path, tolerance_mz: float) -> Identified:
    """With decoys, and each entry's precursor `mz`."""
    if is_stored_library(path):
        stored = read_library(path)
        library = Identified.from_library(stored)
        return _with_mz(library, stored.precursors.mz.to_numpy())
    if is_msp(path):
        library = read_msp(path)
        if library.spectra.table.decoy.any():
            return _with_mz(library, library.peptides.mz(library.charges))
        targets = annotate_peaks(library, tolerance_mz)
    else:
        targets = as_annotated(read_any_library(path))
    library = Identified.concatenate([targets.identified(), targets.decoys().identified()])
    return _with_mz(library, np.tile(targets.peptides.mz(targets.table.charge.to_numpy()), 2))


def _with_mz(library: Identified, mz: np.ndarray) -> Identified:
    return replace(library, spectra=replace(library.spectra, table=library.spectra.table.assign(mz=mz)))

"""Search one run against a library."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import Ladders
from phosdia.fdr import best_of_each
from phosdia.formats.library import Library, peptide_columns
from phosdia.formats.runs.scans import Run
from phosdia.parallel import Progress, no_progress
from phosdia.search.accepted import AcceptedPeaks
from phosdia.search.backbones import FRAGMENTS_AN_ISOMER, Backbones, group_backbones
from phosdia.search.calibration import FEWEST, calibrate
from phosdia.search.chromatograms import draw_chromatograms
from phosdia.search.columns import Measure as M
from phosdia.search.decoy_sites import DECOY_SITES, describe_decoy_calls
from phosdia.search.deep_scoring import NetworkUse
from phosdia.search.identification import identify
from phosdia.search.indexed_run import IndexedRun
from phosdia.search.localisation import localise
from phosdia.search.measured_spectra import measure_spectra
from phosdia.search.screening import Screened, screen
from phosdia.search.site_evidence import SiteEvidence, learn_ion_odds
from phosdia.search.windows import find_coverage

log = logging.getLogger(__name__)

_SURE_ENOUGH_TO_LEARN = 0.9


@dataclass(frozen=True)
class RunResult:
    """`peaks` has the likeliest isomers of each accepted peak; `winners` the best score of each pair.

    A peak's `template` is the isomer, among those that the library lists for its `pair`, whose ions were measured.
    """

    peaks: pa.Table
    decoy_calls: pd.DataFrame
    winners: pd.DataFrame
    spectra: Library
    chromatograms: pa.Table
    matrices: pa.Table | None
    summary: dict[str, Any]


def search_run(
    run: Run,
    library: Library | Path,
    source: str,
    fdr: float = 0.01,
    threads: int = 1,
    progress: Progress = no_progress,
    network: NetworkUse | None = None,
) -> RunResult:
    """`library` must have been assembled, with decoys. `source` names the run in errors."""
    indexed = IndexedRun(run, find_coverage(run, source), threads)
    progress("calibrating", 0.15)
    screened = screen(indexed, library, progress) if isinstance(library, Path) else Screened.whole(library)
    library = screened.library
    backbones, table = group_backbones(library)
    expected = calibrate(indexed, backbones, table)
    if not expected:
        log.warning(
            "Under %d precursors were found to calibrate on, so the run was searched with wide tolerances. "
            "Check that the library suits the sample.",
            FEWEST,
        )
    progress("scoring peaks", 0.65 if screened.peaks else 0.35)
    scored, matrices = identify(indexed, backbones, table, expected, screened.peaks, network)
    accepted = scored[~scored.decoy & (scored.q <= fdr)].reset_index(drop=True)
    if accepted.empty:
        log.warning(
            "Nothing passed %g%% FDR. That takes at least %d identifications in a run; "
            "use a larger library, or raise search.fdr.",
            100 * fdr,
            np.ceil(1 / fdr),
        )
    progress("localising sites", 0.8)
    peaks, decoy_calls, spectra, chromatograms = _describe(
        AcceptedPeaks(indexed, backbones, accepted), accepted, library
    )
    best = scored[scored.is_best].sort_values("backbone")
    winners = best[["decoy", "score"]].assign(pair=screened.pairs[best.backbone % len(screened.pairs)])
    pairs = pa.array(screened.pairs[peaks["backbone"].to_numpy()])
    peaks = peaks.drop_columns("backbone").append_column("pair", pairs)
    return RunResult(
        peaks,
        decoy_calls,
        winners,
        spectra,
        chromatograms,
        matrices,
        _summarise(indexed, peaks, int(accepted.is_best.sum())),
    )


def _describe(
    peaks: AcceptedPeaks, scored: pd.DataFrame, library: Library
) -> tuple[pa.Table, pd.DataFrame, Library, pa.Table]:
    weigh = learn_ion_odds(peaks, library)
    evidence = SiteEvidence(peaks, library, weigh, np.arange(len(peaks)))
    sites = localise(evidence)
    scored, backbone = scored.take(sites.peak), peaks.backbone[sites.peak]
    names = precursor_fingerprints(sites.isomers, peaks.backbones.charge[backbone])
    rows = _template_rows(names, backbone, peaks.backbones, library)
    isomers = library.take(rows).moved_to(sites.isomers)
    ions = isomers.fragments.strongest(FRAGMENTS_AN_ISOMER)
    owner = ragged.owners(ions.starts)
    measures = peaks.measure(sites.peak[owner], ions.mz, ions.charge)
    # An ion that both isomers of a peak give is divided between them.
    in_partner = Ladders(sites.isomers.take(sites.partner)).mz_of(ions)
    shares = np.where(np.abs(in_partner - ions.mz) < 0.01, sites.share[owner], 1.0)
    areas = (measures[:, M.area] * peaks.run.noise * shares).astype(np.float32)
    table = pa.table(
        {
            **peptide_columns(sites.isomers),
            "precursor": names,
            "template": rows - peaks.backbones.isomer_starts[backbone],
            "charge": peaks.backbones.charge[backbone],
            **{name: scored[name].to_numpy() for name in ("backbone", "rt_s", "score", "q", "pep")},
            **{name: getattr(sites, name) for name in ("peak", "is_called", "confidence", "share")},
            "width_s": np.full(len(rows), peaks.run.calibration.fwhm_s),
            "isomers": evidence.counts[sites.peak],
            "site_probabilities": pa.LargeListArray.from_arrays(
                sites.isomers.starts, sites.site_probabilities
            ),
            "areas": pa.LargeListArray.from_arrays(ions.starts, areas),
            "cosines": pa.LargeListArray.from_arrays(ions.starts, measures[:, M.cosine].copy()),
        }
    )
    shown = np.flatnonzero(sites.is_called & (sites.isomers.phosphate_counts() > 0))
    chromatograms = draw_chromatograms(peaks, table.take(shown), ions.take(shown))
    clear = np.flatnonzero((sites.confidence >= _SURE_ENOUGH_TO_LEARN) & (sites.share == 1))
    spectra = measure_spectra(peaks, sites.peak[clear], isomers.take(clear))

    ambiguous = np.flatnonzero(evidence.counts > 1)
    calls = sites.isomers.take(best_of_each(sites.peak, sites.confidence)[ambiguous])
    with_decoys = SiteEvidence(peaks, library, weigh, ambiguous, DECOY_SITES)
    decoy_calls = describe_decoy_calls(localise(with_decoys), calls)
    return (
        table,
        decoy_calls.assign(isomers=with_decoys.counts[decoy_calls.peak], peak=ambiguous[decoy_calls.peak]),
        spectra,
        chromatograms,
    )


def _template_rows(
    names: np.ndarray, backbone: np.ndarray, backbones: Backbones, library: Library
) -> np.ndarray:
    """Each isomer's own library row or else its backbone's first, so that all runs measure the same ions."""
    starts, rows = ragged.select(backbones.isomer_starts, backbone)
    peak = ragged.owners(starts)
    is_own = (
        precursor_fingerprints(library.peptides.take(rows), backbones.charge[backbone][peak]) == names[peak]
    )
    return rows[best_of_each(peak, is_own.astype(float))]


def _summarise(run: IndexedRun, peaks: pa.Table, backbones: int) -> dict[str, Any]:
    calibration = run.calibration
    fragments = calibration.fragments
    return {
        "backbones": backbones,
        "precursors": len(peaks.filter(peaks["is_called"])["precursor"].unique()),
        "length_s": run.span_s[1] - run.span_s[0],
        "cycle_s": run.cycle_s,
        "calibrated": calibration.irt_at is not None,
        "peak_width_s": calibration.fwhm_s,
        "mass_offset_ppm": float(np.median(fragments.by_rt.y) + np.median(fragments.by_mz.y)),
        "mass_tolerance_ppm": fragments.accuracy.tolerance_ppm,
        "irt_error": calibration.irt_sigma if calibration.irt_at else 0.0,
    }

"""From accepted peaks to their isomers, fragment areas, decoy calls, chromatograms and clear spectra."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import Ladders
from phosdia.chemistry.peptides import Peptides
from phosdia.fdr import best_of_each
from phosdia.formats.library import Library, peptide_columns
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, Backbones
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.localisation.chromatograms import draw_chromatograms
from phosdia.search.localisation.decoy_sites import DECOY_SITES, describe_decoy_calls
from phosdia.search.localisation.ion_odds import IonOdds
from phosdia.search.localisation.isomer_probabilities import localise
from phosdia.search.localisation.measured_spectra import measure_spectra
from phosdia.search.localisation.site_evidence import SiteEvidence, learn_ion_odds

_SURE_ENOUGH_TO_LEARN = 0.9
_PEAKS_AT_ONCE = 1000


class _Part(NamedTuple):
    table: pa.Table
    isomers: Library
    decoy_calls: pd.DataFrame
    chromatograms: pa.Table


def describe_calls(
    peaks: AcceptedPeaks, scored: pd.DataFrame, library: Library
) -> tuple[pa.Table, pd.DataFrame, Library, pa.Table]:
    """The likeliest isomers of each peak; the decoy calls; the clear spectra; the chromatograms."""
    weigh = learn_ion_odds(peaks, library)
    parts = thread_map(
        lambda part: _describe(peaks, np.arange(part.start, part.stop), scored, library, weigh),
        chunks(len(peaks), _PEAKS_AT_ONCE),
        peaks.run.threads,
    )
    table = pa.concat_tables(part.table for part in parts).combine_chunks()
    clear = np.flatnonzero(
        (table["confidence"].to_numpy() >= _SURE_ENOUGH_TO_LEARN) & (table["share"].to_numpy() == 1)
    )
    isomers = Library.concatenate([part.isomers for part in parts]).take(clear)
    return (
        table,
        pd.concat(part.decoy_calls for part in parts),
        measure_spectra(peaks, table["peak"].to_numpy()[clear], isomers),
        pa.concat_tables(part.chromatograms for part in parts),
    )


def _describe(
    peaks: AcceptedPeaks, chosen: np.ndarray, scored: pd.DataFrame, library: Library, weigh: IonOdds
) -> _Part:
    evidence = SiteEvidence(peaks, library, weigh, chosen)
    sites = localise(evidence)
    peak = chosen[sites.peak]
    scored, backbone = scored.take(peak), peaks.backbone[peak]
    names = precursor_fingerprints(sites.isomers, peaks.backbones.charge[backbone])
    rows = _template_rows(names, backbone, peaks.backbones, library)
    isomers = library.take(rows).as_isomers(sites.isomers)
    ions = isomers.fragments.strongest(FRAGMENTS_AN_ISOMER)
    owner = ragged.owners(ions.starts)
    measures = peaks.measure(peak[owner], ions.mz, ions.charge)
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
            "peak": peak,
            **{name: scored[name].to_numpy() for name in ("backbone", "rt_s", "score", "q", "pep")},
            **{name: getattr(sites, name) for name in ("is_called", "confidence", "share")},
            "width_s": np.full(len(rows), peaks.run.calibration.fwhm_s),
            "isomers": evidence.counts[sites.peak],
            "site_probabilities": pa.LargeListArray.from_arrays(
                sites.isomers.starts, sites.site_probabilities.astype(float)
            ),
            "areas": pa.LargeListArray.from_arrays(ions.starts, areas),
            "cosines": pa.LargeListArray.from_arrays(ions.starts, measures[:, M.cosine].copy()),
        }
    )
    shown = np.flatnonzero(sites.is_called & (sites.isomers.phosphate_counts() > 0))
    ambiguous = np.flatnonzero(evidence.counts > 1)
    calls = sites.isomers.take(best_of_each(sites.peak, sites.confidence)[ambiguous])
    return _Part(
        table,
        isomers,
        _decoy_calls(
            SiteEvidence(peaks, library, weigh, chosen[ambiguous], DECOY_SITES), chosen[ambiguous], calls
        ),
        draw_chromatograms(peaks, table.take(shown), ions.take(shown)),
    )


def _decoy_calls(evidence: SiteEvidence, chosen: np.ndarray, calls: Peptides) -> pd.DataFrame:
    table = describe_decoy_calls(localise(evidence), calls)
    return table.assign(isomers=evidence.counts[table.peak], peak=chosen[table.peak])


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

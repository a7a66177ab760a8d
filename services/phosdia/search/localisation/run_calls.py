"""From accepted peaks to their isomers, fragment areas, decoy calls, chromatograms and clear spectra."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import Fragments, Ladders
from phosdia.fdr import best_of_each
from phosdia.formats.library import Library, peptide_columns
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.localisation import tunables
from phosdia.search.localisation.chromatograms import draw_chromatograms
from phosdia.search.localisation.decoy_sites import describe_decoy_calls
from phosdia.search.localisation.isomer_pairs import weigh_pairs
from phosdia.search.localisation.isomer_probabilities import ANALYTES_A_PEAK, Localisation, localise
from phosdia.search.localisation.measured_spectra import measure_spectra
from phosdia.search.localisation.site_evidence import RunModel, SiteEvidence, learn_from_run
from phosdia.search.schemas import DECOY_CALLS, LOCALISED_PEAKS

_PEAKS_AT_ONCE = 1000
_FROM_IDENTIFICATION = ("backbone", "mobility", "expected_mobility", "score", "q", "form_q", "pep")


class RunCalls(NamedTuple):
    peaks: pa.Table  # as `schemas.LOCALISED_PEAKS`
    decoy_calls: pd.DataFrame  # as `schemas.DECOY_CALLS`
    spectra: Library  # of the clearest calls
    chromatograms: pa.Table  # of the calls with a modified site


def describe_calls(peaks: AcceptedPeaks, scored: pd.DataFrame, library: Library) -> RunCalls:
    """`scored` has the identification's row for each of the `peaks`."""
    run = _Run(peaks, scored, library, learn_from_run(peaks, library))
    parts = thread_map(run.describe, chunks(len(peaks), _PEAKS_AT_ONCE), peaks.run.threads)
    return RunCalls(
        peaks=LOCALISED_PEAKS.checked(pa.concat_tables(part.table for part in parts)).combine_chunks(),
        decoy_calls=DECOY_CALLS.checked(pd.concat(part.decoy_calls for part in parts)).to_pandas(),
        spectra=measure_spectra(
            peaks,
            rows=np.concatenate([part.clear_peaks for part in parts]),
            called=Library.concatenate([part.clear_isomers for part in parts]),
        ),
        chromatograms=pa.concat_tables(part.chromatograms for part in parts),
    )


class _Part(NamedTuple):
    table: pa.Table
    decoy_calls: pd.DataFrame
    chromatograms: pa.Table
    clear_peaks: np.ndarray  # those that hold a single, confident isomer
    clear_isomers: Library  # that isomer of each


@dataclass(frozen=True)
class _Run:
    peaks: AcceptedPeaks
    scored: pd.DataFrame
    library: Library
    model: RunModel

    def describe(self, part: slice) -> _Part:
        chosen = np.arange(part.start, part.stop)
        evidence = SiteEvidence(self.model, chosen)
        sites = localise(evidence, weigh_pairs(evidence))

        peak = chosen[sites.peak]
        backbones, backbone = self.peaks.backbones, self.peaks.backbone[peak]
        fingerprints = precursor_fingerprints(sites.isomers, backbones.charge[backbone])
        templates = self._templates(fingerprints, backbone)
        isomers = self.library.take(templates).as_isomers(sites.isomers)
        ions = isomers.fragments.strongest(FRAGMENTS_AN_ISOMER)
        table = pa.table(
            {
                **peptide_columns(sites.isomers),
                **{name: pa.array(self.scored[name].take(peak)) for name in _FROM_IDENTIFICATION},
                "precursor": fingerprints,
                "template": templates - backbones.isomer_starts[backbone],
                "charge": backbones.charge[backbone],
                "peak": ANALYTES_A_PEAK * peak + sites.is_second,
                "rt_s": self.peaks.time_beside(peak, sites.offset),
                "is_called": sites.is_called,
                "confidence": sites.confidence,
                "share": sites.share,
                "width_s": np.full(len(peak), self.peaks.run.calibration.fwhm_s),
                "isomers": evidence.counts[sites.peak],
                "site_probabilities": pa.LargeListArray.from_arrays(
                    sites.isomers.starts, sites.site_probabilities.astype(float)
                ),
                **self._areas_and_cosines(sites, peak, ions),
            }
        )

        drawn = np.flatnonzero(sites.is_called & (sites.isomers.modified_site_counts() > 0))
        clear = np.flatnonzero((sites.confidence >= tunables.CLEAR_CONFIDENCE) & (sites.share == 1))
        return _Part(
            table=table,
            decoy_calls=self._decoy_calls(chosen, evidence, sites),
            chromatograms=draw_chromatograms(self.peaks, peak[drawn], table.take(drawn), ions.take(drawn)),
            clear_peaks=peak[clear],
            clear_isomers=isomers.take(clear),
        )

    def _templates(self, fingerprints: np.ndarray, backbone: np.ndarray) -> np.ndarray:
        """Each isomer's own library row or else its backbone's first, so that all runs measure the same ions."""
        backbones = self.peaks.backbones
        starts, rows = ragged.select(backbones.isomer_starts, backbone)
        isomer = ragged.owners(starts)
        listed = precursor_fingerprints(self.library.peptides.take(rows), backbones.charge[backbone][isomer])
        return rows[best_of_each(isomer, (listed == fingerprints[isomer]).astype(float))]

    def _areas_and_cosines(
        self, sites: Localisation, peak: np.ndarray, ions: Fragments
    ) -> dict[str, pa.Array]:
        """Of each isomer's `ions`. An ion that both isomers of a peak give is divided between them."""
        isomer = ragged.owners(ions.starts)
        measures = self.peaks.measure(peak[isomer], ions.mz, ions.charge)
        mz_in_partner = Ladders(sites.isomers.take(sites.partner)).mz_of(ions)
        shares = np.where(np.abs(mz_in_partner - ions.mz) < tunables.SAME_ION_MZ, sites.share[isomer], 1.0)
        areas = measures[:, M.area] + self.peaks.areas_at_other_voltages(peak[isomer], ions.mz, ions.charge)
        areas = (areas * self.peaks.run.noise * shares).astype(np.float32)
        return {
            "areas": pa.LargeListArray.from_arrays(ions.starts, areas),
            "cosines": pa.LargeListArray.from_arrays(ions.starts, measures[:, M.cosine].copy()),
        }

    def _decoy_calls(self, chosen: np.ndarray, evidence: SiteEvidence, sites: Localisation) -> pd.DataFrame:
        """Localise the peaks with a choice of sites and a single analyte again, with decoy sites allowed."""
        is_wanted = sites.is_called & (sites.share == 1) & (evidence.counts[sites.peak] > 1)
        rows, decoy_sites = (
            chosen[sites.peak[is_wanted]],
            self.library.peptides.site_modification.decoy_residues,
        )
        with_decoys = SiteEvidence(self.model, rows, decoy_sites=decoy_sites, earlier=evidence)
        table = describe_decoy_calls(localise(with_decoys), sites.isomers.take(np.flatnonzero(is_wanted)))
        return table.assign(isomers=with_decoys.counts[table.peak], peak=ANALYTES_A_PEAK * rows[table.peak])

"""One spectrum for each precursor, from its replicates."""

import numpy as np

from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.formats.peak_lists import Identified, PeakLists

_MOST_PEAKS = 150
_QUORUM = 0.6


def consensus_spectra(replicates: Identified, tolerance_mz: float) -> Identified:
    """As in SpectraST, a peak stays if most replicates have it. Each replicate counts alike."""
    names = precursor_fingerprints(replicates.peptides, replicates.charges)
    groups = sorted(replicates.spectra.table.groupby(names).indices.values(), key=lambda rows: rows[0])
    firsts = np.array([rows[0] for rows in groups], int)
    table = replicates.spectra.table.assign(rt=lambda t: t.rt.groupby(names).transform("median")).take(firsts)
    peaks = [_merge([replicates.spectra.peaks(row) for row in rows], tolerance_mz) for rows in groups]
    return Identified(replicates.peptides.take(firsts), PeakLists.of(table, peaks))


def _merge(
    spectra: list[tuple[np.ndarray, np.ndarray]], tolerance_mz: float
) -> tuple[np.ndarray, np.ndarray]:
    mz = np.concatenate([own for own, _ in spectra])
    intensity = np.concatenate([own / own.max(initial=1e-30) for _, own in spectra])
    if len(spectra) > 1 and len(mz):
        replicate = np.repeat(np.arange(len(spectra)), [len(own) for own, _ in spectra])
        # The tallest peak that is left gathers those around it, so that clusters cannot chain.
        order, cluster = np.argsort(mz, kind="stable"), np.full(len(mz), -1)
        mz, intensity, replicate = mz[order], intensity[order], replicate[order]
        firsts, stops = (
            np.searchsorted(mz, mz - tolerance_mz / 2),
            np.searchsorted(mz, mz + tolerance_mz / 2, "right"),
        )
        for peak in np.argsort(-intensity, kind="stable").tolist():
            if cluster[peak] < 0:
                near = cluster[firsts[peak] : stops[peak]]
                near[near < 0] = peak
        votes = np.bincount(np.unique(cluster * len(spectra) + replicate) // len(spectra), minlength=len(mz))
        kept = votes >= _QUORUM * len(spectra)
        totals = np.bincount(cluster, intensity, len(mz))[kept]
        mz, intensity = np.bincount(cluster, mz * intensity, len(mz))[kept] / totals, totals / len(spectra)
    tallest = np.argsort(-intensity, kind="stable")[:_MOST_PEAKS]
    return mz[tallest], intensity[tallest]

"""The measured spectra of clear identifications, which the models can be fine-tuned on."""

from collections.abc import Iterable

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import SERIES, Fragments
from phosdia.fdr import best_of_each
from phosdia.formats.library import Library, Origin
from phosdia.parallel import chunks
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.localisation.lattice import KIND_SHAPE, Lattice

_MOST_SPECTRA, _SPECTRA_AT_ONCE = 6000, 1000
_LOWEST_BASE_PEAK = 4.0  # times the noise floor
_CLEAN_COSINE, _FEWEST_CLEAN_IONS = 0.7, 5


def measure_spectra(peaks: AcceptedPeaks, rows: np.ndarray, called: Library) -> Library:
    """For the tallest of the peaks `rows`, whose isomers `called` holds, with the iRT that their time implies.

    An ion that does not follow its peak, or is another ion's isotope, gets a NaN intensity.
    """
    irt_at, heights = peaks.run.calibration.irt_at, peaks.heights[rows]
    tallest = np.sort(np.argsort(-heights, kind="stable")[:_MOST_SPECTRA])
    tallest = tallest[(heights[tallest] >= _LOWEST_BASE_PEAK) & (irt_at is not None)]
    rows, chosen = rows[tallest], called.take(tallest)
    series = chosen.fragments.main_series()
    parts = (np.arange(part.start, part.stop) for part in chunks(len(rows), _SPECTRA_AT_ONCE))
    return Library.concatenate([_measure(peaks, rows[part], chosen.take(part), series) for part in parts])


def _measure(peaks: AcceptedPeaks, rows: np.ndarray, chosen: Library, series: str) -> Library:
    lattice = Lattice(chosen.peptides, chosen.precursors.charge.to_numpy())
    ions = lattice.ions(lattice.paths(chosen.peptides, np.arange(len(rows)))[1], series)
    measures = peaks.measure(rows[ions.peak], ions.mz, ions.charge)
    is_clean = (measures[:, M.cosine] >= _CLEAN_COSINE) & (measures[:, M.light_ratio] < 0.5)
    height = measures[:, M.height] * is_clean
    seen = np.flatnonzero(measures[:, M.height] > 0.5)
    seen = seen[np.lexsort((-height[seen], ions.peak[seen]))]
    ions, starts = ions.take(seen), np.searchsorted(ions.peak[seen], np.arange(len(rows) + 1))
    terminus, _, loss = np.unravel_index(ions.kind, KIND_SHAPE)
    spectra = Fragments(
        starts,
        ions.mz,
        np.where(
            is_clean[seen],
            height[seen] / np.maximum(height[seen][starts[ions.peak]], 1e-6),
            np.float32("nan"),
        ),
        np.array([SERIES.index(letter) for letter in series], np.uint8)[terminus],
        ions.ordinal,
        ions.charge,
        loss.astype(np.uint8),
    )
    irt = (peaks.run.calibration.irt_at or np.zeros_like)(peaks.rt_s[rows]).astype(np.float32)
    precursors = chosen.precursors[["charge", "mz", "proteins", "genes"]].assign(
        irt=irt, origin=np.uint8(Origin.MEASURED), height=peaks.heights[rows]
    )
    enough = ragged.sums(is_clean[seen], starts) >= _FEWEST_CLEAN_IONS
    return Library(chosen.peptides, precursors, spectra).take(np.flatnonzero(enough))


def clearest_of(runs: Iterable[Library], accepted: np.ndarray) -> Library:
    """Each precursor's tallest spectrum, for the precursors whose fingerprints are `accepted`."""
    best: list[Library] = []
    accepted = np.unique(accepted)
    for spectra in runs:
        both = Library.concatenate([*best, spectra])
        names = precursor_fingerprints(both.peptides, both.precursors.charge.to_numpy())
        rows = best_of_each(np.unique(names, return_inverse=True)[1], both.precursors.height.to_numpy())
        best = [both.take(rows[np.isin(names[rows], accepted)])]
    return best[0]

"""The measured spectra of clear identifications, which the models can be fine-tuned on."""

from collections.abc import Iterable

import numpy as np

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import SERIES, Fragments
from phosdia.fdr import best_of_each
from phosdia.formats.library import Library, Origin
from phosdia.parallel import chunks, thread_map
from phosdia.search.extraction.accepted import AcceptedPeaks
from phosdia.search.extraction.columns import Measure as M
from phosdia.search.localisation import tunables
from phosdia.search.localisation.lattice import Lattice

_SPECTRA_AT_ONCE = 500


def measure_spectra(peaks: AcceptedPeaks, rows: np.ndarray, called: Library) -> Library:
    """For the tallest of the peaks `rows`, whose isomers `called` holds, with their mobility and implied iRT.

    An ion that does not follow its peak, or is another ion's isotope, gets a NaN intensity. A run that could not
    be calibrated gives no spectra.
    """
    heights, is_calibrated = peaks.heights[rows], peaks.run.calibration.irt_at is not None
    tallest = np.sort(np.argsort(-heights, kind="stable")[: tunables.MOST_SPECTRA])
    tallest = tallest[(heights[tallest] >= tunables.LOWEST_BASE_PEAK) & is_calibrated]
    series = called.fragments.take(tallest).main_series()

    def measure(part: slice) -> Library:
        return _measure(peaks, rows[tallest[part]], called.take(tallest[part]), series)

    return Library.concatenate(thread_map(measure, chunks(len(tallest), _SPECTRA_AT_ONCE), peaks.run.threads))


def _measure(peaks: AcceptedPeaks, rows: np.ndarray, called: Library, series: str) -> Library:
    lattice = Lattice(called.peptides, called.precursors.charge.to_numpy())
    _, nodes = lattice.paths(called.peptides, np.arange(len(rows)))
    ions = lattice.ions(nodes, series)
    measures = peaks.measure(rows[ions.peak], ions.mz, ions.charge)
    follows_peak = measures[:, M.cosine] >= tunables.CLEAN_COSINE
    is_clean = follows_peak & (measures[:, M.light_ratio] < tunables.CLEAN_LIGHT_RATIO)
    clean_height = measures[:, M.height] * is_clean

    # Each spectrum's ions, the tallest clean one first.
    seen = np.flatnonzero(measures[:, M.height] > tunables.LOWEST_ION)
    seen = seen[np.lexsort((-clean_height[seen], ions.peak[seen]))]
    ions, is_clean, clean_height = ions.take(seen), is_clean[seen], clean_height[seen]
    starts = np.searchsorted(ions.peak, np.arange(len(rows) + 1))
    base_height = np.maximum(clean_height[starts[ions.peak]], 1e-6)
    spectra = Fragments(
        starts=starts,
        mz=ions.mz,
        intensity=np.where(is_clean, clean_height / base_height, np.float32("nan")),
        series=np.array([SERIES.index(letter) for letter in series], np.uint8)[ions.terminus],
        ordinal=ions.ordinal,
        charge=ions.charge,
        loss=ions.loss,
    )

    irt = (peaks.run.calibration.irt_at or np.zeros_like)(peaks.rt_s[rows]).astype(np.float32)
    precursors = called.precursors[["charge", "mz", "proteins", "genes"]].assign(
        irt=irt,
        origin=np.uint8(Origin.MEASURED),
        height=peaks.heights[rows],
        ion_mobility=peaks.mobility[rows].astype(np.float32),
    )
    has_enough = ragged.sums(is_clean, starts) >= tunables.FEWEST_CLEAN_IONS
    return Library(called.peptides, precursors, spectra).take(np.flatnonzero(has_enough))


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

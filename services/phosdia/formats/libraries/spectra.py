"""From whole spectra to a library of their explained ions."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import LOSS_NAMES, SERIES, Fragments, Ladders
from phosdia.chemistry.peak_matching import KIND, PeakMatcher
from phosdia.fdr import best_of_each
from phosdia.formats.accounting import note_left_out
from phosdia.formats.libraries.mobilities import stated_mobilities
from phosdia.formats.library import Library, Origin
from phosdia.formats.peak_lists import Identified
from phosdia.parallel import chunks

DECOYS_UNUSED = "they are decoys, which are read apart, and only with `library.decoys: library`"

# For computed m/z values, high-resolution spectra and ion trap spectra: the tolerance, and how many of the losses
# can be told from chance within it.
_RESOLUTIONS = ((0.002, len(LOSS_NAMES)), (0.025, 6), (0.5, 2))
_SAMPLE, _SPECTRA_AT_ONCE = 300, 20_000


def library_of(identified: Identified, path: Path, decoys: bool = False) -> Library:
    """The targets, or else the decoys; of each precursor, the spectrum with the most explained ions.

    A precursor whose peaks explain nothing keeps its place, with an empty spectrum.
    """
    is_decoy = identified.spectra.table.decoy.to_numpy(bool)
    note_left_out(path, 0 if decoys else int(is_decoy.sum()), "entry", DECOYS_UNUSED)
    identified = identified.take(np.flatnonzero(is_decoy == decoys))
    ions = explained_ions(identified)
    table, charges = identified.spectra.table, identified.charges.astype(np.uint8)
    mz = identified.peptides.mz(charges)
    precursors = pd.DataFrame(
        {
            "charge": charges,
            "mz": mz,
            "irt": table.rt.to_numpy(np.float32),
            "ion_mobility": stated_mobilities(table, mz, path),
            "proteins": table.proteins.astype("str"),
            "genes": pd.Series(table.get("genes", ""), table.index, "str"),
            "origin": pd.Series(table.get("origin", Origin.MEASURED), table.index, np.uint8),
        }
    )
    precursor, _ = pd.factorize(precursor_fingerprints(identified.peptides, charges))
    best = best_of_each(precursor, np.diff(ions.starts).astype(float))
    reason = "another spectrum of the same precursor explains as many ions or more"
    note_left_out(path, len(precursors) - len(best), "spectrum", reason)
    return Library(identified.peptides, precursors, ions).take(best)


def explained_ions(identified: Identified) -> Fragments:
    """The spectra tell their own resolution and ion series: the narrowest reading that explains about as much."""
    with_peaks = np.flatnonzero(np.diff(identified.spectra.starts))
    sample = identified.take(with_peaks[:: len(with_peaks) // _SAMPLE + 1])

    def explained(series: str, tolerance_mz: float) -> float:
        return float(sample.spectra.intensity[_match(sample, series, tolerance_mz, 1).ordinal > 0].sum())

    series = max(("yb", "zc"), key=lambda letters: explained(letters, _RESOLUTIONS[-1][0]))
    amounts = [explained(series, tolerance_mz) for tolerance_mz, _ in _RESOLUTIONS]
    is_enough = [amounts[0] >= 0.95 * amounts[1] > 0.6 * amounts[2], amounts[1] >= 0.6 * amounts[2], True]
    resolution = _RESOLUTIONS[is_enough.index(True)]
    parts = (
        identified.take(np.arange(len(identified))[part])
        for part in chunks(len(identified), _SPECTRA_AT_ONCE)
    )
    return Fragments.concatenate([_as_fragments(part, _match(part, series, *resolution)) for part in parts])


def _match(identified: Identified, series: str, tolerance_mz: float, losses: int) -> pd.DataFrame:
    spectra = identified.spectra
    matcher = PeakMatcher(identified.peptides, spectra.starts, spectra.mz, spectra.intensity, tolerance_mz)
    for loss, charge, letter in product(range(losses), (1, 2, 3), series):
        possible = matcher.can_lose(SERIES.index(letter), loss) & (charge <= identified.charges[matcher.row])
        matcher.claim(np.flatnonzero(possible & ~matcher.is_whole), SERIES.index(letter), charge, loss)
    return pd.DataFrame(
        {"row": ragged.owners(spectra.starts), "intensity": spectra.intensity, **matcher.kinds}
    )


def _as_fragments(identified: Identified, peaks: pd.DataFrame) -> Fragments:
    peaks = peaks[peaks.ordinal > 0].sort_values(["row", "intensity"], ascending=[True, False], kind="stable")
    ions = Fragments(
        np.searchsorted(peaks.row, np.arange(len(identified) + 1)),
        np.zeros(len(peaks), np.float32),
        (peaks.intensity / peaks.groupby("row").intensity.transform("max")).to_numpy(np.float32),
        *(peaks[name].to_numpy(np.uint8) for name in KIND),
    )
    ions.mz[:] = Ladders(identified.peptides).mz_of(ions)
    return ions

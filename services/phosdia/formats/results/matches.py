"""From an engine's matches, many to a precursor and from many runs, to one library entry each."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.masses import ISOTOPE_STEP
from phosdia.chemistry.modifications import CARBAMIDOMETHYL
from phosdia.chemistry.notation import parse_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import SiteModification
from phosdia.curves import loess
from phosdia.errors import InputError
from phosdia.fdr import best_of_each
from phosdia.formats.accounting import note_left_out
from phosdia.formats.libraries.mobilities import stated_mobilities
from phosdia.formats.library import MAX_CHARGE, Library, Origin
from phosdia.formats.odd_entries import sound_entries

log = logging.getLogger(__name__)

Spectra = Callable[[np.ndarray, Peptides, np.ndarray], Fragments]
"""Gives the spectra of some matches, from their labels in the table, their peptides and their charges."""

_LOCALISED = 0.75
_PRECURSOR_TOLERANCE_MZ = 0.05
_FEWEST_TO_ALIGN, _MOST_TO_ALIGN, _FEWEST_IONS = 30, 3000, 3


def library_of_matches(
    matches: pd.DataFrame,
    path: Path,
    place: Callable[[int], str],
    site_modification: SiteModification,
    spectra: Spectra | None = None,
) -> Library:
    """`matches` has `peptide`, `charge`, `mz`, `rt`, `run`, `score`, `site_probability`, `proteins` and `genes`.

    Numbers may be NaN. A precursor takes the spectrum of its best match, unless the sites are in doubt there, and
    its median retention time on the gradient of the largest run. It takes the median 1/K0 too, if there is a column
    `ion_mobility` or `ccs`.
    """
    if matches.empty:
        raise InputError(
            "BAD_LIBRARY", f"{path} holds no confident target identification. Check its filters."
        )
    matches, peptides = _usable(matches, path, place, site_modification)
    charges = matches.charge.to_numpy(np.uint8)
    precursor, _ = pd.factorize(precursor_fingerprints(peptides, charges))
    is_doubtful = (matches.site_probability < _LOCALISED).to_numpy() & (peptides.modified_site_counts() > 0)
    best = best_of_each(precursor, matches.score.rank(pct=True).fillna(0).to_numpy() - 2.0 * is_doubtful)
    mobilities = pd.Series(stated_mobilities(matches, peptides.mz(charges), path))
    peptides, charges, chosen = peptides.take(best), charges[best], matches.iloc[best]
    ions = spectra(chosen.index.to_numpy(), peptides, charges) if spectra else Fragments.empty(len(best))
    counts = np.diff(ions.starts)
    reason = f"the site probability is under {_LOCALISED:g}"
    note_left_out(path, int((is_doubtful[best] & (counts > 0)).sum()), "spectrum", reason)
    precursors = chosen[["proteins", "genes"]].astype("str").reset_index(drop=True)
    precursors = precursors.assign(
        charge=charges,
        mz=peptides.mz(charges),
        irt=_aligned_times(matches.assign(precursor=precursor)).astype(np.float32),
        ion_mobility=mobilities.groupby(precursor).median().to_numpy(np.float32),
        origin=np.uint8(Origin.MEASURED),
    )
    return Library(
        peptides, precursors, ions.keep(np.repeat((counts >= _FEWEST_IONS) & ~is_doubtful[best], counts))
    )


def _usable(
    matches: pd.DataFrame, path: Path, place: Callable[[int], str], site_modification: SiteModification
) -> tuple[pd.DataFrame, Peptides]:
    code, texts = pd.factorize(matches.peptide)
    distinct, problems = parse_peptides(texts.tolist(), site_modification=site_modification)
    reasons = pd.Series(code).map(problems).astype(object)
    reasons[~matches.charge.isin(range(1, MAX_CHARGE + 1)).to_numpy()] = "its charge is missing or impossible"
    rows = np.flatnonzero(reasons.isna())
    peptides, charges, stated = (
        distinct.take(code[rows]),
        matches.charge.to_numpy()[rows],
        matches.mz.to_numpy()[rows],
    )

    def differs(own: Peptides) -> np.ndarray:
        """An engine may give the m/z of a later isotope."""
        offsets = (stated - own.mz(charges))[:, None] - np.arange(3) * ISOTOPE_STEP / charges[:, None]
        return np.abs(offsets).min(axis=1) > _PRECURSOR_TOLERANCE_MZ

    # Engines leave out fixed modifications. The m/z tells; without one, the usual carbamidomethyl is assumed.
    is_unwritten = np.isnan(stated) & (not (peptides.modifications == CARBAMIDOMETHYL).any())
    alkylated = peptides.alkylated(differs(peptides) | is_unwritten)
    if is_unwritten.any() and (alkylated.modifications != peptides.modifications).any():
        log.warning("%s modifies no cysteine and gives no m/z. Carbamidomethyl was assumed.", path)
    fits = ~differs(alkylated)
    reasons[rows[~fits]] = "it does not have the stated m/z, so a label or a fixed modification is missing"
    problems = reasons.dropna().to_dict()
    sound_entries(
        path,
        len(matches),
        problems,
        lambda row: f"{place(matches.index[row])}, {matches.peptide.iloc[row]!r}",
        "row",
    )
    return matches.iloc[rows[fits]], alkylated.take(np.flatnonzero(fits))


def _aligned_times(matches: pd.DataFrame) -> np.ndarray:
    """Runs that share too few precursors with the largest, such as fractions, are taken to share its gradient."""
    runs = [
        own.droplevel(0)
        for _, own in matches.groupby(["run", "precursor"]).rt.median().dropna().groupby("run")
    ]
    runs.sort(key=len, reverse=True)
    for number, times in enumerate(runs[1:], 1):
        shared = times.index.intersection(runs[0].index)
        if len(shared) >= _FEWEST_TO_ALIGN:
            shared = shared[:: len(shared) // _MOST_TO_ALIGN + 1]
            pairs = times[shared].to_numpy(), runs[0][shared].to_numpy()
            curve = loess(*pairs, max(len(shared) // 8, 60), (times.min(), times.max()))
            runs[number] = pd.Series(curve(times.to_numpy()), times.index)
    medians = pd.concat(runs).groupby(level=0).median() if runs else pd.Series(dtype=float)
    return medians.reindex(range(matches.precursor.max() + 1)).to_numpy(float)

"""Put the retention times of several libraries on one scale."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.fingerprints import precursor_fingerprints, scramble
from phosdia.chemistry.notation import format_peptides, parse_peptides
from phosdia.chemistry.peptides import Peptides
from phosdia.curves import loess
from phosdia.errors import InputError
from phosdia.formats.accounting import note_unused
from phosdia.formats.library import Library
from phosdia.formats.peptide_list import PEPTIDE_COLUMNS
from phosdia.formats.tables import Column, read_table

log = logging.getLogger(__name__)

PredictIrt = Callable[[Peptides], np.ndarray]
"""NaN for a peptide that the model does not cover."""

_SAMPLE, _FEWEST_SHARED, _FEWEST_FOR_A_CURVE, _FEWEST_OF_KIT = 5000, 50, 15, 3
# These are judgements, wide enough for a bent gradient and for the models' errors. A kit's peptide strays if it
# misses the line by this share of the kit's span. In a shuffled column some two in three do.
_STRAY_SHARE_OF_SPAN, _MOST_STRAYS = 0.15, 1 / 3
# Two measures of one elution order have a rank correlation well above this, and unrelated ones well below.
_LEAST_RANK_CORRELATION = 0.5


class Kit:
    """Peptides of known iRT, from a table with the columns `peptide` and `irt`."""

    def __init__(self, path: Path) -> None:
        table = read_table(
            path, (PEPTIDE_COLUMNS[0], Column("iRT", ("iRT", "RT", "NormalizedRetentionTime"), True))
        )
        self._path, self._irt = path, table.numbers("iRT")
        self.peptides, problems = parse_peptides(table.texts("peptide"))
        problems |= dict.fromkeys(np.flatnonzero(np.isnan(self._irt)).tolist(), "it has no iRT")
        for row, reason in sorted(problems.items()):
            raise table.error(row, f"{table.texts('peptide')[row]!r}: {reason}. Correct or remove the row.")

    def line(self, peptides: Peptides, times: np.ndarray, source: object) -> np.poly1d:
        """From these times to the kit's scale: Theil and Sen's line, which a few strays do not move."""
        known = _by_form(peptides, times).reindex(_forms(self.peptides)).to_numpy(float)
        is_held, names = np.isfinite(known), format_peptides(self.peptides).to_numpy(False)
        if (held := len(set(names[is_held]))) < _FEWEST_OF_KIT:
            message = f"{source} holds {held} of the peptides of {self._path}, and needs {_FEWEST_OF_KIT}."
            raise InputError(
                "BAD_LIBRARY", f"{message} Leave the kit out, to align by shared or predicted peptides."
            )
        own, stated = known[is_held], self._irt[is_held]
        if not (np.ptp(own) and np.ptp(stated)):
            raise self._misfit(source, "one of the two gives all the peptides the same time")
        from scipy.stats import theilslopes

        fit = theilslopes(stated, own, method="joint")
        line = np.poly1d([fit.slope, fit.intercept])
        is_stray = np.abs(line(own) - stated) > _STRAY_SHARE_OF_SPAN * np.ptp(stated)
        if fit.slope <= 0 or is_stray.mean() > _MOST_STRAYS:
            raise self._misfit(
                source,
                f"the line through their {len(own)} peptides has a slope of {fit.slope:.2f} and a correlation of "
                f"{np.corrcoef(own, stated)[0, 1]:.2f}, and {is_stray.sum()} of them lie far from it",
            )
        note_unused(self._path, names[~is_held].tolist(), "peptide", f"{source} has no time for them")
        reason = f"their times in {source} lie far from the line through the others"
        note_unused(self._path, names[is_held][is_stray].tolist(), "peptide", reason)
        return line

    def _misfit(self, source: object, reason: str) -> InputError:
        cure = "Check that each iRT stands beside its own peptide, or leave the kit out."
        return InputError("BAD_TABLE", f"{self._path} does not fit {source}: {reason}. {cure}")


def on_one_scale(
    parts: Mapping[Path, Library], predict: PredictIrt, to_predicted: bool, kit: Kit | None = None
) -> list[Library]:
    """On the kit's scale; else the first library's, if shared peptides link them all; else the predicted one.

    With a kit, `predict` must be on its scale. An entry without a time gets the predicted one.
    """
    times = [part.precursors.irt.to_numpy(float) for part in parts.values()]
    aligned = None
    if kit:
        aligned = [
            kit.line(part.peptides, own, path)(own) if np.isfinite(own).any() else own
            for (path, part), own in zip(parts.items(), times)
        ]
    elif not to_predicted and all(np.isfinite(own).all() for own in times):
        aligned = _by_shared_peptides([part.peptides for part in parts.values()], times)
    aligned = aligned or [
        _by_prediction(part.peptides, own, predict, path) for (path, part), own in zip(parts.items(), times)
    ]
    return [_completed(part, own, predict, path) for (path, part), own in zip(parts.items(), aligned)]


def _by_shared_peptides(peptides: list[Peptides], times: list[np.ndarray]) -> list[np.ndarray] | None:
    aligned = times[:1]
    for number, own in enumerate(times[1:], 1):
        known = _by_form(Peptides.concatenate(peptides[:number]), np.concatenate(aligned))
        shared = _shared(_by_form(peptides[number], own), known)
        if len(shared) < _FEWEST_SHARED or not _rank_correlation(shared) >= _LEAST_RANK_CORRELATION:
            return None
        aligned.append(_through(shared[:: len(shared) // _SAMPLE + 1], own))
    return aligned


def from_predicted(library: Library, predict: PredictIrt) -> Callable[[np.ndarray], np.ndarray] | None:
    """What maps predicted iRT to the library's scale; None if it is too small to tell."""
    pairs = _with_predicted(library.peptides, library.precursors.irt.to_numpy(float), predict)
    return None if pairs is None else lambda irt: _through(pairs[:, ::-1], irt) if len(irt) else irt


def _with_predicted(peptides: Peptides, times: np.ndarray, predict: PredictIrt) -> np.ndarray | None:
    rows = np.flatnonzero(np.isfinite(times))
    # Chosen by fingerprint, so that the order of a library's rows changes nothing.
    forms, step = _forms(peptides)[rows], np.uint64(len(rows) // _SAMPLE + 1)
    is_chosen = scramble(forms) % step == 0
    rows = rows[is_chosen][np.lexsort((times[rows[is_chosen]], forms[is_chosen]))]
    pairs = np.column_stack([times[rows], predict(peptides.take(rows))])
    pairs = pairs[np.isfinite(pairs[:, 1])]
    return pairs if len(np.unique(pairs[:, 0])) >= _FEWEST_FOR_A_CURVE else None


def _by_prediction(peptides: Peptides, times: np.ndarray, predict: PredictIrt, path: Path) -> np.ndarray:
    if (pairs := _with_predicted(peptides, times, predict)) is not None:
        if (correlation := _rank_correlation(pairs)) >= _LEAST_RANK_CORRELATION:
            return _through(pairs, times)
        log.warning(
            "%s: did not use its retention times, whose rank correlation with the predicted ones is only %.2f.",
            path,
            correlation,
        )
    elif np.isfinite(times).any():
        log.warning("%s has too few retention times to put them on the iRT scale.", path)
    return np.full(len(times), np.nan)


def _completed(part: Library, times: np.ndarray, predict: PredictIrt, path: Path) -> Library:
    lacking, times = np.flatnonzero(np.isnan(times)), times.astype(np.float32)
    if len(lacking):
        log.warning("%s: predicted the iRT of %d precursors.", path, len(lacking))
        times[lacking] = predict(part.peptides.take(lacking))
    part = replace(part, precursors=part.precursors.assign(irt=times))
    if np.isnan(times).any():
        log.warning("%s: left out %d precursors whose iRT cannot be predicted.", path, np.isnan(times).sum())
        return part.take(np.flatnonzero(~np.isnan(times)))
    return part


def _rank_correlation(pairs: np.ndarray) -> float:
    return float(pd.DataFrame(pairs).corr("spearman").to_numpy()[0, 1])


def _through(pairs: np.ndarray, times: np.ndarray) -> np.ndarray:
    return loess(pairs[:, 0], pairs[:, 1], max(len(pairs) // 5, 200), (np.nanmin(times), np.nanmax(times)))(
        times
    )


def _forms(peptides: Peptides) -> np.ndarray:
    return precursor_fingerprints(peptides, np.zeros(len(peptides), np.uint8))


def _by_form(peptides: Peptides, times: np.ndarray) -> pd.Series:
    return pd.Series(times).groupby(_forms(peptides)).median().dropna()


def _shared(ours: pd.Series, theirs: pd.Series) -> np.ndarray:
    return pd.concat([ours, theirs], axis=1, join="inner").to_numpy(float)

"""From a run and a search space to the pairs that are worth predicting."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phosdia.fdr import picked, q_values
from phosdia.formats.search_space import Pairs, Space
from phosdia.formats.stored import write_stored
from phosdia.parallel import Progress, no_progress
from phosdia.run_index.layout import RunIndex
from phosdia.search.extraction.backbones import group_backbones
from phosdia.search.extraction.indexed_run import Calibration, IndexedRun, MassCalibration
from phosdia.search.identification.calibration import calibrate
from phosdia.search.identification.tunables import CONFIDENT_Q, STARTING_FWHM_CYCLES, STARTING_TOLERANCES_PPM
from phosdia.search.screen import tunables
from phosdia.search.screen.priors import prior_log_odds
from phosdia.search.screen.sketches import Sketcher
from phosdia.search.screen.sweep import sweep

log = logging.getLogger(__name__)

_CALIBRATED_AT = 0.2  # of the work


@dataclass(frozen=True)
class Survivors:
    """`table` has each `pair`, in order, with its `log_odds` and their `prior` part."""

    table: pd.DataFrame
    confident: int  # the targets at 1% FDR


def screen_space(run: IndexedRun, space: Space, progress: Progress = no_progress) -> Survivors:
    sketcher = Sketcher(space)
    if not _calibrate(run, sketcher, lambda done: progress("calibrating the screen", _CALIBRATED_AT * done)):
        log.warning(
            "The screen found too little to calibrate on, so it used wide tolerances and may have lost faint "
            "peptides. Check that the FASTA and the library settings suit the sample."
        )
    peaks = sweep(
        run,
        sketcher,
        is_wanted=lambda pairs: np.ones(len(pairs.form), bool),
        effort=tunables.WHOLE_SWEEP,
        report=lambda done: progress("screening", _CALIBRATED_AT + (0.95 - _CALIBRATED_AT) * done),
    )
    return choose_survivors(space, peaks)


def screen_run(index: RunIndex, space: Path, out: Path, threads: int, progress: Progress) -> dict[str, Any]:
    """Write survivors.parquet, and return the run's summary."""
    run = IndexedRun(index, threads)
    survivors = screen_space(run, Space(space), progress)
    write_stored(survivors.table, out / "survivors.parquet", "survivors")
    return {"backbones": survivors.confident, "calibrated": run.calibration.irt_at is not None}


def choose_survivors(space: Space, peaks: pd.DataFrame) -> Survivors:
    """A pair stands or falls by its better member, whether target or decoy, so the search's error rates hold.

    Its log odds are its prior less ln(1 + the decoys that score better). That takes true scores to be spread evenly
    near the threshold, and chance ones to thin out exponentially.
    """
    numbers, pair = np.unique(peaks.pair.to_numpy(), return_inverse=True)
    best = picked(pair, peaks.score.to_numpy(), peaks.decoy.to_numpy())
    scores, is_decoy = peaks.score.to_numpy()[best], peaks.decoy.to_numpy()[best]
    confident = numbers[~is_decoy & (q_values(scores, is_decoy) <= CONFIDENT_Q)] if len(best) else numbers
    count = int(np.clip(tunables.SURVIVORS_FOR_EACH * len(confident), *tunables.SURVIVORS_WITHIN))
    rising = np.argsort(scores[is_decoy], kind="stable")
    better_decoys = len(rising) - np.searchsorted(scores[is_decoy][rising], scores, "right")
    priors = prior_log_odds(space, numbers, confident, numbers[is_decoy][rising[-count:]])
    log_odds = (priors - np.log1p(better_decoys)).astype(np.float32)
    table = pd.DataFrame({"pair": numbers, "log_odds": log_odds, "prior": priors})
    return Survivors(table.nlargest(count, "log_odds").sort_index().reset_index(drop=True), len(confident))


def _calibrate(run: IndexedRun, sketcher: Sketcher, report: Callable[[float], None]) -> bool:
    """On the best of the space's likeliest part, under wide tolerances and at any time."""
    for ppm in STARTING_TOLERANCES_PPM:
        _apply_wide(run, ppm)
        is_wanted = partial(_is_likeliest, sketcher.space)
        peaks = sweep(run, sketcher, is_wanted=is_wanted, effort=tunables.FIRST_SWEEP, report=report)
        best = np.unique(peaks.nlargest(tunables.PAIRS_TO_CALIBRATE, "score").pair)
        if len(best) and calibrate(run, *group_backbones(sketcher.library(Pairs.numbered(best)))):
            return True
    _apply_wide(run, STARTING_TOLERANCES_PPM[0])
    return False


def _apply_wide(run: IndexedRun, tolerance_ppm: float) -> None:
    wide = MassCalibration.wide(tolerance_ppm)
    run.apply(Calibration(fragments=wide, precursors=wide, fwhm_s=STARTING_FWHM_CYCLES * run.cycle_s))


def _is_likeliest(space: Space, pairs: Pairs) -> np.ndarray:
    """Fully cleaved, without variable modifications, with the fewest phosphates or one, and of the charge nearest 2."""
    usual_charge = min(space.extent.charges, key=lambda charge: abs(charge - 2))
    uncut = pairs.phosphates if space.site_modification.uncut_residues else 0
    return (
        (pairs.charge == usual_charge)
        & (pairs.phosphates <= max(min(space.extent.phosphates), 1))
        & (space["missed_cleavages"][pairs.form] <= uncut)
        & (space["variable"][pairs.form] == 0)
    )

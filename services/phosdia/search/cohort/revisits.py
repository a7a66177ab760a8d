"""What the runs' revisits add to the cohort's calls: the areas of all signals, and the borrowed peaks."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import expit, logit

from phosdia import ragged
from phosdia.chemistry.isomers import possible_sites
from phosdia.chemistry.site_modification import SiteModification
from phosdia.formats.library import peptides_of, read_library
from phosdia.search.cohort import tunables
from phosdia.search.cohort.calls import CohortCalls, SearchedRun, with_columns
from phosdia.search.cohort.quantities import by_signal
from phosdia.search.cohort.spill import Spill
from phosdia.search.revisit.schemas import (
    MEASURES,
    MEASURES_FILE,
    PLAN_FILE,
    REVISIT_CALLS,
    SIGNALS,
    TARGET,
    calls_file,
)
from phosdia.search.schemas import Schema


def measures_by_sequence(
    calls: CohortCalls, runs: Sequence[SearchedRun], plan_folder: Path | None, scratch: Path
) -> Iterator[pa.Table]:
    """All runs' MEASURES with their `run` and `is_new`, in the same parts as the calls.

    The borrowed backbones are counted in the calls' `findings`. A kept revisit may be of an earlier plan, and its
    precursors that this one lacks are left out.
    """
    spill, none = Spill(scratch / "measures", calls.part_count), none_of(MEASURES)
    spill.add(with_columns(none, run=np.zeros(0, np.int32), is_new=np.zeros(0, bool)), np.zeros(0, np.int32))
    if plan_folder is None:
        return iter(spill)
    plan = read_library(plan_folder / PLAN_FILE)
    listed, backbone = plan.precursors, plan.precursors.backbone.to_numpy()
    for number, run in enumerate(runs):
        if run.revisit is None:
            continue
        measures = MEASURES.read(run.revisit / MEASURES_FILE)
        row = rows_of(measures["key"], listed.key)
        measures, row = measures.filter(row >= 0), row[row >= 0]

        is_borrowed, is_new = measures["is_borrowed"].to_numpy(), np.zeros(len(row), bool)
        found = REVISIT_CALLS.read(plan_folder / calls_file(number))["precursor"].to_numpy()
        calls.findings[np.setdiff1d(backbone[row[is_borrowed]], backbone[found])] += 1
        borrowed = plan.take(row[is_borrowed])
        is_new[is_borrowed] = run.lacked_at_first(borrowed.peptides, borrowed.precursors.charge.to_numpy())

        is_target = listed.kind.to_numpy()[row] == TARGET
        measures = with_columns(measures, run=np.full(len(row), number, np.int32), is_new=is_new)
        spill.add(measures.filter(is_target), calls.part_of(listed.family.to_numpy()[row[is_target]]))
    return iter(spill)


def none_of(schema: Schema) -> pa.Table:
    return pa.schema(schema.columns).empty_table()


def rows_of(keys: pa.ChunkedArray, among: pd.Series) -> np.ndarray:
    """The first position of each key, or -1."""
    return pc.index_in(keys, pa.array(among)).fill_null(-1).to_numpy()


def with_measures(
    calls: pa.Table, measures: pa.Table, site_modification: SiteModification
) -> tuple[pa.Table, np.ndarray, np.ndarray]:
    """The calls and then the borrowed peaks; and the areas and cosines of both, by signal.

    A call that its run's revisit did not measure keeps the areas of the search, which are of fragments alone.
    """
    precursor = rows_of(measures["key"], pd.Series(calls["fingerprint"]))
    measures, first_call = measures.filter(precursor >= 0), precursor[precursor >= 0]
    precursor = calls["precursor"].to_numpy()[first_call]
    call = rows_of(
        pa.array(_keys(precursor, measures)), pd.Series(_keys(calls["precursor"].to_numpy(), calls))
    )
    off_s = np.abs(measures["rt_s"].to_numpy() - calls["rt_s"].to_numpy()[call])
    of_calls = np.flatnonzero((call >= 0) & (off_s < calls["width_s"].to_numpy()[call] / 2))
    lent = np.flatnonzero((call < 0) & measures["is_borrowed"].to_numpy())

    def joined(own: np.ndarray, measured: np.ndarray) -> np.ndarray:
        own[call[of_calls]] = measured[of_calls]
        return np.concatenate([own, measured[lent]])

    areas, cosines = (
        joined(by_signal(calls[name], SIGNALS), by_signal(measures[name], SIGNALS))
        for name in ("areas", "cosines")
    )
    columns = {
        name: joined(np.full(len(calls), np.nan), measures[name].to_numpy()) for name in ("start_s", "stop_s")
    }
    columns["borrowed_q"] = np.append(np.full(len(calls), np.nan), measures["borrowed_q"].take(lent))
    calls = calls.drop_columns(["areas", "cosines"])
    borrowed = _borrowed_calls(
        calls.take(_donors(calls, precursor[lent])), measures.take(lent), site_modification
    )
    return with_columns(pa.concat_tables([calls, borrowed.cast(calls.schema)]), **columns), areas, cosines


def _keys(precursor: np.ndarray, rows: pa.Table) -> np.ndarray:
    return (precursor.astype(np.int64) << 32) + rows["run"].to_numpy()


def _donors(calls: pa.Table, precursors: np.ndarray) -> np.ndarray:
    """For each, the row of its call of median confidence; the lower of two."""
    precursor = calls["precursor"].to_numpy()
    order = np.lexsort((calls["rt_s"], calls["score"], calls["confidence"], precursor))
    first, stop = (np.searchsorted(precursor[order], precursors, side) for side in ("left", "right"))
    return order[(first + stop - 1) // 2]


def _borrowed_calls(donors: pa.Table, measures: pa.Table, site_modification: SiteModification) -> pa.Table:
    """A borrowed peak is not localised by itself. It holds its donor's isomer with the probability

        same = 1 / (1 + exp(-(its own log odds against the rival + ln(SAME_ISOMER_PRIOR / (1 - SAME_ISOMER_PRIOR)))))

    and otherwise any isomer alike.
    """
    peptides, has_choice = peptides_of(donors).localising(site_modification), donors["isomers"].to_numpy() > 1
    same = expit(logit(tunables.SAME_ISOMER_PRIOR) + measures["site_log_odds"].to_numpy())
    same = np.where(has_choice, same, 1.0)
    is_site, owner = possible_sites(peptides), ragged.owners(peptides.starts)
    evenly = peptides.modified_site_counts() / np.maximum(ragged.sums(is_site, peptides.starts), 1)
    probabilities = pc.list_flatten(donors["site_probabilities"]).to_numpy()
    probabilities = same[owner] * probabilities + ((1 - same) * evenly)[owner] * is_site
    return with_columns(
        donors,
        **{
            name: measures[name]
            for name in ("run", "rt_s", "aligned_s", "mobility", "expected_mobility", "q", "pep", "is_new")
        },
        form_q=np.full(len(donors), np.nan),
        share=np.ones(len(donors)),
        confidence=same * donors["confidence"].to_numpy(),
        own_confidence=np.where(has_choice, np.nan, 1.0),
        leans_on_other_runs=has_choice,
        site_probabilities=pa.LargeListArray.from_arrays(peptides.starts, probabilities),
    )

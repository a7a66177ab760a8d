"""Two isomers 12 s apart, 6 s wide and aligned to 2 s, must stay two however many runs there are."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import rng

from phosdia import ragged
from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.notation import parse_valid
from phosdia.formats.library import peptide_columns, peptides_of
from phosdia.search.cohort.grouping import group_peaks
from phosdia.search.cohort.site_calls import call_sites
from phosdia.search.localisation.decoy_sites import FlrTally

TRIALS = 100


def two_isomers(runs, apart_s=12.0, scatter_s=2.0):
    """Each trial is a peptide. Its common isomer is in every run, and its rare one in every third."""
    run = np.append(np.arange(runs), np.arange(0, runs, 3))
    peaks = pd.DataFrame(
        {
            "form": np.repeat(np.arange(TRIALS), len(run)),
            "run": np.tile(run, TRIALS),
            "is_rare": np.tile(np.arange(len(run)) >= runs, TRIALS),
        }
    )
    apex_s = 300 + apart_s * peaks.is_rare + rng(runs).normal(0, scatter_s, len(peaks))
    return peaks.assign(rt_s=apex_s, aligned_s=apex_s, width_s=6.0)


def groups_of(*apexes_s, **columns):
    peaks = pd.DataFrame({"form": 0, "run": 0, "rt_s": apexes_s, "aligned_s": apexes_s, "width_s": 6.0})
    return pd.factorize(group_peaks(peaks.assign(**columns)))[0].tolist()


@pytest.mark.parametrize("runs", [6, 50, 200])
def test_more_runs_do_not_merge_two_isomers(runs):
    peaks = two_isomers(runs)
    by_group = peaks.is_rare.groupby(group_peaks(peaks))
    among_others = by_group.transform("mean").where(~peaks.is_rare, 1 - by_group.transform("mean")) > 0.5
    # Time alone must misplace an apex that strays past the middle, as 0.13% do.
    assert among_others[peaks.is_rare].mean() <= 0.005
    assert among_others[~peaks.is_rare].mean() <= 0.005
    assert (by_group.transform("size")[~peaks.is_rare] > 1).mean() > 0.93


@pytest.mark.parametrize("runs", [6, 50, 200])
def test_the_rarer_isomer_keeps_its_call(runs):
    """Most peaks are 90% sure of their own isomer, which a merged group would overrule."""
    peaks = two_isomers(runs)
    rows = peaks.assign(peak=peaks.groupby("run").cumcount()).take(np.repeat(np.arange(len(peaks)), 2))
    isomer = np.tile([0, 1], len(peaks))
    tails = ["".join("ADEFGHNPQV"[int(digit)] for digit in f"{n:02}") for n in range(TRIALS)]
    forms = parse_valid([f"{head}{tail}K" for tail in tails for head in ("GS(ph)GSG", "GSGS(ph)G")])
    peptides, is_right = forms.take(2 * rows.form.to_numpy() + isomer), isomer == rows.is_rare.to_numpy()
    doubt = np.where(rows.run % 9, 0.1, 0.01)  # so that most calls pass 0.93 only by pooling
    candidates = pa.table(
        {
            **peptide_columns(peptides),
            **rows.assign(score=1.0, charge=2, isomers=2.0, share=1.0).to_dict("series"),
            "precursor": precursor_fingerprints(peptides, np.full(len(rows), 2)),
            "is_called": is_right,
            "confidence": np.where(is_right, 1 - doubt, doubt),
            "site_probabilities": pa.LargeListArray.from_arrays(peptides.starts, 0.0 * peptides.residues),
        }
    )
    no_decoys = pd.DataFrame(dict.fromkeys(["run", "peak", "confidence", "distance"], np.zeros(0, int)))

    calls = call_sites(candidates, no_decoys, pooled=True, tally=FlrTally())
    called, is_rare = peptides_of(calls), calls["is_rare"].to_numpy()
    is_rare_call = ragged.positions(called.starts)[called.modifications == PHOSPHO] == 3
    assert (is_rare & is_rare_call).sum() >= 0.995 * peaks.is_rare.sum()
    assert (~is_rare & ~is_rare_call).sum() >= 0.995 * (~peaks.is_rare).sum()
    assert np.median(calls["confidence"].to_numpy()[is_rare]) > 0.93


def test_a_rare_isomer_keeps_its_group_on_the_flank_of_a_common_one():
    peaks = two_isomers(200, apart_s=6.0, scatter_s=1.0)
    assert (peaks.is_rare.groupby(group_peaks(peaks)).transform("mean")[peaks.is_rare] > 0.5).mean() > 0.97


def test_no_group_is_wider_than_twice_the_reach():
    apexes_s = pd.Series(np.arange(0, 600, 0.25))
    assert apexes_s.groupby(np.array(groups_of(*apexes_s))).agg(np.ptp).max() <= 2 * 0.8 * 6


def test_the_order_and_the_numbers_of_the_runs_change_nothing():
    peaks = two_isomers(50, apart_s=7.0).round(0)  # whole seconds, for the sake of ties
    order = rng().permutation(len(peaks))
    shuffled = group_peaks(peaks.take(order).assign(run=lambda rows: 49 - rows.run))
    assert np.array_equal(pd.factorize(shuffled)[0], pd.factorize(group_peaks(peaks)[order])[0])


def test_only_comparable_peaks_are_grouped():
    assert groups_of(100.0, 103.5) == [0, 0]
    assert groups_of(100.0, 103.7) == [0, 1]
    assert groups_of(100.0, 100.0, form=[0, 1]) == [0, 1]
    assert groups_of(*[100.0] * 4, run=[0, 1, 1, 2], aligned_s=[100, np.nan, np.nan, np.nan]) == [0, 1, 1, 2]
    # An uncalibrated run's width is a guess, and widens no group.
    assert groups_of(100.0, 100.0, 112.0, run=[0, 1, 2], width_s=[6, 6, 30]) == [0, 0, 1]

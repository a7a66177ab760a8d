"""Two runs of one sample, the second much fainter and without a part of it, from their searches to the report."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import rng, texts

from phosdia.formats.fasta import read_fasta
from phosdia.formats.library import write_library
from phosdia.formats.runs.scans import Run
from phosdia.formats.traces import read_traces
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.run_index.building import index_in_memory
from phosdia.search import worker
from phosdia.search.cohort import calls, spill, traces
from phosdia.search.cohort.calls import SearchedRun
from phosdia.search.cohort.combining import Rules, combine_runs
from phosdia.search.cohort.revisit_plan import plan_revisits
from phosdia.search.revisit import schemas
from phosdia.search.revisit.handover import as_json, from_json
from phosdia.search.revisit.run_revisit import revisit_run
from phosdia.simulation.instrument import Method, acquire

METHOD, FDR, FAINTER, LATER_S = Method(gradient_s=200), 0.03, 1 / 10, 5.0


def made(folder):
    folder.mkdir()
    return folder


@pytest.fixture(scope="module")
def job(sample, library, tmp_path_factory):
    folder, random, analytes = tmp_path_factory.mktemp("job"), rng(3), sample.analytes
    write_library(assemble([with_decoys(library)]), searchable := folder / "library.arrow")
    apex_s, is_lacking = (
        0.9 * METHOD.gradient_s * analytes.retention.to_numpy(),
        random.random(len(analytes)) < 0.25,
    )
    ions = analytes.ions.to_numpy()
    scans = {
        "bright": acquire(sample, apex_s, ions, METHOD, random),
        "faint": acquire(sample, apex_s + LATER_S, FAINTER * ions * ~is_lacking, METHOD, random),
    }
    indexes = {name: index_in_memory(Run.from_scans(own), name, 1) for name, own in scans.items()}
    runs = {name: SearchedRun(made(folder / name), None, made(folder / f"{name} again")) for name in scans}
    for name, run in runs.items():
        worker._search(indexes[name], name, searchable, run.result, FDR, {}, 1)
    plan_revisits(runs, searchable, plan := made(folder / "plan"), fdr=FDR, pool_sites=True)

    def revisit(index, number, out, **choices):
        paths = plan / schemas.PLAN_FILE, plan / schemas.calls_file(number), out
        revisit_run(index, *paths, **{"fdr": FDR, "borrows": True} | choices)
        return schemas.MEASURES.read(out / schemas.MEASURES_FILE).to_pandas().set_index("key")

    def combine(runs, out):
        combine_runs(runs, searchable, read_fasta([]), Rules(FDR, "none", True, None), out, plan_folder=plan)
        return pd.read_parquet(out / "report.parquet")

    measures = {name: revisit(indexes[name], number, runs[name].revisit) for number, name in enumerate(runs)}
    report = combine(runs, out := made(folder / "out"))
    truth = pd.DataFrame(
        {"apex_s": apex_s, "is_lacking": is_lacking, "ions": ions},
        [f"{text}{charge}" for text, charge in zip(texts(sample.peptides), analytes.charge)],
    )
    bright, faint = (report[report.Run == name].set_index("Precursor.Id").join(truth) for name in runs)
    return SimpleNamespace(**locals())


def test_faint_peaks_are_borrowed_where_they_elute_and_lacking_ones_are_not(job):
    borrowed = job.faint[job.faint.Borrowed]
    assert len(borrowed) > 0.1 * len(job.faint)
    assert ((60 * borrowed.RT - LATER_S - borrowed.apex_s).abs() < 2 * METHOD.sigma_s).mean() > 0.93
    lacking = job.bright.index[job.bright.is_lacking == 1]
    assert len(lacking) > 50 and borrowed.index.isin(lacking).sum() <= FDR * len(lacking)
    assert (borrowed["Q.Value"] <= FDR).all() and borrowed["Borrowed.Q.Value"].notna().all()
    assert job.faint["Borrowed.Q.Value"][~job.faint.Borrowed].isna().all()
    assert (borrowed["PTM.Site.Confidence"] <= job.bright["PTM.Site.Confidence"][borrowed.index]).any()
    assert not (borrowed["PTM.Site.Confidence"] > job.bright["PTM.Site.Confidence"][borrowed.index]).any()


def test_ratios_hold_down_to_the_borrowed_peaks_and_quality_says_how_well(job):
    errors = np.log(job.faint["Precursor.Quantity"] / job.bright["Precursor.Quantity"] / FAINTER).dropna()
    faint = job.faint.loc[errors.index]
    assert abs(errors[~faint.Borrowed].median()) < 0.1 and abs(errors[faint.Borrowed].median()) < 0.25
    is_good = faint["Quantity.Quality"] > faint["Quantity.Quality"].median()
    assert errors[is_good].abs().median() < 0.75 * errors[~is_good].abs().median()
    assert ((faint["RT.Start"] < faint.RT) & (faint["RT.Stop"] > faint.RT)).all()


def test_every_precursor_has_traces_in_every_run_at_its_time(job):
    ids = job.bright.index[job.bright.apex_s.notna() & (job.bright.ions > job.bright.ions.median())]
    found = read_traces(job.out, list(ids))
    statuses = job.faint.Borrowed.map({True: "borrowed", False: "found"}).reindex(ids, fill_value="absent")
    assert {name: own.runs[1].status for name, own in found.items()} == statuses.to_dict()
    offsets_s, telling = [], []
    for name, own in found.items():
        bright, faint = own.runs
        offsets_s.append(faint.times_s.mean() - LATER_S - bright.times_s[bright.heights.sum(axis=0).argmax()])
        assert bright.ms1_heights.max() > 0 and bool(own.rival) == (own.ions.role == "rival").any()
        if own.rival and job.bright["PTM.Site.Confidence"][name] > 0.99:
            telling.append([bright.areas[own.ions.role == role].sum() for role in ("site", "rival")])
    assert np.quantile(np.abs(offsets_s), 0.95) < 2 * METHOD.cycle_s
    assert len(telling) > 20 and np.mean([site > 3 * rival for site, rival in telling]) > 0.9


def test_a_run_without_a_revisit_keeps_its_calls_and_their_scale(job, tmp_path):
    report = job.combine(job.runs | {"faint": replace(job.runs["faint"], revisit=None)}, tmp_path)
    faint, own = report[report.Run == "faint"].set_index("Precursor.Id"), job.faint[~job.faint.Borrowed]
    assert faint.index.equals(own.index) and faint["RT.Start"].isna().all()
    tall = own.ions > own.ions.quantile(0.75)
    assert (faint["Precursor.Quantity"] / own["Precursor.Quantity"])[tall].median() == pytest.approx(
        1, abs=0.1
    )
    _, untraced = read_traces(tmp_path, [own.index[0]])[own.index[0]].runs
    assert (untraced.status, untraced.heights.size) == ("found", 0)


def test_neither_parts_on_disk_nor_the_order_of_runs_change_the_result(job, tmp_path, monkeypatch):
    monkeypatch.setattr(calls, "_CANDIDATES_AT_ONCE", len(job.report) // 2)
    monkeypatch.setattr(traces, "_ROWS_AT_ONCE", len(job.report) // 3)
    monkeypatch.setattr(spill, "_BUFFERED_BYTES", 1000)
    pd.testing.assert_frame_equal(
        job.combine(dict(reversed(job.runs.items())), tmp_path), job.report, rtol=1e-4
    )
    pd.testing.assert_frame_equal(*(pd.read_parquet(own / "traces.parquet") for own in (tmp_path, job.out)))


def test_borrowing_can_be_switched_off_and_threads_change_nothing(job, tmp_path):
    index, usual = job.indexes["faint"], job.measures["faint"]
    assert job.revisit(index, 1, tmp_path, borrows=False).index.equals(usual.index[~usual.is_borrowed])
    pd.testing.assert_frame_equal(job.revisit(index, 1, tmp_path, threads=2), usual, check_exact=True)


def test_areas_are_summed_over_faims_voltages_and_need_no_ms1(job, tmp_path):
    def weaker(scan):
        return scan._replace(rt_s=scan.rt_s + 0.03, intensity=0.4 * scan.intensity, faims_v=-65.0)

    scans = [scan for scan in job.scans["bright"] if scan.level == 2]
    scans = [both for scan in scans for both in (scan._replace(faims_v=-45.0), weaker(scan))]
    measures = job.revisit(index_in_memory(Run.from_scans(scans), "run", 1), 0, tmp_path, borrows=False)
    areas, usual = np.stack(measures.areas), np.stack(job.measures["bright"].areas[measures.index])
    ratios = areas[:, schemas.FRAGMENTS].sum(axis=1) / usual[:, schemas.FRAGMENTS].sum(axis=1)
    assert (np.abs(ratios - 1.4) < 0.05).mean() > 0.97
    assert not areas[:, schemas.SURVEY].any() and usual[:, schemas.SURVEY].any(axis=1).mean() > 0.9


def test_a_cohort_that_accepts_nothing_still_gets_its_files(job, tmp_path):
    runs = {name: replace(run, revisit=made(tmp_path / name)) for name, run in job.runs.items()}
    assert plan_revisits(runs, job.searchable, tmp_path, fdr=1e-9, pool_sites=True) == {"precursors": 0}
    for number, (name, run) in enumerate(runs.items()):
        paths = tmp_path / schemas.PLAN_FILE, tmp_path / schemas.calls_file(number), run.revisit
        assert revisit_run(job.indexes[name], *paths, fdr=FDR, borrows=True) == {"borrowed_precursors": 0}
    rules, out = Rules(1e-9, "none", True, None), made(tmp_path / "out")
    combine_runs(runs, job.searchable, read_fasta([]), rules, out, plan_folder=tmp_path)
    assert pd.read_parquet(out / "report.parquet").empty and read_traces(out, list(job.bright.index)) == {}


def test_a_calibration_comes_back_from_its_file(job):
    stored = json.loads((job.runs["faint"].result / schemas.CALIBRATION_FILE).read_text())
    calibration = from_json(stored)
    assert as_json(calibration) == stored
    assert calibration.fwhm_s == pytest.approx(2.355 * METHOD.sigma_s, rel=0.3)
    assert calibration.fragments.by_rt(np.array([100.0])) == pytest.approx(METHOD.offset_ppm, abs=1.5)

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from support import phosdia

from phosdia.formats.fasta import read_fasta
from phosdia.formats.library import read_library, write_library
from phosdia.formats.quantities.reader import QuantityTable
from phosdia.quantification.site_matrix import Cutoff
from phosdia.runtime.uris import to_path
from phosdia.search.cohort.calls import SearchedRun
from phosdia.search.cohort.combining import Rules, combine_runs
from phosdia.search.schemas import PEAKS


def test_contaminants_are_flagged_and_change_no_other_quantity(cohort, tmp_path, caplog):
    """Two thirds of the proteins are called contaminants, and are then made eight times as strong in one run."""
    library = read_library(cohort / "focused_library.arrow")
    names = library.precursors.proteins
    is_dirt = pd.factorize(names, sort=True)[0] % 3 > 0
    marked = library.precursors.assign(proteins=names.mask(is_dirt, "Cont_" + names))
    write_library(replace(library, precursors=marked), tmp_path / "library.arrow")
    dirt = set(library.peptides.take(np.flatnonzero(is_dirt)).sequences().to_pylist())

    fates = json.loads((cohort / "job.json").read_text())["runs"]
    runs = {fate["run"]: SearchedRun(to_path(fate["result_uri"])) for fate in fates}
    first = min(runs)
    peaks = runs[first].peaks()
    rows = zip(peaks["areas"].to_pylist(), peaks["sequence"].to_pylist())
    areas = pa.array([[area * (8 if sequence in dirt else 1) for area in own] for own, sequence in rows])
    shutil.copytree(runs[first].result, tmp_path / "dirty run")
    PEAKS.write(
        peaks.drop_columns("areas").append_column("areas", areas), tmp_path / "dirty run/peaks.parquet"
    )

    reports, rules = [], Rules(0.01, "retention_time", True, Cutoff(0.75))
    for name, own in (("clean", runs), ("dirty", runs | {first: SearchedRun(tmp_path / "dirty run")})):
        (out := tmp_path / name).mkdir()
        combine_runs(own, tmp_path / "library.arrow", read_fasta([]), rules, out)
        reports.append(pd.read_parquet(out / "report.parquet"))
    clean, dirty = reports
    flagged = dirty.Contaminant
    assert flagged.equals(dirty["Stripped.Sequence"].isin(dirt)) and 0.5 < flagged.mean() < 0.9
    pd.testing.assert_frame_equal(clean[~flagged], dirty[~flagged])
    assert f"Contaminants gave {dirty['Precursor.Id'][flagged].nunique():,} precursors" in caplog.text

    sites = pd.read_parquet(out / "sites.parquet")
    assert sites.Contaminant.equals(sites.Site.str.startswith("Cont_"))
    design = ("--design", cohort / "input" / "design.tsv")
    result = phosdia("stats", out, *design, "--out", tmp_path / "stats")
    assert f"left out {sites.Site[sites.Contaminant & sites['Is.Called']].nunique():,} sites" in result.stderr
    for path in (out / "sites.tsv", tmp_path / "stats/statistics/site_tests.tsv"):
        tested = pd.read_csv(path, sep="\t").Site
        assert len(tested) and not tested.str.contains("Cont_").any()
    assert len(QuantityTable(out / "report.parquet").read().cells) == (~flagged).sum()

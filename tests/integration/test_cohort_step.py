import json

import pandas as pd

from phosdia.formats.fasta import read_fasta
from phosdia.quantification.site_matrix import Cutoff
from phosdia.runtime.uris import to_path
from phosdia.search.cohort import calls, spill
from phosdia.search.cohort.combining import Rules, combine_runs


def test_a_cohort_combined_in_parts_on_disk_equals_the_whole(results, tmp_path, monkeypatch):
    rows = len(pd.read_parquet(results / "report.parquet"))
    monkeypatch.setattr(calls, "_CANDIDATES_AT_ONCE", rows // 3)
    monkeypatch.setattr(spill, "_BUFFERED_BYTES", 10 * rows)
    job = json.loads((results / "job.json").read_text())
    made = {
        name: to_path(step["output_uris"][0])
        for name, step in job["steps"].items()
        if step.get("output_uris")
    }
    names = [fate["run"] for fate in job["runs"]]
    runs = {name: calls.SearchedRun(made[f"search {name}"], None, made[f"revisit {name}"]) for name in names}
    proteins, rules = (
        read_fasta([results / "input" / "proteins.fasta"], with_identifiers=True),
        Rules(0.01, "retention_time", True, Cutoff(0.75)),
    )
    combine_runs(
        runs,
        results / "focused_library.arrow",
        proteins,
        rules,
        tmp_path,
        plan_folder=made["plan of revisits"],
    )
    for name in ("report.parquet", "sites.parquet"):
        parts, whole = (pd.read_parquet(folder / name) for folder in (tmp_path, results))
        columns = whole.columns.drop("Second.Pass.Only", errors="ignore")
        pd.testing.assert_frame_equal(parts[columns], whole[columns], rtol=0.02)
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]

"""The notes of `phosdia stats` are the same in the terminal and in the report."""

import json
import shutil
from pathlib import Path

from support import phosdia
from told import notes_in_report, notes_in_terminal

RESULTS = Path(__file__).parents[1] / "released" / "0.1.0" / "results"


def test_a_jobs_notes_are_told_again_but_for_those_of_its_old_statistics(tmp_path):
    results = shutil.copytree(RESULTS, tmp_path / "results")
    job = json.loads((results / "job.json").read_text())
    job["notes"] = ["library.tsv: left out <b>3</b> rows.", "Of the old design."]
    job["steps"]["statistics"]["notes"] = ["Of the old design."]
    (results / "job.json").write_text(json.dumps(job))
    (tmp_path / "settings.yaml").write_text("cohort: {normalisation: none, pool_sites: true}")
    result = phosdia("stats", results, "--config", tmp_path / "settings.yaml", "--out", tmp_path / "out")
    notes = notes_in_terminal(result)
    assert notes == notes_in_report(tmp_path / "out")
    assert notes[0] == job["notes"][0]
    assert "other values of cohort.normalisation, and were used as they are" in notes[1]
    assert "Of the old design." not in notes

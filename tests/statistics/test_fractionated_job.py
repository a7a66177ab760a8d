"""A job's fractions reach the statistics as the Coordinator sends them: as samples, beside the cohort's folder."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from phosdia.formats.design import read_design
from phosdia.formats.stored import read_stored, write_stored
from phosdia.runtime.notes import collect_notes
from phosdia.statistics.analysis import analyse, check
from phosdia.statistics.inputs import Inputs
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest

RESULTS = Path(__file__).parents[1] / "released" / "0.1.0" / "results"


def test_raw_quantities_are_summed_before_the_roll_up(tmp_path):
    rows = read_stored(RESULTS / "sites.parquet", "sites").to_pandas()
    rows = rows[(rows.Run == rows.Run[0]) & rows["Is.Called"]]
    raised, random, parts = set(rows.Site.unique()[::10]), np.random.default_rng(0), {}
    rows = rows.assign(Probability=1.0, **{"Precursor.Normalised": 1.0})
    for sample in ("a1", "a2", "b1", "b2"):
        is_raised = rows.Site.isin(raised) & (sample[0] == "b")
        total = rows["Precursor.Quantity"] * random.lognormal(0, 0.02, len(rows)) * np.where(is_raised, 4, 1)
        first = random.choice([0, 0.3, 1], len(rows))
        for fraction, share in enumerate([first, 1 - first], 1):
            run = f"{sample}_{fraction}"
            parts[run] = rows.assign(Run=run, **{"Precursor.Quantity": total * share})[share > 0]
    cohort, out, design = tmp_path / "cohort", tmp_path / "out", tmp_path / "design.csv"
    cohort.mkdir(), out.mkdir()
    write_stored(pd.concat(parts.values()), cohort / "sites.parquet", "sites", runs=list(parts))
    shutil.copy(RESULTS / "report.parquet", cohort)
    design.write_text(
        "run,condition,replicate,fraction\n" + "".join(f"{r},{r[0]},{r[1]},{r[3]}\n" for r in parts)
    )
    request = AnalyseCohortRequest(
        cohort_uri=cohort.as_uri(), samples=read_design(design, list(parts)).to_dict("records")
    )
    check(Inputs(request))
    with collect_notes() as notes:
        analyse(Inputs(request), out)
    tests = pd.read_csv(out / "statistics/site_tests.tsv", sep="\t")
    assert set(tests.Site) == set(rows.Site[rows["Precursor.Quantity"] > 0])
    assert tests["Log2.Fold.Change"].tolist() == pytest.approx(
        (2 * tests.Site.isin(raised)).tolist(), abs=0.15
    )
    assert "Fractions were summed: 8 runs are 4 samples." in notes
    assert pd.read_csv(out / "sites.tsv", sep="\t").columns[-4:].tolist() == ["a_1", "a_2", "b_1", "b_2"]
    assert pd.read_csv(out / "perseus_sites.txt", sep="\t").columns[:4].tolist() == [
        "a_1",
        "a_2",
        "b_1",
        "b_2",
    ]

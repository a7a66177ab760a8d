"""The standalone benchmark's scoring, on rows whose verdicts are known."""

import importlib
from pathlib import Path

import pandas as pd

P = "(UniMod:21)"


def table(*rows):
    return pd.DataFrame(rows, columns=["Run", "Modified.Sequence", "Precursor.Charge", "RT"])


def test_rows_are_judged_by_run_charge_time_and_site(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1] / "benchmarks")
    benchmark = importlib.import_module("standalone")
    truth = table(
        ("a", f"AS{P}TLYK", 2, 1.0),
        ("a", f"AST{P}LYK", 2, 1.0),
        ("a", f"GGS{P}GGK", 2, 3.0),
        ("b", "PEPTIDEK", 2, 2.0),
    ).assign(FWHM=0.1)
    report = table(
        ("a", f"AS{P}TLYK", 2, 1.1),
        ("a", f"AST{P}LYK", 2, 1.1),  # The other isomer of that peak.
        ("a", f"ASTLY{P}K", 2, 1.1),  # A wrong site.
        ("a", f"GGS{P}GGK", 2, 3.0),  # No choice of sites.
        ("a", f"AS{P}TLYK", 3, 1.0),  # A wrong charge.
        ("b", f"AS{P}TLYK", 2, 1.0),  # A wrong run.
        ("b", "PEPTIDEK", 2, 2.3),  # A wrong time.
    ).assign(**{"PTM.Site.Confidence": [1, 0.8, 0.8, 1, 1, 1, None], "PTM.Site.FLR": 0.02})

    rows = benchmark.judge(report, truth)

    assert rows.is_true.tolist() == [True, True, True, True, False, False, False]
    assert rows.is_right.tolist() == [True, True, False, True, False, False, False]
    assert [round(figure) for figure in benchmark.identification(rows, truth).values()] == [2, 1, 60, 50]
    assert list(benchmark.localisation(rows).values()) == [
        "1 of 3 (33.33%)",
        "0 of 1 (0.00%)",
        "1 of 3 (33.33%)",
        "0 of 0 (0.00%)",
    ]

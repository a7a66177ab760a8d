"""The examples of docs/python.md run as they stand."""

import re
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.integration

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def test_the_examples_run(simulated, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("demo").mkdir()
    Path("demo/input").symlink_to(simulated)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        exec(example, names)

    assert capsys.readouterr().out == ""
    assert (names["total_ion_current"] > 0).all() and len(names["windows"]) > 1
    assert names["rejected"].empty and 0 < len(names["telling_ions"]) < len(names["spectra"])
    assert names["settings"] == type(names["settings"])(**names["the_same"])
    assert names["precursors"].Run.nunique() == 4 and len(names["changed"]) > 10
    assert 0 < len(names["strict"].tests()) <= len(names["tests"])
    assert len(names["own"].tests()) > 50
    assert "<svg" in names["figure"].read_text()
    assert Path("results.blib").is_file() and Path("sites.gct").is_file()
    assert names["problem"][0] == "BAD_SETTING" and "Did you mean 'passes'?" in names["problem"][1]

    report = names["precursors"]
    areas = report["Fragment.Quant.Corrected"].str.split(";", expand=True).astype(float).sum(axis=1)
    assert np.log(areas).corr(np.log(report["Precursor.Quantity"])) > 0.95

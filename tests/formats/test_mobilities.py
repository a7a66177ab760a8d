import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import shared

from phosdia.chemistry.cross_sections import ccs_of, mobility_of
from phosdia.chemistry.notation import parse_valid
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.libraries.writer import write_any_library

SERUM = "data/formats/libraries/spectronaut_human_serum.tsv"


def mobilities(path):
    return read_any_library(path).precursors.ion_mobility.to_numpy()


def test_cross_sections_convert_as_in_the_published_data():
    data = pd.read_parquet(shared("data/training/mobility.parquet"))[::1000]
    charges = data.charge.to_numpy()
    mz = parse_valid(data.proforma.tolist()).mz(charges)
    np.testing.assert_allclose(mobility_of(data.ccs, mz, charges), data.inverse_mobility, rtol=1e-4)
    np.testing.assert_allclose(ccs_of(data.inverse_mobility, mz, charges), data.ccs, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("libraries/spectronaut_human_serum.tsv", 0.7629655),
        ("libraries/diann_lib.parquet", 0.933945),
        ("results/diann_1.9.0_report_head.tsv", 0.864432),
        # These write 0, -1, -1 and nothing.
        ("libraries/diann_phl004.tsv", np.nan),
        ("libraries/openswath.tsv", np.nan),
        ("libraries/openswath.pqp", np.nan),
        ("libraries/phospho_fragpipe_library.tsv.gz", np.nan),
    ],
)
def test_other_tools_mobilities_are_read(name, first, caplog):
    values = mobilities(shared(f"data/formats/{name}"))
    assert values[0] == pytest.approx(first, nan_ok=True)
    assert np.isnan(values).tolist() == [np.isnan(first)] * len(values)
    assert "mobilit" not in caplog.text


@pytest.mark.parametrize(
    "format_", ["tsv", "parquet", "spectronaut", "openswath", "transitions", "msp", "sptxt", "mzspeclib"]
)
def test_known_and_unknown_mobilities_are_read_back(tmp_path, format_):
    library = read_any_library(shared(SERUM))
    stated = library.precursors.ion_mobility.mask(np.arange(len(library)) == 1)
    library = replace(library, precursors=library.precursors.assign(ion_mobility=stated))
    np.testing.assert_allclose(mobilities(write_any_library([library], tmp_path, format_)), stated, atol=1e-5)


@pytest.mark.parametrize("format_", ["tsv", "spectronaut", "openswath", "msp", "mzspeclib"])
def test_a_library_without_mobilities_is_written_without_them(tmp_path, format_):
    library = read_any_library(shared("data/formats/libraries/diann_phl004.tsv"))
    assert "mobility" not in write_any_library([library], tmp_path, format_).read_text().lower()


def test_a_table_may_state_cross_sections_and_keeps_entries_whose_mobility_is_none(tmp_path, caplog):
    table, expected = pd.read_csv(shared(SERUM), sep="\t"), mobilities(shared(SERUM))

    def read(changed):
        changed.to_csv(tmp_path / "library.tsv", sep="\t", index=False)
        return mobilities(tmp_path / "library.tsv")

    ccs = ccs_of(table.IonMobility, table.PrecursorMz, table.PrecursorCharge)
    np.testing.assert_allclose(read(table.assign(IonMobility=0, CCS=ccs)), expected, rtol=1e-5)
    is_first = table.IonMobility == table.IonMobility[0]
    spoilt = read(table.assign(IonMobility=table.IonMobility.astype(str).mask(is_first, "#VALUE!")))
    np.testing.assert_allclose(spoilt, [np.nan, *expected[1:]])
    assert "left out 1 ion mobility" in caplog.text
    drift_times = (table.IonMobility * 30).mask(is_first, 2.5)
    assert np.isnan(read(table.assign(IonMobility=drift_times))).all()
    assert f"left out {len(expected)} ion mobilities" in caplog.text


@pytest.mark.parametrize(
    ("unit", "ccs", "expected"), [(2, 0, 1.1), (1, 0, np.nan), (3, 0, np.nan), (1, 500, None)]
)
def test_a_blib_says_what_its_mobilities_are(tmp_path, unit, ccs, expected):
    path = shutil.copyfile(shared("data/formats/libraries/filtered.existing.blib"), tmp_path / "a.blib")
    with closing(sqlite3.connect(path)) as database:
        for name, value in {
            "ionMobility": 1.1,
            "ionMobilityType": unit,
            "collisionalCrossSectionSqA": ccs,
        }.items():
            database.execute(f"ALTER TABLE RefSpectra ADD COLUMN {name} REAL DEFAULT {value}")
    read = read_any_library(path).precursors
    expected = mobility_of(ccs, read.mz, read.charge) if ccs else expected
    np.testing.assert_allclose(read.ion_mobility, expected, rtol=1e-5)

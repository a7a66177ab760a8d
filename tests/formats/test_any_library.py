import gzip
import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest
from support import shared, texts

from phosdia.chemistry.fragments import Ladders, ion_labels
from phosdia.chemistry.notation import parse_valid
from phosdia.errors import InputError
from phosdia.formats.libraries.dialects import targeted_table
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.libraries.writer import write_any_library

FORMATS = ["tsv", "parquet", "spectronaut", "openswath", "msp", "sptxt", "mzspeclib"]


@pytest.mark.parametrize(
    ("name", "precursors", "first", "has_spectra"),
    [
        ("libraries/HumanPlasma_2012-08_all.selected_head.sptxt", 3, "AAFIC(UniMod:106)PGSSR", True),
        ("libraries/PrositLib.dlib", 381, "EDFFTVFDSLLR", True),
        ("libraries/chinese_hamster_hcd_selected_head.msp", 5, "AAAAC(UniMod:4)ALTPGPLADLAAR", True),
        (
            "libraries/chinese_hamster_hcd_selected_head.mzspeclib.txt",
            5,
            "AAAAC(UniMod:4)ALTPGPLADLAAR",
            True,
        ),
        ("libraries/filtered.existing.blib", 59, "AVVQDPALKPLALVYGEATSR", True),
        ("libraries/openswath.pqp", 4, "DYASIDAAPEER", True),
        ("libraries/diann_lib.parquet", 3, "GREEWESAALQNANTK", True),
        ("results/diann_1.9.0_report_head.tsv", 18, "AAAAAAALQAK", False),
        ("results/fragpipe.psm.tsv", 5, "SEDC(UniMod:4)FILDHGK", False),
        ("results/maxquant_msms_cut.txt", 21, "ADVTPADFSEWSK", True),
        ("results/phospho_maxquant_evidence.txt.gz", 4972, "DIENQYETQITQIEHEVSSSGQEVQSSAK", False),
        ("results/phospho_psms.pep.xml", 10, "DLGSTEDGDGTDDFLT(UniMod:21)DKEDEK", False),
        (
            "../quant/bekkerjensen_yeast_hela_spectronaut.tsv.gz",
            85,
            "SKPIPIM(UniMod:35)PAS(UniMod:21)PQK",
            False,
        ),
    ],
)
def test_every_format_is_told_by_its_content(tmp_path, name, precursors, first, has_spectra):
    library = read_any_library(shutil.copyfile(shared(f"data/formats/{name}"), tmp_path / "file"))
    assert (len(library), texts(library.peptides)[0]) == (precursors, first)
    assert (np.diff(library.fragments.starts) >= 3).tolist() == [has_spectra] * precursors
    np.testing.assert_allclose(library.fragments.mz, Ladders(library.peptides).mz_of(library.fragments))


def test_one_library_in_two_formats_gives_the_same_spectra():
    msp, psi = (
        read_any_library(shared(f"data/formats/libraries/chinese_hamster_hcd_selected_head.{end}"))
        for end in ("msp", "mzspeclib.txt")
    )
    assert ion_labels(msp.fragments).tolist() == ion_labels(psi.fragments).tolist()


@pytest.mark.parametrize("format_", FORMATS)
def test_what_is_written_in_parts_is_read_back_whole(tmp_path, format_):
    ours = read_any_library(shared("data/formats/libraries/phospho_spectronaut_library.tsv.gz"))
    theirs = read_any_library(
        write_any_library(map(ours.take, np.split(np.arange(len(ours)), [100])), tmp_path, format_)
    )
    assert texts(theirs.peptides) == texts(ours.peptides)
    assert "(UniMod:1)SDKPDM(UniMod:35)AEIEK" in texts(ours.peptides)
    np.testing.assert_allclose(theirs.precursors.irt, ours.precursors.irt, atol=1e-3)
    np.testing.assert_allclose(theirs.fragments.intensity, ours.fragments.intensity, atol=1e-4)
    np.testing.assert_allclose(np.sort(theirs.fragments.mz), np.sort(ours.fragments.mz), atol=3e-3)


def test_a_transition_list_marks_the_ions_that_tell_the_site(library):
    row = next(n for n, length in enumerate(library.peptides.lengths) if length == 10)
    rows = targeted_table(library.take(np.array([row])).moved_to(parse_valid(["AAS(ph)AAATAAK"]))).to_pandas()
    bond = rows.FragmentSeriesNumber.where(rows.FragmentType == "b", 10 - rows.FragmentSeriesNumber)
    assert rows.SiteDetermining.tolist() == bond.between(3, 6).tolist()
    assert 0 < rows.SiteDetermining.sum() < len(rows)


def report_of(library, run, minutes):
    ions = library.fragments
    own = [slice(*pair) for pair in zip(ions.starts, ions.starts[1:])]
    return pd.DataFrame(
        {
            "Run": run,
            "Modified.Sequence": texts(library.peptides),
            "Precursor.Charge": library.precursors.charge,
            "Q.Value": 0.001,
            "RT": minutes,
            "Fragment.Info": ["".join(f"y3^1/{mz:.5f};" for mz in ions.mz[part]) for part in own],
            "Fragment.Quant.Raw": ["".join(f"{900 * y};" for y in ions.intensity[part]) for part in own],
        }
    )


def test_a_reports_runs_are_aligned_and_its_failures_left_out(library, tmp_path):
    part, times = library.take(np.arange(200)), library.precursors.irt[:200]
    rows = pd.concat([report_of(part, "a", times)[:150], report_of(part, "b", times * 2 + 7)[80:]])
    rows.loc[199, "Q.Value"] = 0.2
    rows.to_parquet(tmp_path / "report.parquet")
    read = read_any_library(tmp_path / "report.parquet")
    np.testing.assert_allclose(read.precursors.irt, times[:199], atol=0.1)
    assert np.isin(part.fragments.take(np.arange(199)).mz, read.fragments.mz).mean() > 0.99


def test_spectronauts_fragment_rows_give_the_strongest_runs_spectrum(tmp_path):
    lines = ["R.FileName\tEG.PrecursorId\tEG.Qvalue\tEG.ApexRT\tF.FrgMz\tF.PeakArea"]
    for run, q, areas in (
        ("a", "0,001", (1, 2, 3)),
        ("b", "0,002", (30, 20, 10)),
        ("c", "Filtered", (9, 900, 9)),
    ):
        lines += [
            f"{run}\t_AQIPILR_.2\t{q}\t5,5\t{mz}\t{area}"
            for mz, area in zip(("313,1870", "498,3398", "611,4239"), areas)
        ]
    (tmp_path / "report.xls").write_text("\n".join(lines))
    assert ion_labels(read_any_library(tmp_path / "report.xls").fragments).tolist() == [
        "b3+1",
        "y4+1",
        "y5+1",
    ]


@pytest.mark.parametrize(
    "name", ["libraries/PrositLib.dlib", "libraries/openswath.pqp", "results/phospho_psms.pep.xml"]
)
def test_a_gzipped_file_is_read_and_a_cut_one_is_refused(tmp_path, name):
    content = shared(f"data/formats/{name}").read_bytes()
    (tmp_path / "whole.gz").write_bytes(gzip.compress(content))
    assert len(read_any_library(tmp_path / "whole.gz")) >= 4
    (tmp_path / "cut").write_bytes(content[: len(content) // 3])
    with pytest.raises(InputError, match=r"cut\b.*(truncated|malformed).*Export it again"):
        read_any_library(tmp_path / "cut")


def test_a_database_gets_no_query_of_its_own_run(tmp_path):
    path = shutil.copyfile(shared("data/formats/libraries/openswath.pqp"), tmp_path / "library.pqp")
    with sqlite3.connect(path) as database:
        database.execute("ALTER TABLE PRECURSOR_PEPTIDE_MAPPING RENAME TO other")
        database.execute("CREATE VIEW PRECURSOR_PEPTIDE_MAPPING AS SELECT * FROM other")
    with pytest.raises(InputError, match="damaged"):
        read_any_library(path)


def test_the_rows_of_a_report_that_give_no_entry_are_counted(tmp_path, caplog):
    rows = ["Modified.Sequence,Precursor.Charge,RT,Q.Value,Decoy"]
    rows += ["AS(UniMod:21)K,2,5,0.001,0", "GS(UniMod:21)K,2,6,0.2,0", "VVK,2,7,0.001,1"]
    (tmp_path / "report.csv").write_text("\n".join(rows))
    assert texts(read_any_library(tmp_path / "report.csv").peptides) == ["AS(UniMod:21)K"]
    assert "line 3: their q-value is above 1%" in caplog.text
    assert "line 4: they are decoys" in caplog.text


@pytest.mark.parametrize(
    "header",
    ["Global.Q.Value", "Lib.Q.Value", "Peptidoform.Q.Value", "Global.Peptidoform.Q.Value", "PTM.Q.Value"],
)
def test_each_of_a_reports_q_values_counts(tmp_path, caplog, header):
    def read(first, second):
        rows = [f"Modified.Sequence,Precursor.Charge,RT,Q.Value,Global.PG.Q.Value,{header}"]
        rows += [f"AS(UniMod:21)K,2,5,0.001,0.5,{first}", f"GS(UniMod:21)K,2,6,0.001,0.5,{second}"]
        (tmp_path / "report.csv").write_text("\n".join(rows))
        return texts(read_any_library(tmp_path / "report.csv").peptides)

    assert read(0.01, 0.02) == ["AS(UniMod:21)K"]
    assert "left out 1 row, line 3: their" in caplog.text
    assert len(read(1, 1)) == 2
    assert "taken as not computed" in caplog.text
    with pytest.raises(InputError, match="no confident target"):
        read(0.02, 0.02)


def test_a_real_reports_entries_pass_all_its_q_values():
    path = shared("data/formats/results/diann_1.9.0_report_head.tsv")
    rows = pd.read_csv(path, sep="\t")
    passes = rows[["Q.Value", "Global.Q.Value", "Lib.Q.Value", "PTM.Q.Value"]].max(axis=1) <= 0.01
    sequences = read_any_library(path).peptides.sequences().to_pylist()
    assert sorted(sequences) == sorted(rows[passes].drop_duplicates("Precursor.Id")["Stripped.Sequence"])

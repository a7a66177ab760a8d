import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from phosdia.errors import InputError
from phosdia.formats.design import read_design
from phosdia.formats.fasta import read_fasta
from phosdia.formats.peptide_list import read_peptide_list
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.formats.stored import VERSIONS, read_stored, write_stored
from phosdia.formats.tables import Column, read_table

COLUMNS = (Column("run", ("run",)), Column("amount", ("amount",), is_number=True))
CLEAN = "run\tamount\n001\t1.5\nNA\t2.25\nCafé 1e3\t\n"


@pytest.mark.parametrize("copies", [1, 40_000])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").replace("\t", ", ").encode(),
        lambda text: text.replace("\t", ";").replace(".", ",").encode(),
        lambda text: ("My samples\t\n\n" + text.replace("run\tamount", " RUN \tAmount") + "\t\n\n").encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, save, copies):
    header, body = CLEAN.split("\n", 1)
    (tmp_path / "table").write_bytes(save(f"{header}\n{body * copies}"))
    table = read_table(tmp_path / "table", COLUMNS)
    assert table.texts("run") == ["001", "NA", "Café 1e3"] * copies
    np.testing.assert_array_equal(table.numbers("amount"), [1.5, 2.25, np.nan] * copies)


def test_a_workbook_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Title"], [], ["Run", "Amount"], ["001", 1.5], [7, 2]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    table = read_table(tmp_path / "table.xlsx", COLUMNS)
    assert (table.texts("run"), table.numbers("amount").tolist()) == (["001", "7"], [1.5, 2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("run\tamount\na\t1\n\nb\tlots\n", "line 4: 'lots' is not a plain number"),
        ("run\tamount\na\t1,234\n", "line 2: the amount '1,234' may have decimals"),
        ("run,amount\na,1,5\n", "line 2: it has 3 cells"),
        ("run\tweight\na\t1\n", "no column for the amount"),
        ("run\tamount\tAmount\na\t1\t2\n", "two columns named"),
        ("", "no column for the run"),
    ],
)
def test_a_bad_table_is_refused_with_the_place(tmp_path, text, words):
    (tmp_path / "bad.tsv").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.tsv.*{words}"):
        read_table(tmp_path / "bad.tsv", COLUMNS).numbers("amount")


def test_a_design_may_name_files(tmp_path):
    (tmp_path / "design.csv").write_text("File Name,Group\nD:\\data\\b.raw,treated\n001,control\n")
    assert read_design(tmp_path / "design.csv", ["001", "b"])[["run", "condition"]].values.tolist() == [
        ["b", "treated"],
        ["001", "control"],
    ]


def test_sdrf_gives_conditions_replicates_and_pairs(tmp_path):
    header = "source name|characteristics[individual]|comment[label]|comment[label]|comment[data file]|"
    header += "factor value[drug]|Factor Value[time]"
    rows = [
        "s1|ann|x|y|a.raw|NT=EGF;AC=1|5 min",
        "s1|ann|x|y|b.raw|EGF|5 min",
        "s2|ann|x|y|c.raw|none|not applicable",
    ]
    (tmp_path / "x.sdrf.tsv").write_text("\n".join([header, *rows]).replace("|", "\t"))
    design = read_design(tmp_path / "x.sdrf.tsv", list("abc"))
    assert design.condition.tolist() == ["EGF, 5 min", "EGF, 5 min", "none"]
    assert (design.replicate.tolist(), set(design.pair)) == (["s1", "s1", "s2"], {"ann"})


@pytest.mark.parametrize("cells", [("", "A", "a"), ("True", "False", "False")])
def test_a_design_names_or_marks_its_reference(tmp_path, cells):
    (tmp_path / "d.csv").write_text("run,condition,reference\n1,a,{}\n2,b,{}\n3,c,{}".format(*cells))
    assert read_design(tmp_path / "d.csv", list("123")).reference.tolist() == ["", "a", "a"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("run1,a\nrun3,b", "line 3: 'run3' is not among the job's runs. Did you mean"),
        ("run1,a", "has no row for run2"),
        ("run1,a\nrun1,b", "listed twice"),
        ("run1,a\nrun2,", "has no condition"),
        ("run1,a\nrun2,A", "differ only in case"),
    ],
)
def test_a_design_must_fit_the_runs(tmp_path, rows, words):
    (tmp_path / "design.csv").write_text(f"run,condition\n{rows}\n")
    with pytest.raises(InputError, match=words):
        read_design(tmp_path / "design.csv", ["run1", "run2"])


def test_charges_come_from_a_column_or_a_suffix(tmp_path):
    (tmp_path / "list.csv").write_text("peptide,charge\nAAAAK,2\nCCCCK/3,\nDDDDK,\nEEEEK,2.5\n")
    assert read_peptide_list(tmp_path / "list.csv").charge.tolist() == [2, 3, 0, -1]


def test_fasta_headers_of_every_kind(tmp_path):
    (tmp_path / "a.fasta").write_text(
        ">sp|P1|A_HUMAN Name OS=Homo GN=AAA PE=1\r\nmak\r\nGG*\r\n>ENSP01.2 pep gene_symbol:BBB\nAC\n"
        ">rev_sp|P1|A_HUMAN\nGGKAM\n>bare\nDE\n\n>bare\nFG\n"
    )
    assert read_fasta([tmp_path / "a.fasta"]).to_numpy().tolist() == [
        ["ENSP01.2", "BBB", "AC"],
        ["P1", "AAA", "MAKGG"],
        ["bare", "", "DE"],
        ["bare#2", "", "FG"],
    ]
    (tmp_path / "b.fasta").write_text("run,condition\n")
    with pytest.raises(InputError, match=r"b\.fasta, line 1"):
        read_fasta([tmp_path / "b.fasta"])


def test_text_never_becomes_a_formula(tmp_path):
    write_spreadsheet(
        pd.DataFrame({"=run": ["@SUM(A1)", "-x", "ok"], "change": [-1.5, 2, None]}), tmp_path / "a.tsv"
    )
    assert (tmp_path / "a.tsv").read_text() == "'=run\tchange\n'@SUM(A1)\t-1.5\n'-x\t2\nok\t\n"


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow"])
def test_a_stored_table_of_a_later_version_is_refused(tmp_path, monkeypatch, name):
    with monkeypatch.context() as later:
        later.setitem(VERSIONS, "sites", VERSIONS["sites"] + 1)
        write_stored(pd.DataFrame({"a": [1]}), tmp_path / name, "sites")
    with pytest.raises(InputError, match="newer phosdia"):
        read_stored(tmp_path / name, "sites")

"""One odd entry costs only itself, in every format of library."""

import shutil
import sqlite3

import pytest
from support import shared, texts

from phosdia.errors import InputError
from phosdia.formats.annotations import read_gene_sets, read_substrates
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.libraries.writer import write_any_library
from phosdia.formats.odd_entries import sound_entries
from phosdia.formats.peptide_list import read_peptide_list


def test_every_odd_entry_is_counted_and_a_mostly_odd_file_refused(caplog):
    problems = {number: f"fault {min(number, 7)}" for number in range(10)}
    assert sound_entries("a", 20, problems, "entry {}".format).tolist() == list(range(10, 20))
    assert sum(int(note.split()[3]) for note in caplog.messages) == 10
    with pytest.raises(InputError, match=r"a, entry 7: fault 7\..* 10 of its 19 entries"):
        sound_entries("a", 19, problems, "entry {}".format)


@pytest.mark.parametrize(
    ("format_", "old", "new", "words"),
    [
        ("msp", ",Phospho", ",Sparkle", "unknown modification"),
        ("msp", "Num peaks: ", "Num peaks: 9", "of its 9"),
        ("msp", "Parent=", "Parent=1", "does not have the stated m/z"),
        ("sptxt", "/2\n", "\n", "lacks a name like"),
        ("mzspeclib", "notation=", "notation=X", "not an amino acid"),
        ("mzspeclib", "peaks=", "peaks=9", "of its 9"),
        ("mzspeclib", "m/z=", "m/z=1", "does not have the stated m/z"),
    ],
)
def test_in_a_text_library(library, tmp_path, caplog, format_, old, new, words):
    path = write_any_library([library.take(library.precursors.index[:20].to_numpy())], tmp_path, format_)
    path.write_text(path.read_text().replace(old, new, 1))
    assert len(read_any_library(path)) == 19
    [note] = caplog.messages
    assert "left out 1 entry, entry" in note
    assert words in note


@pytest.mark.parametrize(
    ("name", "table", "change", "words"),
    [
        ("PrositLib.dlib", "entries", "PeptideModSeq = 'AC[+360.2]K'", "fits no known modification"),
        ("PrositLib.dlib", "entries", "MassArray = x'00'", "peaks are missing or damaged"),
        ("filtered.existing.blib", "RefSpectra", "precursorCharge = NULL", "charge is missing"),
        ("filtered.existing.blib", "RefSpectraPeaks", "RefSpectraID = -1", "peaks are missing"),
        ("openswath.pqp", "PRECURSOR", "PRECURSOR_MZ = 999", "does not have the stated m/z"),
        ("openswath.pqp", "PRECURSOR_PEPTIDE_MAPPING", "PEPTIDE_ID = -1", "have no peptide"),
    ],
)
def test_in_a_database(tmp_path, caplog, name, table, change, words):
    path = shutil.copyfile(shared(f"data/formats/libraries/{name}"), tmp_path / name)
    whole = len(read_any_library(path))
    with sqlite3.connect(path) as database:
        database.execute(f"UPDATE {table} SET {change} WHERE rowid = (SELECT MIN(rowid) FROM {table})")
    assert len(read_any_library(path)) == whole - 1
    assert words in caplog.text


def test_in_pepxml(tmp_path, caplog):
    text = shared("data/formats/results/phospho_psms.pep.xml").read_text()
    (tmp_path / "a").write_text(text.replace('assumed_charge="', 'assumed_charge="x', 1))
    assert len(read_any_library(tmp_path / "a")) == 9
    assert "left out 1 spectrum" in caplog.text


def test_summed_and_odd_masses(caplog):
    folder = shared("faults/summed-masses")
    summed = texts(read_any_library(folder / "sum.dlib").peptides)
    assert (len(summed), summed[20], caplog.text) == (22, "(UniMod:1)S(UniMod:21)DLAPEAVGHK", "")
    assert [len(read_any_library(folder / name)) for name in ("lib_gg.tsv", "lib_custom.tsv")] == [20, 20]
    assert ["left out 1 precursor" in note for note in caplog.messages] == [True, True]


def test_nists_peptides_of_one_protein_have_one_name():
    library = read_any_library(shared("faults/nist-msp-proteins/nist3.msp"))
    assert library.precursors.proteins.tolist() == ["sp|Q90001|KIN1_HUMAN"] * 5


def test_in_a_kinase_table(tmp_path, caplog):
    sites = ["His118", "Ser5;thr9;", "Tyr 15", "C-terminus", ""]
    rows = [f"K,G,phosphorylation,{site}" for site in sites] + ["P,G,dephosphorylation,Ser5"]
    (tmp_path / "a").write_text("\n".join(["ENTITYA,ENTITYB,MECHANISM,RESIDUE", *rows]))
    known = read_substrates(tmp_path / "a")
    assert list(zip(known.residue, known.position)) == [("H", 118), ("S", 5), ("T", 9), ("Y", 15)]
    for note in (
        "line 7: they are no phosphorylation",
        "line 6: they name no site",
        "line 5: 'C-terminus' is not",
    ):
        assert note in caplog.text
    (tmp_path / "a").write_text("kinase,gene,amino acid,position\nK,G,Ser,5\nK,G,HIS,7\nK,G,y,9\n")
    assert read_substrates(tmp_path / "a").residue.tolist() == ["S", "H", "Y"]


def test_in_gene_sets(tmp_path, caplog):
    (tmp_path / "a").write_text("one\t\tA\tB\nempty\tnothing\n\none\t\tC\n")
    assert read_gene_sets(tmp_path / "a").gene.tolist() == ["A", "B", "C"]
    assert "left out 1 line, line 2" in caplog.text
    assert "share a name: one" in caplog.text


def test_a_charge_that_r_wrote_as_na_is_not_given(tmp_path):
    (tmp_path / "a").write_text("peptide,charge\nASK,NA\nGGK,two\n")
    assert read_peptide_list(tmp_path / "a").charge.tolist() == [0, -1]


def test_a_peptide_lists_column_of_modifications_is_read_or_named(tmp_path, caplog):
    (tmp_path / "a").write_text("peptide,modifications\nASK,2|Phospho\nGGK,Unmodified\nATK,Phospho (STY)\n")
    assert read_peptide_list(tmp_path / "a").peptide.tolist() == ["AS[Phospho]K", "GGK", "ATK"]
    assert (
        "took 1 peptide as unmodified, though the modifications are 'Phospho (STY)' on line 4" in caplog.text
    )

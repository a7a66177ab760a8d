import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import shared, texts

from phosdia.errors import InputError
from phosdia.formats.libraries.dialects import transition_table
from phosdia.formats.libraries.transitions import read_transitions
from phosdia.formats.library import read_library, write_library


def assert_same_library(ours, theirs):
    assert texts(ours.peptides) == texts(theirs.peptides)
    pd.testing.assert_frame_equal(
        ours.precursors[list(theirs.precursors)], theirs.precursors, check_dtype=False
    )
    for name, values in vars(theirs.fragments).items():
        np.testing.assert_allclose(getattr(ours.fragments, name), values, rtol=1e-6)


@pytest.fixture
def small(library):
    return library.take(np.arange(40))


@pytest.fixture
def rows(small):
    return transition_table(small).to_pandas()


def read(rows, tmp_path):
    rows.to_csv(tmp_path / "library.tsv", sep="\t", index=False)
    return read_transitions(tmp_path / "library.tsv")


@pytest.mark.parametrize(
    ("name", "precursors", "fragments", "first"),
    [
        ("diann_phl004.tsv", 9, 146, "AAAAAAAAAAAAAAAASAGGK"),
        ("diann_lib.parquet", 3, 12, "GREEWESAALQNANTK"),
        ("spectronaut_human_serum.tsv", 9, 144, "AQIPILR"),
        ("phospho_spectronaut_library.tsv.gz", 825, 11896, "YSPTS(UniMod:21)PK"),
        ("phospho_fragpipe_library.tsv.gz", 12, 194, "ERHPS(UniMod:21)WR"),
        ("openswath.tsv", 5, 78, "EAALPPVS(UniMod:21)PLK"),
    ],
)
def test_other_tools_libraries_load_whole(name, precursors, fragments, first):
    library = read_transitions(shared(f"data/formats/libraries/{name}"))
    assert (len(library), len(library.fragments.mz), texts(library.peptides)[0]) == (
        precursors,
        fragments,
        first,
    )


def test_a_library_survives_text_parquet_and_our_own_format(small, rows, tmp_path):
    assert_same_library(read(rows, tmp_path), small)
    rows.to_parquet(tmp_path / "library.parquet")
    assert_same_library(read_transitions(tmp_path / "library.parquet"), small)
    write_library(small, tmp_path / "library.arrow")
    assert_same_library(read_library(tmp_path / "library.arrow"), small)


def test_unwritten_carbamidomethyl_and_losses_are_inferred(small, rows, tmp_path):
    assert rows.ModifiedPeptide.str.contains("UniMod:4").any()
    rows = rows.assign(
        ModifiedPeptide=rows.ModifiedPeptide.str.replace("(UniMod:4)", ""), FragmentLossType=""
    )
    assert_same_library(read(rows, tmp_path), small)


def test_the_files_own_decoys_are_left_out(small, rows, tmp_path):
    decoys = rows.assign(decoy=1, ProductMz=rows.ProductMz + 7)
    assert_same_library(read(pd.concat([decoys, rows.assign(decoy=0)]), tmp_path), small)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("ModifiedPeptide", "PEPS[Sparkle]K", "unknown modification 'Sparkle'"),
        ("ModifiedPeptide", "PEPTIDEK", "Write every modification"),
        ("PrecursorCharge", "0", "precursor charge is 0"),
        ("ProductMz", "", "fragment m/z is missing"),
        ("LibraryIntensity", "-3", "intensity is -3"),
        ("Tr_recalibrated", "early", "'early' is not a plain number"),
    ],
)
def test_a_malformed_row_is_named_and_costs_only_itself(small, rows, tmp_path, caplog, column, value, words):
    rows = rows.astype(str)
    rows.loc[7, column] = value
    ours = read(rows, tmp_path)
    assert re.search(rf"library\.tsv: left out 1 \w+, line 9\b.*{words}", caplog.text)
    assert_same_library(ours, read(rows.drop(7), tmp_path))
    assert len(ours) == len(small)
    rows.loc[7:, column] = value
    with pytest.raises(InputError, match=rf"library\.tsv, line 9\b.*{words}"):
        read(rows, tmp_path)


def test_a_precursor_listed_twice_has_each_ion_once_and_both_proteins(small, rows, tmp_path, caplog):
    again = rows[rows.ModifiedPeptide == rows.ModifiedPeptide[0]].assign(
        ProteinGroup="Q1", Tr_recalibrated=999
    )
    ours = read(pd.concat([rows, again]), tmp_path)
    assert ours.precursors.proteins[0] == "P0;Q1"
    assert_same_library(
        replace(ours, precursors=ours.precursors.assign(proteins=small.precursors.proteins)), small
    )
    assert f"left out {len(again)} fragments: the same ion" in caplog.text
    assert "several retention times for 1 precursor" in caplog.text


def test_rows_of_an_unwritten_heavy_label_stay_out_of_the_light_spectrum(small, rows, tmp_path, caplog):
    heavy = rows.assign(
        PrecursorMz=rows.PrecursorMz + 4, LibraryIntensity=rows.LibraryIntensity[::-1].array * 2
    )
    assert_same_library(read(pd.concat([rows, heavy]), tmp_path), small)
    assert f"left out {len(heavy):,} rows" in caplog.text


def test_without_a_precursor_mz_the_fragments_tell_of_carbamidomethyl(small, rows, tmp_path):
    bare = rows.assign(ModifiedPeptide=rows.ModifiedPeptide.str.replace("(UniMod:4)", ""))
    assert_same_library(read(bare.drop(columns="PrecursorMz"), tmp_path), small)


def test_rows_that_are_not_searched_are_counted(small, rows, tmp_path, caplog):
    decoys = rows[:9].assign(ProteinGroup="DECOY_P1", ModifiedPeptide="KEDITPEP")
    unseen, idle = rows[:3].assign(LibraryIntensity=0), rows[:2].assign(DetectingTransition=0)
    everything = pd.concat([rows, decoys, unseen, idle]).fillna({"DetectingTransition": 1})
    assert_same_library(read(everything, tmp_path), small)
    for note in (
        "9 rows: they are decoys",
        "3 fragments: their intensity is 0",
        "2 rows: the file marks them as not",
    ):
        assert note in caplog.text


def test_a_missing_retention_time_is_left_to_be_predicted(rows, tmp_path):
    rows.loc[rows.ModifiedPeptide == rows.ModifiedPeptide[0], "Tr_recalibrated"] = np.nan
    assert read(rows, tmp_path).precursors.irt.isna().tolist() == [True] + [False] * 39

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
def test_a_malformed_row_is_named(rows, tmp_path, column, value, words):
    rows = rows.astype(str)
    rows.loc[7, column] = value
    with pytest.raises(InputError, match=rf"library\.tsv, line 9: .*{words}"):
        read(rows, tmp_path)

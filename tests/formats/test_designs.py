import pandas as pd
import pytest
from support import shared

from phosdia.errors import InputError
from phosdia.formats.design import read_design
from phosdia.runtime.notes import collect_notes


@pytest.fixture
def read(tmp_path):
    def read(text, runs="abcd"):
        (tmp_path / "d.tsv").write_text(text.replace("|", "\t").replace(" / ", "\n"))
        with collect_notes() as notes:
            return read_design(tmp_path / "d.tsv", list(runs)), " ".join(notes)

    return read


def test_letter_case_matters_only_between_runs_that_differ_in_nothing_else(read):
    design, notes = read("run|condition / ctl_1.RAW|x / a|y / A|y", ["CTL_1", "A", "a"])
    assert (design.run.tolist(), notes) == (["CTL_1", "a", "A"], "")
    with pytest.raises(InputError, match="Did you mean 'CTL_1'"):
        read("run|condition / ctl-1|x", ["EGF_1", "CTL_1"])


def test_unused_columns_are_named(read):
    _, notes = read("|run|condition|age|batch|block / 1|a|x|50|1|1 / 2|b|y|60|1|2", "ab")
    assert "did not use 2 columns (age, block)" in notes


def test_a_row_that_is_repeated_counts_once(read):
    design, notes = read("run|condition / a|x / a|x / b|y", "ab")
    assert design.run.tolist() == ["a", "b"]
    assert "left out 1 row, line 3" in notes


@pytest.mark.parametrize(
    ("header", "conditions", "names", "pairs", "words"),
    [
        ("BioReplicate", "xxyy", "ann bob Ann bob", ["ann", "bob"] * 2, "are paired by BioReplicate"),
        ("BioReplicate", "xxyy", "1 2 3 4", [""] * 4, None),
        ("BioReplicate", "wxyz", "1 1 2 2", [""] * 4, "are not paired"),
        ("replicate", "xxyy", "ann bob ann bob", [""] * 4, "are not paired"),
        ("replicate", "xxyy", "rep1 rep2 rep1 rep2", [""] * 4, None),
    ],
)
def test_only_msstats_replicates_make_pairs(read, header, conditions, names, pairs, words):
    design, notes = read(
        " / ".join([f"Run|Condition|{header}", *map("|".join, zip("abcd", conditions, names.split()))])
    )
    assert design.pair.tolist() == pairs
    assert words in notes if words else not notes


@pytest.mark.parametrize(
    ("text", "replicates"),
    [
        ("run|condition|replicate|fraction / a|x|r|1 / b|x|R|2 / c|x|s|1 / d|x|s|2", "rrss"),
        ("run|condition|sample|fraction / a|x|r|1 / b|x|r|2 / c|x|s|1 / d|x|s|2", "rrss"),
        ("run|condition|fraction / a|x|1 / b|x|2 / c|y|1.0 / d|y|02", "1111"),
        (
            "source name|characteristics[biological replicate]|comment[data file]|comment[fraction identifier]|"
            "factor value[x] / s1|1|a|1|x / s2|1|b|2|X / s3|1|c|1|y / s4|1|d|2|y",
            "1111",
        ),
    ],
)
def test_the_fractions_of_a_sample_get_one_replicate(read, text, replicates):
    design, notes = read(text)
    assert ("".join(design.replicate), "".join(design.fraction), notes) == (replicates, "1212", "")


SDRF = "source name|comment[label]|comment[data file]|factor value[x] / "


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("run|condition|fraction / a|x|1 / b|x|2 / c|x|1 / d|x|2", "nothing says which belong to one sample"),
        (SDRF + "1|-|a|x / 2|-|a|y / 3|-|b|x / 4|-|c|y / 5|-|d|y", "line 2: the run 'a' is listed twice"),
        (SDRF + "1|L|a|x / 2|H|a|y / 3|L|b|x / 4|H|b|y", "several conditions under different labels"),
        ("run|condition|replicate|fraction / a|x|r| / b|x|r|2 / c|x|s|1 / d|x|s|2", "'a' has no fraction"),
        (SDRF + "1|-|e|x", "'e' is not among the job's runs"),
    ],
)
def test_a_design_that_is_ambiguous_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def deposited(name, part):
    path = shared(f"data/formats/designs/{name}.sdrf.tsv")
    files = pd.read_csv(path, sep="\t")["comment[data file]"].drop_duplicates()
    with collect_notes() as notes:
        return read_design(path, files[files.str.contains(part)].str.removesuffix(".raw").tolist()), " ".join(
            notes
        )


def test_a_deposited_sdrf_of_mixtures_gives_their_conditions():
    design, notes = deposited("PXD014525-dia", "DIA_H100_Y(?:25|50|100|150|200)_")
    mixed = design.run.str.extract(r"_Y(\d+)_", expand=False)
    assert design.groupby(mixed).condition.nunique().tolist() == [1] * 5
    assert design.condition.nunique() == 5
    for words in (
        "left out 367 rows",
        "come from characteristics[sample amount]",
        "rows of 30 runs",
        "25 runs marked",
    ):
        assert words in notes


def test_a_deposited_sdrf_whose_factor_is_the_enrichment():
    design, notes = deposited("PXD019113", "LP1")
    assert design.condition.value_counts().tolist() == [32, 32]
    assert "did not use" in notes and "characteristics[infect]" in notes
    design, notes = deposited("PXD019113", "phos_")
    assert design.condition.value_counts()["control"] == 8
    assert "The conditions come from characteristics[infect]" in notes


@pytest.mark.parametrize("one", ["1.0", "1.", "\uff11"])
def test_a_label_that_was_typed_in_two_ways_splits_no_sample_or_group(read, one):
    design, _ = read(f"run|condition|replicate / a|x|1 / b|x|{one} / c|x|1.1 / d|x|10")
    assert design.replicate.tolist() == ["1", "1", "1.1", "10"]
    for header, other in (("condition|batch", "1"), ("batch|condition", "x"), ("pair|condition", "x")):
        with pytest.raises(InputError, match=r"line 3: .* differ only in how they were typed"):
            read(f"run|{header} / a|1|{other} / b|{one}|{other}", "ab")

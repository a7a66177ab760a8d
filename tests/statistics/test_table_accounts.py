"""Channels and repeated rows stay apart, and whatever is not used is counted."""

from dataclasses import replace

import pytest
from quantity_tables import proteins_in, sites_in, source_of

from phosdia.errors import InputError
from phosdia.formats.fasta import read_fasta
from phosdia.quantification.site_matrix import Cutoff
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.sources import read_sites

DIANN = "Run | Modified.Sequence | Precursor.Quantity"
LABELLED = {
    "a column": f"{DIANN} | Channel\na | AS(UniMod:21)K(SILAC) | 100 | L\na | AS(UniMod:21)K(SILAC) | 200 | H",
    "tags": f"{DIANN}\na | AS(UniMod:21)K(SILAC-K-L) | 100\na | AS(UniMod:21)K(SILAC-K-H) | 200",
    "modifications": "Peptide | a\nAS(ph)K | 100\nAS(ph)K(UniMod:259) | 200",
    "Spectronaut's": """
        R.FileName | EG.ModifiedSequence | FG.LabeledSequence | EG.TotalQuantity (Settings) | FG.Quantity
        a | _AS[Phospho (STY)]K_ | _AS[Phospho (STY)]K_ | 300 | 100
        a | _AS[Phospho (STY)]K_ | _AS[Phospho (STY)]K[Lys8]_ | 300 | 200
        """,
}


@pytest.mark.parametrize("kind", LABELLED)
def test_channels_are_sites_or_samples_as_the_design_says(tmp_path, kind):
    assert sites_in(tmp_path, LABELLED[kind], ["a"]) == {"ASK_S2": {"a": 100}, "ASK_S2[H]": {"a": 200}}
    assert sites_in(tmp_path, LABELLED[kind], ["a:H", "a:L"]) == {"ASK_S2": {"a:H": 200, "a:L": 100}}


@pytest.mark.parametrize(
    ("peptides", "channels"),
    [
        (["AS(ph)K", "AS(ph)K(Lys4)", "AS(ph)K(Lys8)"], "LMH"),
        (["(UniMod:36)AS(ph)K(UniMod:36)", "(UniMod:199)AS(ph)K(UniMod:199)"], ["L", "Dimethyl:2H(4)"]),
        ([f"(mTRAQ-n-{shift})AS(ph)K(mTRAQ-K-{shift})" for shift in "048"], "048"),
    ],
)
def test_each_label_is_a_channel_of_one_precursor(tmp_path, peptides, channels):
    rows = [f"{peptide} | {100 * number}" for number, peptide in enumerate(peptides, 1)]
    expected = {f"a:{channel}": 100 * number for number, channel in enumerate(channels, 1)}
    assert sites_in(tmp_path, "\n".join(["Peptide | a", *rows])) == {"ASK_S2": expected}


def test_a_design_may_have_a_column_of_channels(tmp_path, caplog):
    (tmp_path / "design.csv").write_text("run,channel,condition\na.raw,H,treated\na.raw,L,control\n")
    source = replace(source_of(tmp_path, LABELLED["tags"]), design=tmp_path / "design.csv")
    measured = read_sites(source, Cutoff(0.75), read_fasta([]))
    assert measured.design.condition.tolist() == ["treated", "control"]
    assert measured.sites.values[0].tolist() == pytest.approx([200, 100], rel=1e-4)
    assert "design.csv" not in caplog.text


def test_channels_that_cannot_be_kept_apart_are_refused(tmp_path):
    with pytest.raises(InputError, match="add up the channels"):
        sites_in(tmp_path, LABELLED["Spectronaut's"].replace("FG.Quantity", "FG.FWHM"))
    with pytest.raises(InputError, match="line 2: it repeats another row's precursor"):
        sites_in(tmp_path, LABELLED["a column"].replace("Channel", "Plex"))
    with pytest.raises(InputError, match="only some runs"):
        sites_in(tmp_path, LABELLED["tags"], ["a", "a:H"])
    proteins = "Protein | Peptide | a\nP1 | AGK | 100\nP1 | AGK(Lys8) | 200"
    with pytest.raises(InputError, match="which to use"):
        proteins_in(tmp_path, proteins, ["a"])
    assert proteins_in(tmp_path, proteins, ["a:L"]) == {"P1": {"a:L": 100}}


def test_rows_of_one_site_stay_apart_unless_they_are_identical(tmp_path, caplog):
    sites = sites_in(tmp_path, "Site | a | b\nP1_S5 | 100 | 200\nP1_S5 | 200 | 100\nP1_S5 | 100 | 200")
    assert sites == {"P1_S5": {"a": 100, "b": 200}, "P1_S5[#2]": {"a": 200, "b": 100}}
    assert "left out 1 row, line 4: they repeat another row" in caplog.text
    assert "such as line 3, is in another row too" in caplog.text


def test_a_report_with_a_row_for_each_fragment_counts_each_precursor_once(tmp_path):
    rows = [f"{run} | AS(UniMod:21)K | {quantity}" for run, quantity in [("a", 100), ("b", 200)] * 3]
    assert sites_in(tmp_path, "\n".join([DIANN, *rows])) == {"ASK_S2": {"a": 100, "b": 200}}


def test_a_second_peak_of_a_precursor_is_not_lost(tmp_path, caplog):
    rows = [f"{run} | AS(UniMod:21)K | 100" for run in "abcd"]
    assert sites_in(tmp_path, "\n".join([DIANN, *rows, "a | AS(UniMod:21)K | 50"]))["ASK_S2"]["a"] == 150
    assert "Each counts as a precursor of its own" in caplog.text


def test_two_runs_of_one_name_among_many_are_refused(tmp_path):
    runs = enumerate("abcdefgha", 100)
    rows = [f"{run} | {'A' * n}S(UniMod:21)K | {quantity}" for quantity, run in runs for n in range(1, 11)]
    with pytest.raises(InputError, match="If they are other runs"):
        sites_in(tmp_path, "\n".join([DIANN, *rows]))


def test_a_peak_that_is_listed_as_each_of_its_isomers_counts_once(tmp_path):
    """As in alphaPhos' example of a Spectronaut report, whose conditions are + and - too."""
    rows = [
        "R.Condition | R.FileName | EG.PrecursorId | EG.PTMAssayProbability | EG.PTMLocalizationProbabilities"
        " | EG.TotalQuantity (Settings)"
    ]
    for condition, run, on_t, quantity in [("+", "a", 60, 100), ("-", "b", 30, 400)]:
        marked = f"_AS[Phospho (STY): 100%]T[Phospho (STY): {on_t}%]Y[Phospho (STY): {100 - on_t}%]K_"
        for isomer, chance in (("T[Phospho (STY)]Y", on_t), ("TY[Phospho (STY)]", 100 - on_t)):
            peptide = f"_AS[Phospho (STY)]{isomer}K_.2"
            rows.append(
                f"{condition} | {run} | {peptide} | {chance / 100} | {marked} | {quantity + chance / 1000}"
            )
    assert sites_in(tmp_path, "\n".join(rows)) == {"ASTYK_S2 x2": {"a": 100, "b": 400}}
    measured = read_sites(source_of(tmp_path, "\n".join(rows)), Cutoff(0.75), read_fasta([]))
    assert measured.design.condition.tolist() == ["+", "-"]
    contrasts = Experiment.of(measured.design, ["- vs +", "+ - -"]).contrasts
    assert [(own.condition, own.reference) for own in contrasts] == [("-", "+"), ("+", "-")]


def test_runs_that_only_their_folders_tell_apart(tmp_path):
    assert sites_in(tmp_path, "Site | x/a.raw | y/a.raw\nP1_S5 | 100 | 200") == {
        "P1_S5": {"x/a.raw": 100, "y/a.raw": 200}
    }


def test_every_row_column_and_run_is_accounted_for(tmp_path, caplog):
    text = """
        Site | Comment | Score | a | b | c
        P1_S5 | good | 80 | 100 | -7 | 300
        P2_S5 | faint | 20 | 0 | NA | 300
        REV__P3_S5 | false | 5 | 100 | 200 | 300
        """
    assert sites_in(tmp_path, text, ["a", "b"]) == {"P1_S5": {"a": 100}}
    assert [record.getMessage().partition("table.tsv")[2] for record in caplog.records] == [
        ": left out 1 row, line 4: they are decoys.",
        ": did not use 2 columns (Comment, Score): they hold no run's quantities.",
        ": left out 1 quantity: an intensity cannot be negative.",
        ": left out 1 row, line 3: they have no quantity in the runs that are used.",
        ": did not use 1 run (c): they are not in the design.",
        " has no usable quantity for b.",
    ]


def test_a_clean_matrix_needs_no_note(tmp_path, caplog):
    assert sites_in(tmp_path, "Site | a | b\nP1_S5 | 100 | 200", ["a", "b"])
    assert not caplog.records


def test_a_report_without_raw_quantities_says_that_it_stays_normalised(tmp_path, caplog):
    text = "Run | Modified.Sequence | Precursor.Normalised\na | AS(UniMod:21)K | 100"
    assert sites_in(tmp_path, text) == {"ASK_S2": {"a": 100}}
    assert "the tool's own normalisation stays" in caplog.text
    both = text.replace("Normalised", "Normalised | Precursor.Quantity") + " | 50"
    assert sites_in(tmp_path, both) == {"ASK_S2": {"a": 50}}
    assert sites_in(tmp_path, both, normalisation="retention_time") == {"ASK_S2": {"a": 100}}


def test_a_run_that_shares_too_few_sites_to_be_normalised_is_named(tmp_path, caplog):
    rows = [f"P1_S{n} | {n}00000 | {n}00000 | {'900000' if n < 4 else 'NA'}" for n in range(1, 21)]
    sites = sites_in(tmp_path, "\n".join(["Site | a | b | c", *rows]), normalisation="median")
    assert sites["P1_S1"]["c"] == 900000
    assert "Did not normalise 1 run (c)" in caplog.text

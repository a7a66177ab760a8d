"""Formulae and contrasts: what they mean, and what is refused. test_limma.py has the numbers."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import rng, shared, sites_of

from phosdia.cli.config import read_config
from phosdia.errors import InputError
from phosdia.formats.covariates import with_covariates
from phosdia.formats.design import as_samples, design_of_samples, plain_design, read_design
from phosdia.formats.formula import parse_formula
from phosdia.runtime.notes import collect_notes
from phosdia.statistics.analysis import analyse, check
from phosdia.statistics.comparisons import Rules
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.findings import find
from phosdia.statistics.inputs import Inputs
from phosdia.statistics.knowledge import Knowledge
from phosdia.statistics.samples import sample_design, with_replicates_apart
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest

GENOTYPE, TIME = np.repeat(["WT", "KO"], 9), np.tile(np.repeat([0, 10, 60], 3), 2)
AGE = rng().integers(30, 70, 18)


def factorial(**changed):
    """Two genotypes at three times, in triplicate."""
    columns = {"genotype": GENOTYPE, "time": TIME, "age": AGE, "Dose (µM)": TIME / 10} | changed
    batch = [str(own) for own in columns.pop("batch", [1, 2, 3] * 6)]
    design = plain_design([f"run{n}" for n in range(18)], [f"{g}_{t}" for g, t in zip(GENOTYPE, TIME)])
    return with_covariates(design.assign(batch=batch), pd.DataFrame(columns).astype(str).to_dict("records"))


DESIGN = factorial()


def experiment_of(formula, *contrasts, design=DESIGN):
    return Experiment.of(design, contrasts, formula=parse_formula(formula))


def compared(logs, experiment, proteins=None, **rules):
    return find(sites_of(logs), experiment, Knowledge(proteins=proteins), Rules(**rules), 5, 2)


def noisy(means, rows=30):
    return 15 + np.tile(means, (rows, 1)) + rng(1).normal(0, 0.001, (rows, len(means)))


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("~ genotype * time + batch + age", ["genotype[KO]", "time", "age", "genotype[KO]:time"]),
        ("GENOTYPE + C(time, ref='10')", ["GENOTYPE[KO]", "time[0]", "time[60]"]),
        (
            "~ relevel(genotype, 'ko') + poly(time, 2)",
            ["genotype[WT]", "poly(time, 2)[1]", "poly(time, 2)[2]"],
        ),
        ("~ log2(`Dose (µM)` + 1) + I(age^2)", ["log2(Dose (µM) + 1)", "I(age^2)"]),
        ("~ 0 + genotype + dose µM", ["genotype[KO]", "dose µM"]),
        ("~ genotype / time", ["genotype[KO]", "genotype[WT]:time", "genotype[KO]:time"]),
        (
            "~ (genotype + age + time)^2 - age:time - genotype:age",
            ["genotype[KO]", "age", "time", "genotype[KO]:time"],
        ),
        ("~ I(batch)", ["I(batch)"]),
        ("~ batch", ["batch[2]", "batch[3]"]),
    ],
)
def test_each_coefficient_is_a_contrast_but_those_of_batches(formula, names):
    assert [own.name for own in experiment_of(formula).contrasts] == names


def test_conditions_beside_a_covariate_are_compared_in_pairs_and_a_note_says_how_columns_were_taken():
    with collect_notes() as notes:
        contrasts = experiment_of("~ condition + age").contrasts
    assert (contrasts[0].name, contrasts[-1].name, len(contrasts)) == ("WT_10 vs WT_0", "age", 16)
    assert "condition has 6 levels, with WT_0 as the reference; age is a number" in notes[0]
    assert "did not use 4 columns (batch, Dose (µM), genotype, time)" in notes[1]


@pytest.mark.parametrize(
    ("formula", "contrast", "change", "sides"),
    [
        ("", "(KO_60 - KO_0) - (WT_60 - WT_0)", 3, ("", "")),
        ("", "(KO_10 + KO_60)/2 vs KO_0", 5, ("", "")),
        ("", "late = 1*ko_60 - `WT_60`", 4, ("KO_60", "WT_60")),
        ("~ genotype * C(time)", "KO_60 vs WT_60", 4, ("KO_60", "WT_60")),
        ("~ genotype * C(time)", "(KO.60 vs KO.0) vs (60_WT vs 0_WT)", 3, ("", "")),
        ("~ genotype * C(time)", "KO vs WT", 2, ("KO", "WT")),
        ("~ genotype * C(time)", "(10 + 60)/2 - 0", 4.25, ("", "")),
        ("~ genotype * C(time)", "0.5*10 + 60*0.5 - 0", 4.25, ("", "")),
        ("~ genotype * C(time)", "genotype[KO] - genotype[WT]", 1, ("KO_0", "WT_0")),
        ("~ genotype * C(time)", "genotypeKO + time[T.60] : genotype[T.KO]", 4, ("KO_60", "WT_60")),
        ("~ 0 + condition + batch", "conditionKO_60 - conditionKO_0", 9, ("KO_60", "KO_0")),
        ("~ 0 + genotype:C(time)", "genotype[KO]:time[60] - genotype[KO]:time[0]", 9, ("KO_60", "KO_0")),
    ],
)
def test_an_expression_measures_what_it_says(formula, contrast, change, sides):
    is_ko = GENOTYPE == "KO"
    logs = noisy(is_ko + TIME / 10 + 3 * is_ko * (TIME == 60))
    [comparison] = compared(logs, experiment_of(formula, contrast)).comparisons
    assert comparison.tests["Log2.Fold.Change"].mean() == pytest.approx(change, abs=0.01)
    assert (comparison.condition, comparison.reference) == sides
    assert set(comparison.tests.Contrast) == {contrast.partition(" =")[0]}


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_slope_is_per_unit_and_its_threshold_is_over_its_range(unit):
    experiment = experiment_of("~ time", design=factorial(time=(1000 + TIME) * unit))
    low, high = (
        compared(noisy(TIME / 60), experiment, min_fold_change=own).comparisons[0] for own in (1.9, 2.1)
    )
    assert low.tests["Log2.Fold.Change"].mean() * unit == pytest.approx(1 / 60, rel=0.001)
    assert low.tests.Changed.all() and not high.tests.Changed.any()


def test_a_site_gets_only_the_contrasts_that_its_samples_can_tell():
    logs = noisy(TIME / 10.0)
    logs[0, (GENOTYPE == "KO") & (TIME == 60)] = logs[1, :2] = logs[2, :9] = np.nan
    findings = compared(logs, experiment_of("~ genotype * C(time)"))
    untested = {own.name: sorted({0, 1, 2} - set(own.tests.index)) for own in findings.comparisons}
    assert untested["genotype[KO]:time[60]"] == [0, 1, 2]
    assert untested["genotype[KO]:time[10]"] == untested["time[60]"] == [1, 2]
    assert findings.comparisons[0].one_sided.index.tolist() == [2]
    assert findings.terms.query("Term == 'genotype:time'")["Tested.Degrees"][[0, 3]].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("formula", "contrast", "changed", "words"),
    [
        ("~ genotpe", "", {}, "no column of the design. Did you mean 'genotype'"),
        ("~ genotype + pair", "", {}, "no column of the design"),
        ("~ age", "", {"age": ["NA", "", *AGE[2:]]}, "has none for run0, run1"),
        ("~ age", "", {"age": ["fifty", *AGE[1:]]}, "that of run0 is 'fifty'"),
        ("~ age", "", {"age": ["1,500", *AGE[1:]]}, "that of run0 is '1,500'"),
        ("~ age", "", {"age": [f"{n}Y" for n in range(18)]}, r"if it is a number, write I\(age\)"),
        ("~ age", "", {"age": [50] * 18}, "is 50 in every run"),
        ("~ log(time)", "", {}, "cannot take log.time. of 0, for run0"),
        ("~ poly(time, 3)", "", {}, "Lower the degree"),
        ("~ C(genotype, 'HET')", "", {}, "No run has 'HET'"),
        ("~ genotype + batch", "", {"batch": GENOTYPE}, "confounded with batch"),
        ("~ time + `Dose (µM)` + age", "", {}, "confounded with Dose .* can tell age"),
        ("~ genotype * C(time)", "", {"time": [*TIME[:15], 0, 0, 0]}, "needs samples of KO_60"),
        ("~ 0 + age", "age", {}, "has no intercept"),
        ("~ genotype", "KO_60 vs KO_0", {}, "is zero in this model"),
        ("~ genotype", "KO + WT", {}, "do not add up to zero"),
        ("~ genotype", "KO * WT", {}, "no weighted sum"),
        ("~ genotype", "(KO - WT)/0", {}, "no weighted sum"),
        ("~ genotype", "(KO - WT", {}, "cannot be read"),
        ("~ genotype", "genotype[K0]", {}, r"Did you mean 'genotype\[KO\]'"),
        ("~ genotype", "KO - len('x')", {}, "no one group or coefficient"),
        ("~ genotype +", "", {}, "cannot be read"),
        ("~ genotype + (1 | subject)", "", {}, "Random effects"),
        ("y ~ genotype", "", {}, "nothing before the ~"),
        ("~ 1", "", {}, "names no column"),
        ("~ ((time + age + genotype)^4)^9", "", {}, "over 200 terms"),
        ("~ C(age) * C(time) * condition * batch * genotype", "", {}, "over 2,000 coefficients"),
        *(
            (own, "", {}, "cannot be read from")
            for own in ("~ print(age)", "~ {age}", "~ I(age + 1)", "~ np.log(age)")
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(formula, contrast, changed, words):
    with pytest.raises(InputError, match=words):
        experiment_of(formula, *filter(None, [contrast]), design=factorial(**changed))


WORDS = ["genotype", "time", "C(time)", "KO", "WT", "60", "0", "1", "2", "vs", "^2", "`", *"+-*/:()=~|."]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(WORDS), min_size=1, max_size=6).map(" ".join))
def test_any_text_gives_a_model_or_a_message(text):
    for formula, contrasts in ((text, []), (f"genotype {text} time", []), ("", [text.replace("KO", "KO_0")])):
        try:
            experiment = experiment_of(formula, *contrasts)
        except InputError as error:
            assert error.code in ("BAD_DESIGN", "BAD_SETTING")
        else:
            assert all(np.isfinite(own.weights).all() for own in experiment.contrasts)


def test_a_job_is_checked_before_its_search():
    request = AnalyseCohortRequest(samples=as_samples(factorial(batch=GENOTYPE)), validate_only=True)
    request.settings.statistics.formula = "~ genotype + batch"
    with pytest.raises(InputError, match="confounded with batch"):
        check(Inputs(request))
    request.ClearField("samples")
    with pytest.raises(InputError, match="there is none"):
        check(Inputs(request))


def test_a_job_whose_failed_runs_spoil_the_model_goes_on_with_a_note():
    with collect_notes() as notes:
        experiment = Experiment.of(
            factorial()[:9], strict=False, formula=parse_formula("~ genotype * C(time)")
        )
        spoilt = Experiment.of(factorial()[:9], strict=False, formula=parse_formula("~ C(genotype, 'KO')"))
    assert [own.name for own in experiment.contrasts] == ["time[10]", "time[60]"]
    assert not spoilt.contrasts and any("No site was tested" in note for note in notes)


def test_a_design_needs_no_conditions_and_its_replicates_may_be_numbered_anew(tmp_path):
    rows = [f"{g}{t}{n};{t};{g};{n};{n},5 kg" for g in "wk" for t in "ce" for n in (1, 2)]
    runs, formula = [row[:3] for row in rows], parse_formula("~ cell_line * treatment")
    (tmp_path / "a.csv").write_text(
        "\n".join(["run;treatment;Cell line;replicate;weight", *rows, ";;;;a remark"])
    )
    (tmp_path / "b.csv").write_text("\n".join(["run;drug;Cell line;replicate;weight", *rows]))
    design = design_of_samples(as_samples(read_design(tmp_path / "a.csv", runs, formula=formula)))
    experiment = Experiment.of(with_replicates_apart(design, formula), formula=formula)
    assert (experiment.sample_names, experiment.contrasts[-1].name) == (runs, "cell_line[k]:treatment[e]")
    assert experiment_of("~ I(weight)", design=design).model.predictors[0].values[:2, 0].tolist() == [
        1.5,
        2.5,
    ]
    implied = read_design(tmp_path / "b.csv", runs, formula=parse_formula("~ cell line * drug + replicate"))
    assert implied.condition.unique().tolist() == ["w_c", "w_e", "k_c", "k_e"]


def test_the_fractions_of_a_sample_must_agree_in_the_formulas_columns():
    design = factorial().assign(replicate="1", batch="", fraction=["1", "2", "3"] * 6)
    assert (
        sample_design(with_replicates_apart(design, parse_formula("~ time")))["covariate:time"].tolist()
        == ["0", "10", "60"] * 2
    )
    with pytest.raises(InputError, match="differs from the other fractions"):
        with_replicates_apart(design, parse_formula("~ age"))


def test_an_sdrfs_characteristics_are_covariates(tmp_path):
    rows = [f"s{n}\t{n}.raw\t{30 + n}Y\t{'ab'[n % 2]}" for n in range(6)]
    header = "source name\tcomment[data file]\tcharacteristics[age]\tfactor value[disease]"
    (tmp_path / "x.sdrf.tsv").write_text("\n".join([header, *rows]))
    design = read_design(tmp_path / "x.sdrf.tsv", list("012345"))
    assert [own.name for own in experiment_of("~ disease + I(age)", design=design).contrasts] == [
        "disease[b]",
        "I(age)",
    ]


@pytest.mark.parametrize("formula", ["", "~ genotype * C(time) + batch"])
def test_f_tests_and_clusters_are_adjusted_for_the_protein(formula):
    random, experiment, rise = rng(), experiment_of(formula), 2.0 * (GENOTYPE == "KO") * (TIME == 60)
    logs, of_proteins = random.normal(10, 0.1, (2, 600, 18))
    logs[:4] += rise
    of_proteins[[0, 1, 4]] += rise
    of_proteins[1, :3] = of_proteins[3] = np.nan
    order = np.arange(18)[::-1]
    proteins = sites_of(of_proteins[:, order])
    proteins.features[["Protein.Group", "Genes"]] = proteins.features[["Protein", "Gene"]]
    theirs = experiment.of_proteins(factorial().take(order).assign(batch=""))
    findings = compared(logs, experiment, (proteins, theirs), alpha=0.001)
    patterns = findings.patterns.sort_index()
    assert patterns.index[patterns.Changed].tolist() == sorted(findings.clusters.rows) == [2, 3, 4]
    assert patterns["Protein.Adjusted"][:5].tolist() == [True, True, True, False, True]
    assert 0.03 < (patterns["P.Value"][5:] < 0.05).mean() < 0.075
    z_scores = findings.clusters.z_scores[findings.clusters.rows == 4][0]
    assert np.corrcoef(z_scores, rise)[0, 1] < -0.95


def test_with_one_coefficient_the_adjusted_f_test_is_the_adjusted_t_test():
    experiment, (logs, of_proteins) = (
        experiment_of("~ genotype + age", "KO vs WT"),
        rng().normal(10, 1, (2, 40, 18)),
    )
    logs[::2, 3] = of_proteins[::3, 11] = np.nan
    proteins = sites_of(of_proteins * np.linspace(0.2, 1, 40)[:, None])
    proteins.features[["Protein.Group", "Genes"]] = proteins.features[["Protein", "Gene"]]
    findings = compared(logs, experiment, (proteins, experiment.of_proteins(factorial())))
    assert findings.patterns["P.Value"].to_dict() == pytest.approx(
        findings.comparisons[0].tests["P.Value"].to_dict()
    )


def test_the_factorial_design_finds_its_interaction_and_its_covariate_and_records_how(tmp_path):
    folder = shared("faults/factorial")
    request = AnalyseCohortRequest(
        cohort_uri=(folder / "factorial.tsv").as_uri(), design_uri=(folder / "factorial_design.tsv").as_uri()
    )
    request.settings.statistics.formula = "~ genotype * C(time) + batch + age"
    analyse(inputs := Inputs(request), tmp_path)
    tests = pd.read_csv(tmp_path / "statistics/site_tests.tsv", sep="\t").query("Changed")
    changed = tests.groupby("Contrast").Site.agg(set)
    interacting = set(pd.read_csv(folder / "factorial.tsv", sep="\t").Site[:50])
    for name, true in (
        ("genotype[KO]:time[60]", interacting),
        ("age", set((folder / "age_sites.txt").read_text().split())),
    ):
        assert len(changed[name] & true) >= 0.9 * len(true) and len(changed[name] - true) <= 0.1 * len(true)
    record = json.loads((tmp_path / "analysis.json").read_text())
    assert record["samples"][0]["covariates"]["age"] == "52.8"
    assert record["contrasts"][-1]["weights"] == {"genotype[KO]:time[60]": 1}
    assert read_config(tmp_path / "statistics/settings.yaml").statistics == inputs.request.settings.statistics

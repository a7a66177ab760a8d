"""One search of a sample with up to three phosphates on a peptide, judged against what was planted."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import rng, texts

from phosdia.chemistry.isomers import positional_isomers
from phosdia.formats.fasta import read_fasta
from phosdia.formats.library import Library, write_library
from phosdia.formats.runs.scans import Run
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.quantification.site_matrix import Cutoff
from phosdia.search.cohort.calls import SearchedRun
from phosdia.search.cohort.combining import Rules, combine_runs
from phosdia.search.cohort.first_pass import learn_from_runs
from phosdia.search.run_search import search_run
from phosdia.search.schemas import DECOY_CALLS, PEAKS, WINNERS
from phosdia.simulation.instrument import Method, acquire
from phosdia.simulation.sample import invent_proteins, invent_sample
from phosdia.statistics.analysis import analyse
from phosdia.statistics.inputs import Inputs
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest

# Wide windows and much noise, so that there are chance matches and wrong sites to count.
METHOD = Method(window_mz=80, windows=10, noise_peaks=1000, scatter_ppm=4)


def library_of(sample, random):
    """Each peptide as planted and as one isomer drawn by chance; and how many isomers each has."""
    analytes, spectra = sample.analytes, sample.spectra
    precursors = analytes[["mz"]].assign(
        charge=analytes.charge.astype("uint8"),
        irt=(100 * analytes.retention + random.normal(0, 1.5, len(analytes))).astype("float32"),
        proteins=[f"P{number // 12}" for number in range(len(analytes))],
        genes="",
    )
    planted = Library(sample.peptides, precursors, spectra.strongest(16))
    isomers, parents = positional_isomers(sample.peptides)
    counts = np.bincount(parents)
    drawn = isomers.take(np.cumsum(counts) - 1 - random.integers(counts))
    others = planted.as_isomers(drawn).take(np.flatnonzero(np.array(texts(drawn)) != texts(sample.peptides)))
    return assemble([with_decoys(Library.concatenate([planted, others]))]), counts


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """A third of the library is absent from the run."""
    folder, random = tmp_path_factory.mktemp("searched"), rng()
    sample = invent_sample(invent_proteins(350, random), random, most_phosphates=3)
    library, isomer_counts = library_of(sample, random)
    analytes = sample.analytes
    is_present = (random.random(len(analytes)) < 2 / 3) & METHOD.covers(analytes.mz.to_numpy())
    apex_s, ions = METHOD.gradient_s * analytes.retention.to_numpy(), analytes.ions.to_numpy() / 2
    result = search_run(
        Run.from_scans(acquire(sample, apex_s, ions * is_present, METHOD, random)), library, "run"
    )

    PEAKS.write(result.peaks, folder / "peaks.parquet")
    DECOY_CALLS.write(result.decoy_calls, folder / "decoy_calls.parquet")
    WINNERS.write(result.winners, folder / "winners.parquet")
    write_library(result.spectra, folder / "spectra.arrow")
    write_library(library, folder / "library.arrow")
    runs, out = {"run": SearchedRun(folder)}, tmp_path_factory.mktemp("cohort")
    rules = Rules(fdr=0.01, normalisation="none", pool_sites=True, cutoff=Cutoff(0.75))
    counts = combine_runs(runs, folder / "library.arrow", read_fasta([]), rules, out)

    truth = pd.DataFrame(
        {
            "Stripped.Sequence": sample.peptides.sequences().to_pylist(),
            "planted": texts(sample.peptides),
            "phosphates": sample.peptides.phosphate_counts(),
            "isomers": isomer_counts,
            "apex_s": apex_s,
            "ions": ions,
        }
    )[is_present]
    report = pd.read_parquet(out / "report.parquet").merge(truth, "left", "Stripped.Sequence")
    report["is_true"] = (60 * report.RT - report.apex_s).abs() < 3 * METHOD.sigma_s
    report["is_right"] = report["Modified.Sequence"] == report.planted
    return SimpleNamespace(
        report=report, truth=truth, runs=runs, library=folder / "library.arrow", out=out, counts=counts
    )


def with_a_choice(report):
    """The FLR is that of right backbones, as the FDR counts the others."""
    return report[report.is_true & (report.isomers > 1)]


def test_the_false_share_stays_near_one_percent(searched):
    """Among 2,500, a true rate of 1% gives 25 +- 5 false ones. So 1.5% lies 2.5 standard deviations above it."""
    assert len(searched.report) >= 2500
    assert (~searched.report.is_true).mean() <= 0.015


@pytest.mark.parametrize("phosphates", [1, 2, 3])
def test_peptides_with_any_number_of_phosphates_are_found_and_localised(searched, phosphates):
    planted = searched.truth.query("phosphates == @phosphates and ions > 20")
    assert len(planted) > 200
    assert planted.planted.isin(searched.report.planted[searched.report.is_true]).mean() > 0.9
    calls = with_a_choice(searched.report).query("phosphates == @phosphates")
    localised = calls[calls["PTM.Site.Confidence"] >= 0.75]
    assert len(localised) > max(150, 0.8 * len(calls))
    assert localised.is_right.mean() > 0.96


def test_each_phosphate_of_a_peptide_is_a_site_of_its_multiplicity(searched):
    sites = pd.read_parquet(searched.out / "sites.parquet").groupby("Precursor.Id")
    phosphates = sites.Multiplicity.first()
    assert set(phosphates) == {1, 2, 3}
    assert (phosphates == phosphates.index.str.count("UniMod:21")).all()
    assert (sites["Is.Called"].sum() == phosphates).all()
    assert sites.Probability.sum().to_numpy() == pytest.approx(phosphates.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("cutoff", [0.01, 0.02, 0.05])
def test_the_reported_flr_is_near_the_true_one(searched, cutoff):
    """The wrong calls may exceed the reported number by three standard deviations of their count."""
    calls = with_a_choice(searched.report)
    accepted = calls[calls["PTM.Site.FLR"] <= cutoff]
    reported, wrong = accepted["PTM.Site.FLR"].max() * len(accepted), (~accepted.is_right).sum()
    assert len(accepted) > max(1000, 0.8 * len(calls))
    assert reported / 3 <= wrong <= reported + 3 * np.sqrt(reported)


def test_the_statistics_write_the_site_matrix_that_the_cohort_step_would(searched, tmp_path):
    figures = analyse(Inputs(AnalyseCohortRequest(cohort_uri=searched.out.as_uri())), tmp_path)
    assert figures["sites"] == searched.counts["sites"] > 1000
    assert (tmp_path / "sites.tsv").read_bytes() == (searched.out / "sites.tsv").read_bytes()


def test_a_first_pass_learns_what_the_whole_cohort_step_would(searched, tmp_path):
    counts = learn_from_runs(searched.runs, searched.library, tmp_path, fdr=0.01, pool_sites=True)
    assert counts.items() <= searched.counts.items()
    assert counts["clear_spectra"] > 100
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ranking.parquet", "spectra.parquet"]
    for path in tmp_path.iterdir():
        assert path.read_bytes() == (searched.out / path.name).read_bytes()

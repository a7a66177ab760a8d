"""Inputs that have broken other tools.

Others of the kind are tested with their subject: a DDA run in test_vendor_runs, a truncated run and an empty
result in test_command, a tiny library and no MS1 in test_run_search, FASTA headers in test_tables, unpredictable
peptides in test_prediction_commands, and localisation cut-offs in test_quantities and test_stats_command.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import library_settings, predict_fast, rng, texts

from phosdia.chemistry.notation import parse_valid
from phosdia.errors import InputError
from phosdia.formats.design import read_design
from phosdia.formats.fasta import read_fasta
from phosdia.formats.libraries.dialects import transition_table
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.library import Library, peptides_of
from phosdia.formats.runs.reader import check_runs, read_run
from phosdia.formats.runs.writer import write_mzml
from phosdia.library import building
from phosdia.library.assembly import assemble
from phosdia.library.building import Builder, Sources
from phosdia.library.decoys import with_decoys
from phosdia.library.digests import digest_proteins
from phosdia.search.run_search import search_run
from phosdia.simulation.instrument import Method, acquire

METHOD = Method(gradient_s=90, windows=8, window_mz=60, noise_peaks=30)


def acquired(sample, present):
    analytes = sample.analytes
    apex_s = METHOD.gradient_s * analytes.retention.to_numpy()
    return acquire(sample, apex_s, analytes.ions.to_numpy() * present, METHOD, rng(5))


def untidy(sample):
    random = rng()
    for scan in acquired(sample, 1):
        order = random.permutation(2 * len(scan.mz))
        mz, intensity = np.append(scan.mz, scan.mz + 0.002), np.append(scan.intensity, 0 * scan.intensity)
        kept = order[:0] if random.random() < 0.03 else order
        yield scan._replace(mz=mz[kept], intensity=intensity[kept])


def profile(sample):
    steps = np.arange(-2, 3)
    for scan in acquired(sample, 1):
        mz, intensity = scan.mz[:, None] * (1 + 2e-6 * (steps + 0.3)), scan.intensity[:, None]
        yield scan._replace(
            mz=mz.ravel(), intensity=(intensity * np.exp(-((steps + 0.3) ** 2) / 2)).ravel(), is_profile=True
        )


def two_surveys_and_no_cycle(sample):
    """Each survey covers half the range, and the windows come in any order."""
    random, scans = rng(), acquired(sample, 1)
    for scan in scans:
        if scan.level == 2:
            yield scan._replace(rt_s=scan.rt_s + random.uniform(0, 0.4))
            continue
        for delay_s, half in ((0, scan.mz < 640), (0.1, scan.mz >= 640)):
            yield scan._replace(rt_s=scan.rt_s + delay_s, mz=scan.mz[half], intensity=scan.intensity[half])


def two_voltages(sample):
    """Each lets half of the analytes through."""
    side = rng().integers(2, size=len(sample.analytes))
    for number, faims_v in enumerate((-45.0, -65.0)):
        yield from (scan._replace(faims_v=faims_v) for scan in acquired(sample, side == number))


@pytest.fixture(scope="module")
def search(library, tmp_path_factory):
    searchable, path = assemble([with_decoys(library)]), tmp_path_factory.mktemp("odd") / "run.mzML"

    def sequences_in(scans):
        write_mzml(sorted(scans, key=lambda scan: scan.rt_s), path)
        check_runs([path])
        peaks = search_run(read_run(path), searchable, "run").peaks
        return set(peptides_of(peaks.filter(peaks["is_called"])).sequences().to_pylist())

    return sequences_in


@pytest.fixture(scope="module")
def usual(search, sample):
    return search(acquired(sample, 1))


@pytest.mark.integration
def test_a_library_whose_targets_are_nearly_all_true(sample, usual):
    covered = sample.peptides.take(np.flatnonzero(METHOD.covers(sample.analytes.mz.to_numpy())))
    assert len(usual) > 0.8 * len(set(covered.sequences().to_pylist())) > 200


@pytest.mark.integration
@pytest.mark.parametrize("record", [untidy, profile, two_surveys_and_no_cycle, two_voltages])
def test_an_odd_run_yields_what_the_usual_one_does(search, sample, usual, record):
    assert len(search(record(sample)) & usual) > 0.93 * len(usual)


def test_odd_letters_in_a_fasta_cost_only_their_peptides(tmp_path, caplog):
    (tmp_path / "a.fasta").write_text(
        ">NP_000537.3 p53 [Homo sapiens]\naaagggllkBAAGGGLLKJAAGGGLLKXAAGGGLLKAAG*GGLLKUAAGGGLLKDDDEEELLK*\n"
    )
    proteins, recipe = read_fasta([tmp_path / "a.fasta"]), library_settings(missed_cleavages=0, model="fast")
    digest = digest_proteins(proteins, recipe.digestion)
    [library] = Builder(Sources(proteins, digests=[digest]), recipe, False).shards(predict_fast)
    assert set(texts(library.peptides)) == {"AAAGGGLLK", "UAAGGGLLK", "DDDEEELLK"}
    assert set(library.precursors.proteins) == {"NP_000537.3"}
    assert "Left out 4 peptides" in caplog.text


def through_text(rows, tmp_path):
    rows.to_csv(tmp_path / "library.tsv", sep="\t", index=False)
    return read_any_library(tmp_path / "library.tsv")


def test_a_librarys_modifications_hold_whatever_the_settings_list(tmp_path):
    forms = ["AAC(UniMod:39)LLDDK(UniMod:259)", "AACLLDDEK"]
    table = pd.DataFrame({"charge": np.uint8([2, 2]), "proteins": "P1", "genes": ""})
    given = through_text(
        transition_table(predict_fast(parse_valid(forms), table, "", 6)).to_pandas(), tmp_path
    )
    recipe = library_settings(fixed_modifications="Carbamidomethyl@C")
    sources = Sources(read_fasta([]), libraries={Path("library.tsv"): given})
    built = Library.concatenate(list(Builder(sources, recipe, False).shards(predict_fast)))
    assert sorted(texts(built.peptides)) == forms


@pytest.mark.parametrize("wrong", ["", "noloss", "H2O", "H3PO4", "glitter"])
def test_a_wrong_loss_column_is_corrected_from_the_mz(library, tmp_path, wrong):
    small = library.take(np.arange(40))
    assert small.fragments.loss.any()
    read = through_text(transition_table(small).to_pandas().assign(FragmentLossType=wrong), tmp_path)
    np.testing.assert_allclose(read.fragments.mz, small.fragments.mz, rtol=1e-6)
    assert (read.fragments.loss == small.fragments.loss).mean() > 0.98


@pytest.mark.parametrize(
    ("token", "words"), [("+42", "fits both Acetyl and Trimethyl"), ("+12.34", "fits no known modification")]
)
def test_a_mass_in_doubt_is_named_with_its_row_and_token(caplog, library, tmp_path, token, words):
    rows = transition_table(library.take(np.arange(3))).to_pandas()
    rows.loc[5, "ModifiedPeptide"] = f"PEPK[{token}]R"
    assert not any(text.startswith("PEPK") for text in texts(through_text(rows, tmp_path).peptides))
    assert re.search(rf"library\.tsv: left out 1 precursor, line 7, .*the mass \{token} {words}", caplog.text)
    with pytest.raises(InputError, match=rf"library\.tsv, line 2, .*the mass \{token} {words}"):
        through_text(rows.assign(ModifiedPeptide=f"PEPK[{token}]R"), tmp_path)


def test_a_search_space_is_sized_before_any_prediction(proteins, monkeypatch):
    table, recipe = pd.DataFrame({"accession": "P", "gene": "", "sequence": proteins[:5]}), library_settings()
    sources = Sources(table, digests=[digest_proteins(table, recipe.digestion)])

    def cancel(stage, done):
        raise InterruptedError(stage)

    with pytest.raises(InterruptedError, match=r"[\d,]+ precursors \(about .* core-minutes"):
        next(Builder(sources, recipe, True).shards(None, cancel))

    size_of = building.size_of
    monkeypatch.setattr(
        building, "size_of", lambda own, scale, *rest: size_of(own, 50e6 / len(own.table), *rest)
    )
    with pytest.raises(InputError, match=r"50,000,000 precursors \(about .* core-minutes .* GB of disk"):
        Builder(sources, recipe, True)


def test_a_design_that_names_an_absent_file(tmp_path):
    (tmp_path / "design.csv").write_text("file,condition\na_1.mzML,x\na_3.mzML,y\n")
    with pytest.raises(InputError, match=r"line 3: 'a_3\.mzML' is not among the job's runs"):
        read_design(tmp_path / "design.csv", ["a_1", "a_2"])

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import rng, shared, texts

from phosdia import ragged
from phosdia.chemistry.fragments import SERIES
from phosdia.errors import InputError
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.prediction.inference import Predictor
from phosdia.prediction.libraries import predict_library
from phosdia.prediction.measurements import read_measurements, spectrum_examples
from phosdia.prediction.model import load_model, shipped_model
from phosdia.prediction.registry import BUILT_IN, NETWORKS, Registry
from phosdia.prediction.training.assessment import assess_model
from phosdia.prediction.training.evaluation import score_spectra
from phosdia.prediction.training.tuning import Recipe, split_by_sequence, tune_models


@pytest.fixture(scope="module")
def predictors():
    return Predictor(shipped_model("spectrum")), Predictor(shipped_model("irt"))


@pytest.fixture(scope="module")
def predicted(library, predictors):
    small = library.take(np.arange(400))
    return predict_library(small.peptides, small.precursors, *predictors, 100)


def saved(library, tmp_path):
    write_transitions(library, tmp_path / "library.tsv")
    return tmp_path / "library.tsv"


def test_no_sequence_is_in_two_parts(library):
    examples = spectrum_examples(library)
    parts = split_by_sequence(examples.take(np.tile(np.arange(len(library)), 2)))
    sequences = [set(part.peptides.sequences().to_pylist()) for part in parts]
    assert sum(map(len, sequences)) == len(library)
    assert sum(map(len, split_by_sequence(examples, 500))) == 500
    assert split_by_sequence(examples.take(np.arange(50))) is None


def test_a_search_result_without_spectra_tunes_the_irt_alone(tmp_path, caplog):
    evidence, base = shared("data/formats/results/phospho_maxquant_evidence.txt.gz"), BUILT_IN["fast"]
    [outcome] = tune_models([evidence], Recipe(base, epochs=2), tmp_path, tmp_path / "checkpoints")[
        "outcomes"
    ]
    assert (outcome["task"], outcome["improved"]) == ("irt", True)
    assert "too few examples for the spectrum network" in caplog.text
    with pytest.raises(InputError, match="too few to train on"):
        tune_models(
            [shared("data/formats/libraries/openswath.pqp")], Recipe(base), tmp_path, tmp_path / "checkpoints"
        )


def test_interfered_and_unlisted_ions_are_not_held_against_the_model(predicted, predictors, tmp_path):
    ions, rank = predicted.fragments, ragged.positions(predicted.fragments.starts)
    partial = replace(ions, intensity=np.where(rank == 1, np.float32("nan"), ions.intensity)).keep(rank < 7)
    measured = read_measurements(
        [saved(replace(predicted, fragments=partial), tmp_path)],
        "by",
        predictors[1],
        Predictor(shipped_model("mobility")),
    )
    assert np.isnan(measured.fragments.intensity).sum() == len(predicted)
    assert score_spectra(predictors[0], spectrum_examples(measured)).pcc.median() > 0.995


def test_a_network_that_got_no_better_is_not_kept(predicted, tmp_path):
    card = tune_models(
        [saved(predicted, tmp_path)],
        Recipe(BUILT_IN["default"], epochs=1),
        tmp_path,
        tmp_path / "checkpoints",
    )
    assert not card["outcomes"][0]["improved"]
    old, kept = (
        load_model(folder / NETWORKS[0]).network.state_dict() for folder in (BUILT_IN["default"], tmp_path)
    )
    assert all(old[name].equal(kept[name]) for name in old)


def test_c_and_z_ions_need_and_give_an_etd_model(library, tmp_path):
    small = library.take(np.arange(400))
    etd = replace(small, fragments=replace(small.fragments, series=small.fragments.series + 2)).moved_to(
        small.peptides
    )
    with pytest.raises(InputError, match="mostly c/z ions"):
        tune_models([saved(etd, tmp_path)], Recipe(BUILT_IN["default"]), tmp_path, tmp_path / "checkpoints")
    tune_models(
        [saved(etd, tmp_path)],
        Recipe(BUILT_IN["default"], None, "ETD", 1),
        tmp_path,
        tmp_path / "checkpoints",
    )
    model = load_model(tmp_path / NETWORKS[0])
    ions = Predictor(model).spectra(small.peptides, small.precursors.charge.to_numpy(), 10)
    assert (model.fragmentation, {SERIES[series] for series in ions.series}) == ("ETD", {"c", "z"})


def test_evaluation_lists_entries_whose_spectra_are_scrambled(predicted, tmp_path):
    ions, owners = predicted.fragments, ragged.owners(predicted.fragments.starts)
    inverted = np.where(
        owners < 20, (ions.intensity < 0.05) * rng().random(len(owners)) + 0.01, ions.intensity
    )
    library = replace(predicted, fragments=replace(ions, intensity=inverted.astype(np.float32)))
    figures = assess_model(saved(library, tmp_path), BUILT_IN["default"], tmp_path)["figures"]
    listed = pd.read_csv(tmp_path / "likely_false.tsv", sep="\t").peptide
    assert len(listed) >= 15
    assert listed.isin(texts(predicted.peptides)[:20]).all()
    assert figures["median_pcc"] > 0.99
    assert {"all", "1 phosphate", "pS", "pY"} <= set(pd.read_csv(tmp_path / "evaluation.tsv", sep="\t").group)
    assert (tmp_path / "mirror_plots.html").read_text().count("<svg") == 18


def test_versions_are_added_and_never_replaced(tmp_path):
    registry = Registry(tmp_path)
    for content in ("one", "one", "two"):
        for file in NETWORKS:
            (tmp_path / file).write_text(content)
        registry.add("mine", tmp_path, {})
    assert [registry.card(folder)["reference"] for folder in registry.folders()] == ["mine@1", "mine@2"]
    assert [(registry.find(name) / NETWORKS[0]).read_text() for name in ("mine@1", "mine")] == ["one", "two"]
    for missing in ("mine@3", "../models/mine"):
        with pytest.raises(InputError, match="it has: default, fast, mine@1, mine@2"):
            registry.find(missing)

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import phosdia, shared, texts

from phosdia.chemistry.isomers import positional_isomers
from phosdia.chemistry.notation import parse_valid
from phosdia.cli.connection import embedded
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.library import mobilities_of, read_library
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.library.mobility import with_mobilities, with_mobilities_anew
from phosdia.prediction.inference import Predictor
from phosdia.prediction.model import shipped_model
from phosdia.prediction.registry import BUILT_IN, MOBILITY, networks_in
from phosdia.prediction.training.assessment import assess_model
from phosdia.prediction.training.tuning import Recipe, tune_models
from phosdia.runtime.uris import to_path
from phosdia_client import Client
from phosdia_client.v1.library_pb2 import BuildLibraryRequest, BuildLibraryResponse


@pytest.fixture(scope="module")
def predict():
    return Predictor(shipped_model("mobility")).mobility


def stating(library, mobility):
    return replace(library, precursors=library.precursors.assign(ion_mobility=np.float32(mobility)))


def of_own_peptides(library, predict):
    return predict(library.peptides, library.precursors.charge.to_numpy())


@pytest.mark.parametrize("charge", [2, 3])
def test_the_network_beats_mz_alone_on_the_validation_fold(predict, charge):
    data = pd.read_parquet(
        shared("data/training/mobility.parquet"), filters=[("fold", "=", 2), ("charge", "=", charge)]
    )
    data = data[data.proforma.str.contains("Phospho")]
    peptides, charges = parse_valid(data.proforma.tolist()), data.charge.to_numpy()
    mz = peptides.mz(charges)
    ours, line = predict(peptides, charges), np.polyval(np.polyfit(mz, data.inverse_mobility, 1), mz)
    errors = [(values / data.inverse_mobility - 1).abs().median() for values in (ours, line)]
    assert errors[0] < 0.7 * errors[1]


def test_predict_writes_the_mobility_of_the_charges_that_the_network_has_seen(tmp_path, predict):
    pd.DataFrame({"peptide": "AAS[Phospho]PEPTIDEKR", "charge": [1, 2, 3]}).to_csv(tmp_path / "in.csv")
    assert (
        phosdia("predict", tmp_path / "in.csv", "--model", "fast", "--out", tmp_path / "a.tsv").returncode
        == 0
    )
    written = pd.read_csv(tmp_path / "a.tsv", sep="\t").groupby("PrecursorCharge").IonMobility.first()
    expected = predict(parse_valid(["AAS[Phospho]PEPTIDEKR"] * 2), np.array([2, 3]))
    np.testing.assert_allclose(written, [0, *expected], rtol=3e-3)


def test_targets_and_decoys_that_lack_a_mobility_get_their_own_on_the_librarys_scale(library, predict):
    is_stated = np.arange(len(library)) % 2 == 0
    given = stating(library, np.where(is_stated, 1.03 * of_own_peptides(library, predict), np.nan))
    before = assemble([with_decoys(given)])
    after, lacked = with_mobilities(before, predict), np.isnan(mobilities_of(before))
    targets, decoys = np.split(lacked, 2)
    assert targets.tolist() == decoys.tolist()
    expected = np.where(lacked, 1.03 * of_own_peptides(before, predict), mobilities_of(before))
    np.testing.assert_allclose(mobilities_of(after), expected, rtol=3e-3)

    # The charge stands in for another model, whose every prediction differs.
    again = mobilities_of(with_mobilities_anew(after, lambda peptides, charges: charges / 2.0))
    assert np.array_equal(again[~lacked], mobilities_of(before)[~lacked])
    assert np.ptp((again / before.precursors.charge)[lacked]) < 1e-6
    assert with_mobilities_anew(before, predict) is before


def test_one_prediction_can_serve_all_isomers_of_a_backbone(library):
    isomers, parents = positional_isomers(library.peptides)
    before, asked = assemble([with_decoys(library.take(parents).as_isomers(isomers))]), []

    def by_mz(peptides, charges):
        asked.append(len(peptides))
        return peptides.mz(charges) / 1000

    after = with_mobilities(before, by_mz, by_backbone=True)
    assert asked == [before.precursors.backbone.nunique()] and asked[0] < len(before)
    np.testing.assert_allclose(mobilities_of(after), of_own_peptides(before, by_mz), rtol=1e-5)


def test_a_library_gets_mobilities_only_for_runs_that_have_them(library, predict, tmp_path):
    write_transitions(library.take(np.arange(50)), tmp_path / "library.tsv")

    def built_for(run):
        request = BuildLibraryRequest(settings={"search": {"passes": 1}})
        request.sources.library_uris.append((tmp_path / "library.tsv").as_uri())
        request.sources.run_uris.append(shared(run).as_uri())
        return read_library(to_path(client.run(request, BuildLibraryResponse).library_uri))

    with embedded(tmp_path / "store", ["library", "prediction"]) as (_, address), Client(address) as client:
        plain, mobile = map(
            built_for, ["data/dia/hela_orbitrap_staggered.mzML", "data/formats/raw/diaPASEF.d"]
        )
    assert np.isnan(mobilities_of(plain)).all()
    assert mobile.precursors.decoy.sum() == 50
    np.testing.assert_allclose(mobilities_of(mobile), of_own_peptides(mobile, predict), rtol=3e-3)


def test_tuning_learns_what_an_instruments_scale_does_not_explain(library, predict, tmp_path):
    """Here each further charge unfolds an ion by 5% more than the network expects."""
    mobility = 1.1 * of_own_peptides(library, predict) * 1.05**library.precursors.charge
    report = {
        "Modified.Sequence": texts(library.peptides),
        "Charge": library.precursors.charge,
        "IM": mobility,
    }
    pd.DataFrame(report).to_csv(data := tmp_path / "report.csv", index=False)
    recipe = Recipe(BUILT_IN["fast"], epochs=3)
    [outcome] = tune_models([data], recipe, tmp_path, tmp_path / "checkpoints")["outcomes"]
    before, after = (outcome[when]["mean_mobility_error_pct"] for when in ("before", "after"))
    assert after < 0.9 * before < 3
    assert networks_in(tmp_path)[2] == tmp_path / MOBILITY

    write_transitions(stating(library, mobility).take(np.arange(100)), data := tmp_path / "library.tsv")
    tuned, base = (assess_model(data, model, tmp_path)["figures"] for model in (tmp_path, BUILT_IN["fast"]))
    assert tuned["mean_mobility_error_pct"] < base["mean_mobility_error_pct"]


def test_a_model_without_a_mobility_network_takes_the_default_one(tmp_path):
    assert networks_in(tmp_path)[2] == networks_in(BUILT_IN["fast"])[2] == BUILT_IN["default"] / MOBILITY

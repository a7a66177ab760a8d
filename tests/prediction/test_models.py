import numpy as np
import pandas as pd
import pytest
import torch
from support import texts

from phosdia import ragged
from phosdia.chemistry.fragments import H3PO4_LOSS, Y
from phosdia.chemistry.notation import parse_valid
from phosdia.errors import InputError
from phosdia.prediction.architectures import architecture_of
from phosdia.prediction.inference import Predictor
from phosdia.prediction.libraries import predict_library
from phosdia.prediction.model import Model, load_model, save_model, shipped_model
from phosdia.prediction.network import Architecture
from phosdia.prediction.training.examples import Examples
from phosdia.prediction.training.loop import Schedule, fit, validation_loss

# Biognosys' standard peptides, which define the iRT scale (Escher 2012).
IRT_KIT = {
    "LGGNEQVTR": -24.92, "GAGSSEPVTGLDAK": 0.0, "VEATFGVDESNAK": 12.39, "YILAGVENSK": 19.79,
    "TPVISGGPYEYR": 28.71, "TPVITGAPYEYR": 33.38, "DGLDAASYYAPVR": 42.26, "ADVTPADFSEWSK": 54.62,
    "GTFIIDPGGVIR": 70.52, "GTFIIDPAAVIR": 87.23, "LFLQFGAQGSPFLK": 100.0,
}  # fmt: skip
TINY = Architecture(16, 16, 1, 0, 16, 1, 2, 32)


def test_the_irt_kit_elutes_in_order():
    predicted = Predictor(shipped_model("irt")).irt(parse_valid(list(IRT_KIT)))
    assert np.corrcoef(predicted, list(IRT_KIT.values()))[0, 1] > 0.99


def test_spectra_obey_chemistry():
    peptides = parse_valid(["AVDGSLPEAFK", "AS(ph)DLSGAEAFK"])
    ions = Predictor(shipped_model("spectrum")).spectra(peptides, np.array([2, 2]), 25)
    plain, phospho = ions.take(np.array([0])), ions.take(np.array([1]))
    before_proline = (plain.series == Y) & (plain.ordinal == 5) & (plain.charge == 1) & (plain.loss == 0)
    assert plain.intensity[before_proline] > 0.2
    assert plain.mz[before_proline] == pytest.approx(591.3137, abs=1e-3)
    assert H3PO4_LOSS not in plain.loss
    lost = phospho.loss == H3PO4_LOSS
    assert lost.any()
    assert (phospho.ordinal[lost & (phospho.series == Y)] == 10).all()
    assert ions.charge.max() <= 2


def test_a_library_keeps_its_order_whatever_the_threads(library, caplog):
    peptides = parse_valid([*texts(library.peptides)[:300], "AAK", "AAAAAAAK"])
    table = pd.DataFrame({"charge": [2] * 301 + [9]})
    one, two = (
        predict_library(
            peptides,
            table,
            Predictor(shipped_model("spectrum"), None, n),
            Predictor(shipped_model("irt"), None, n),
            12,
        )
        for n in (1, 2)
    )
    assert texts(one.peptides) == texts(peptides)[:300]
    assert np.array_equal(one.fragments.intensity, two.fragments.intensity)
    assert np.array_equal(one.precursors.irt, two.precursors.irt)
    assert (ragged.sums(one.fragments.intensity == 1, one.fragments.starts) >= 1).all()
    assert "Left out 2 precursors" in caplog.text


def test_interrupted_training_resumes_to_the_same_weights(library, tmp_path):
    examples = Examples(
        library.peptides, library.precursors.charge.to_numpy(), np.zeros(len(library), int), library.fragments
    )
    training, validation = examples.take(np.arange(500)), examples.take(np.arange(500, 600))

    def fresh():
        torch.manual_seed(0)
        return Model.untrained("spectrum", TINY, ["general"])

    def interrupt(epoch, loss):
        raise KeyboardInterrupt

    whole, resumed, schedule = fresh(), fresh(), Schedule(epochs=3, learning_rate=0.02)
    fit(whole, training, validation, schedule)
    with pytest.raises(KeyboardInterrupt):
        fit(fresh(), training, validation, schedule, tmp_path / "checkpoint", interrupt)
    fit(resumed, training, validation, schedule, tmp_path / "checkpoint")
    loss = validation_loss(whole.network, validation)
    assert loss == validation_loss(resumed.network, validation)
    assert loss < 0.8 * validation_loss(fresh().network, validation)


def test_a_pickle_is_not_loaded_as_a_model(tmp_path):
    torch.save({"weights": torch.zeros(1)}, tmp_path / "model.pt")
    with pytest.raises(InputError, match="is not a phosdia model"):
        load_model(tmp_path / "model.pt")


@pytest.mark.parametrize("preset", ["default", "paper", "bilstm", "transformer", "cnn-transformer"])
def test_every_architecture_learns_and_survives_its_file(library, tmp_path, preset):
    rows = np.flatnonzero(library.peptides.lengths == 9)
    charges, nothing = library.precursors.charge.to_numpy(), np.zeros(len(library), int)
    for task, measured in (("spectrum", library.fragments), ("irt", library.precursors.irt.to_numpy())):
        torch.manual_seed(0)
        examples = Examples(library.peptides, charges, nothing, measured).take(rows)
        model = Model.untrained(
            task, architecture_of(task, preset, width=32, depth=2, ensemble=2), ["general"]
        )
        before = validation_loss(model.network, examples)
        fit(model, examples, examples, Schedule(epochs=2, batch_residues=400))
        save_model(model, tmp_path / "model")
        after = validation_loss(load_model(tmp_path / "model").network, examples)
        assert after == pytest.approx(validation_loss(model.network, examples), rel=0.02)
        assert after < before


def test_the_paper_preset_has_the_published_shape():
    encoder = Model.untrained("spectrum", architecture_of("spectrum", "paper"), ["general"]).network.encoder
    assert (encoder.residue.embedding_dim, encoder.charge.embedding_dim, len(encoder.layers)) == (192, 64, 8)
    assert (encoder.recurrent.hidden_size, encoder.recurrent.num_layers, encoder.layers[0].heads) == (
        512,
        2,
        8,
    )


def test_an_unseen_modification_changes_a_spectrum_gently():
    peptides = parse_valid(["AVDGNLPEAFK", "AVDGN[Deamidated]LPEAFK", "AVDGNLPEAFK[Label:13C(6)15N(2)]"])
    [(_, dense)] = Predictor(shipped_model("spectrum")).map_batches(
        peptides,
        np.full(3, 2),
        np.arange(3),
        lambda rows, output: np.maximum(output[:, 2:-2, :, 0, 0], 0).reshape(3, -1),
    )
    assert np.corrcoef(dense)[0, 1] > 0.8
    assert np.corrcoef(dense)[0, 2] == pytest.approx(1, abs=1e-3)

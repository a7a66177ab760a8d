from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import library_settings, peptidoforms, predict_fast, rng, texts

from phosdia import ragged
from phosdia.chemistry.decoys import shuffle
from phosdia.chemistry.fragments import LOSS_NAMES, pack_kinds
from phosdia.chemistry.isomers import positional_isomers
from phosdia.chemistry.notation import parse_valid
from phosdia.formats.fasta import read_fasta
from phosdia.formats.library import Origin
from phosdia.formats.search_library import backbone_starts, pair_count
from phosdia.library import retention
from phosdia.library.assembly import assemble
from phosdia.library.building import Builder, Sources
from phosdia.library.decoys import Decoying, with_decoys
from phosdia.library.focusing import focus, promising_pairs
from phosdia.library.imitation import Imitator, SketchImitator
from phosdia.library.sizing import Size


def predict(peptides, table):
    return predict_fast(peptides, table, "fast", 30)


def ions_of(spectra):
    """A number for each ion, from its spectrum and its kind."""
    return (ragged.owners(spectra.starts).astype(np.int64) << 32) + pack_kinds(spectra)


@given(st.lists(peptidoforms, min_size=1, max_size=5))
def test_decoys_differ_from_targets_and_keep_their_phosphates(forms):
    peptides, _ = positional_isomers(parse_valid(forms), limit=10)
    decoys = shuffle(peptides)
    plain = [{text.replace("I", "L") for text in p.sequences().to_pylist()} for p in (peptides, decoys)]
    assert not plain[0] & plain[1]
    assert np.array_equal(decoys.modifications == 21, peptides.modifications == 21)
    assert np.array_equal(decoys.residues[decoys.starts[1:] - 1], peptides.residues[peptides.starts[1:] - 1])


@pytest.mark.parametrize(
    ("method", "decoy"),
    [
        ("reverse", "KWFEDS(UniMod:21)GA"),
        ("pseudo_reverse", "WFEDS(UniMod:21)GAK"),
        ("mutate", "LGS(UniMod:21)DEFLK"),
    ],
)
def test_each_method_gives_its_decoy(method, decoy):
    assert texts(Decoying(method).decoys_of(parse_valid(["AGS(ph)DEFWK"]))) == [decoy]


@pytest.mark.parametrize("method", ["shuffle", "reverse", "pseudo_reverse", "mutate", "shift"])
def test_decoys_share_few_fragments_with_their_targets(library, method):
    decoying = Decoying(method)
    both = assemble([with_decoys(library, decoying)], mass_shift=decoying.mass_shift)
    targets, decoys = np.split(both.fragments.mz, 2)
    assert np.isclose(targets, decoys, rtol=2e-5)[np.split(both.fragments.ordinal, 2)[0] > 1].mean() < 0.1


def test_a_librarys_own_decoys_are_paired_with_their_targets(library, caplog):
    theirs = library.moved_to(Decoying("reverse").decoys_of(library.peptides))
    _, decoys = with_decoys(library, Decoying("library"), theirs.take(rng().permutation(len(library))[5:]))
    assert np.mean(np.array(texts(decoys.peptides)) == texts(theirs.peptides)) > 0.99
    assert "have no decoy of their mass" in caplog.text


@pytest.mark.parametrize("shards", [1, 5])
def test_each_of_a_librarys_own_decoys_is_used_once_or_counted(caplog, monkeypatch, shards):
    """The first eight peptides have one mass, so only their order of elution pairs them."""
    forms = [f"{head}{tail}K" for head in ("AGDF", "GADF", "DFAG", "FDGA") for tail in ("EW", "WE")]
    table = pd.DataFrame({"charge": np.full(10, 2, np.uint8), "proteins": "P", "genes": "G"})
    whole = predict(parse_valid([*forms, "LLLVVNR", "YYPNDLR"]), table)
    whole = replace(whole, precursors=whole.precursors.assign(origin=np.uint8(Origin.MEASURED)))
    theirs = whole.moved_to(Decoying("reverse").decoys_of(whole.peptides))
    sources = Sources(read_fasta([]), {Path("a.tsv"): whole.take(np.arange(8))}, own_decoys=theirs)
    builder = Builder(sources, library_settings(decoys="library"), searchable=True)
    monkeypatch.setattr(Size, "shards", shards)
    parts = list(builder.shards(predict_fast))
    used = [text for part in parts for text in texts(part.peptides)[len(part) // 2 :]]
    assert sorted(used) == sorted(texts(theirs.peptides)[:8])
    assert caplog.text.count("left out 2 decoys: no target") == len(caplog.messages) == 1


def test_assembly_ignores_order_and_repeats(library):
    once = assemble([with_decoys(library)])
    shuffled = library.take(rng().permutation(len(library)))
    later = replace(library, precursors=library.precursors.assign(irt=np.float32(-1)))
    twice = assemble([with_decoys(shuffled), with_decoys(later)])
    pd.testing.assert_frame_equal(once.precursors, twice.precursors)
    assert np.array_equal(once.fragments.mz, twice.fragments.mz)
    assert once.precursors.decoy.tolist() == [False] * len(library) + [True] * len(library)


@pytest.fixture(scope="module")
def foreign(library):
    """As another tool might predict it: six ions with no loss, and times in minutes."""
    predicted = predict(library.peptides.take(np.arange(400)), library.precursors[:400])
    ions = predicted.fragments.keep(predicted.fragments.loss == 0).strongest(6)
    return replace(
        predicted,
        precursors=predicted.precursors.assign(irt=predicted.precursors.irt / 5 + 30),
        fragments=ions,
    )


def test_imitated_decoys_suit_their_sequence_and_look_like_the_library(foreign):
    _, decoys = with_decoys(foreign, imitate=Imitator(foreign, predict))
    assert np.array_equal(decoys.fragments.intensity, foreign.fragments.intensity)
    assert not decoys.fragments.loss.any()
    own = predict(decoys.peptides, foreign.precursors)
    ions = own.fragments.keep(own.fragments.loss == 0)
    assert np.mean(ions.mz[ions.starts[:-1]] == decoys.fragments.mz[decoys.fragments.starts[:-1]]) > 0.95
    np.testing.assert_allclose(decoys.precursors.irt, own.precursors.irt / 5 + 30, atol=0.3)


def test_sketched_decoys_suit_their_sequence_better_than_copied_ones(foreign):
    _, decoys = with_decoys(foreign, imitate=SketchImitator(foreign))
    assert np.array_equal(decoys.fragments.intensity, foreign.fragments.intensity)
    assert not decoys.fragments.loss.any()
    assert len(set(ions_of(decoys.fragments))) == len(decoys.fragments.mz)
    own, copied = predict(decoys.peptides, foreign.precursors), with_decoys(foreign)[1]
    strongest = ions_of(own.fragments.keep(own.fragments.loss == 0).strongest(6))
    shares = [np.isin(ions_of(each.fragments), strongest).mean() for each in (decoys, copied)]
    assert shares[0] > shares[1] + 0.05
    stated, predicted = foreign.precursors.irt, own.precursors.irt / 5 + 30
    assert np.corrcoef(decoys.precursors.irt - stated, predicted - stated)[0, 1] > 0.3


def test_ions_that_the_sketch_model_does_not_know_are_copied(foreign):
    loses_water = np.arange(len(foreign.fragments.mz)) % 5 == 0
    loss = np.where(loses_water, LOSS_NAMES.index("H2O"), 0).astype(np.uint8)
    given = replace(foreign, fragments=replace(foreign.fragments, loss=loss))
    decoys = with_decoys(given, imitate=SketchImitator(given))[1].fragments
    assert np.array_equal(decoys.loss, loss)
    assert np.array_equal(ions_of(decoys)[loses_water], ions_of(given.fragments)[loses_water])


def test_one_pass_imitates_without_a_network_and_whatever_the_order(foreign, monkeypatch):
    def built(given):
        recipe = replace(library_settings(), imitates=False)
        [shard] = Builder(Sources(read_fasta([]), {Path("a.tsv"): given}), recipe, searchable=True).shards(
            None
        )
        return shard

    monkeypatch.setattr(retention, "_SAMPLE", 100)
    once, again = built(foreign), built(foreign.take(rng().permutation(len(foreign))))
    assert not once.precursors.copied_decoy.any()
    assert not np.array_equal(*np.split(once.fragments.ordinal, 2))
    pd.testing.assert_frame_equal(once.precursors, again.precursors, check_exact=True)


@pytest.mark.parametrize(
    ("origin", "is_tuned", "stays"),
    [(Origin.MEASURED, True, True), (Origin.UNKNOWN, True, False), (Origin.UNKNOWN, False, True)],
)
def test_focusing_keeps_the_decoys_and_adds_the_isomers_of_both(foreign, origin, is_tuned, stays):
    given = replace(foreign, precursors=foreign.precursors.assign(origin=np.uint8(origin)))
    first = assemble([with_decoys(given, imitate=Imitator(given, predict))])
    second = focus(first, is_tuned, 32, predict)
    assert set(texts(second.peptides)) == set(texts(positional_isomers(first.peptides)[0]))
    assert pair_count(second) == pair_count(first)
    assert np.array_equal(*np.split(np.diff(backbone_starts(second)), 2))
    assert (second.precursors.origin != Origin.PREDICTED).sum() == len(first) * stays
    assert second.precursors.groupby("backbone").irt.agg(np.ptp).median() < 3


def test_copied_decoys_are_never_predicted_anew(foreign):
    first = assemble([with_decoys(foreign)])
    assert focus(first, True, 32, predict) is first


def test_the_focus_goes_by_q_value_but_is_never_tiny():
    ranking = pd.DataFrame({"pair": np.arange(5000)[::-1], "q": np.linspace(0, 1, 5000)})
    assert (len(promising_pairs(ranking, 0.01)), promising_pairs(ranking, 0.5).tolist()) == (
        2000,
        list(range(2500, 5000)),
    )


def test_targets_of_which_none_has_its_own_decoy_get_shuffles(library):
    targets = library.take(np.arange(5))
    _, decoys = with_decoys(targets, Decoying("library"), library.take(np.arange(0)))
    assert texts(decoys.peptides) == texts(shuffle(targets.peptides))

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import library_settings, predict_fast, rng, texts
from timstof import acquire_events, usual_mobility

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints, sequence_fingerprints
from phosdia.chemistry.fragments import Ladders
from phosdia.chemistry.isomers import positional_isomers
from phosdia.errors import InputError
from phosdia.formats.runs.scans import Run
from phosdia.formats.search_library import FOREIGN
from phosdia.formats.search_space import Pairs, Space
from phosdia.formats.stored import write_stored
from phosdia.library.digests import digest_proteins
from phosdia.library.search_space import list_backbones, list_isomers
from phosdia.library.spaces import build_space, count_backbones
from phosdia.library.survivors import SurvivorBuilder, surviving_pairs
from phosdia.parallel import no_progress
from phosdia.run_index.building import index_in_memory
from phosdia.search.extraction.indexed_run import IndexedRun
from phosdia.search.screen import tunables
from phosdia.search.screen.priors import prior_log_odds
from phosdia.search.screen.sketches import Sketcher
from phosdia.search.screen.survivors import choose_survivors, screen_space
from phosdia.simulation.instrument import Method, acquire

WIDE = {
    "enzyme": "trypsin/p",
    "missed_cleavages": 2,
    "max_charge": 4,
    "max_phosphates": 3,
    "variable_modifications": "Oxidation@M, Acetyl@^",
    "model": "fast",
}


def digest_of(sequences, recipe, prefix="P"):
    names = [f"{prefix}{number}" for number in range(len(sequences))]
    table = pd.DataFrame({"accession": names, "gene": "", "sequence": sequences}, dtype="str")
    return digest_proteins(table, recipe.digestion)


def space_of(digests, recipe, folder):
    build_space(digests, recipe, folder / "space.arrow", 1, no_progress)
    return Space(folder / "space.arrow")


def all_pairs(space):
    return np.sort(np.concatenate(list(space.pairs_within(0, np.inf))))


def names_of(space, numbers, decoys=False):
    pairs = Pairs.numbered(numbers)
    return list(zip(texts(space.peptides(pairs.form, decoys=decoys)), pairs.phosphates, pairs.charge))


def test_a_space_holds_the_backbones_that_a_library_would(proteins, tmp_path):
    recipe = library_settings(**WIDE)
    digest = digest_of([*proteins[:3], proteins[0][40:200]], recipe)
    space, listed = (
        space_of([digest], recipe, tmp_path),
        list_backbones(digest.entries().assign(partner=0), recipe.forms),
    )
    wanted = zip(texts(listed.peptides), listed.table.phosphates, listed.table.charge)
    assert sorted(names_of(space, all_pairs(space))) == sorted(wanted)
    sequences = space.peptides(np.arange(len(space))).sequences().to_pylist()
    assert space["missed_cleavages"].tolist() == [sum(map(own[:-1].count, "KR")) for own in sequences]
    within = Pairs.numbered(np.concatenate(list(space.pairs_within(600, 616))))
    mz = space.mz(Pairs.numbered(all_pairs(space)))
    assert sorted(space.mz(within)) == sorted(mz[(mz >= 600) & (mz < 616)])


def test_a_space_is_counted_from_a_sample_however_often_its_proteins_repeat(
    proteins, wide_space, monkeypatch
):
    monkeypatch.setattr("phosdia.library.spaces._SAMPLED_PEPTIDES", 5000)
    recipe = library_settings(**WIDE)
    table = digest_of(proteins[:60] * 3, recipe).proteins
    assert count_backbones(table, recipe) == pytest.approx(len(all_pairs(wide_space)), rel=0.08)
    with pytest.raises(InputError, match="the limit is 1,000"):
        count_backbones(table, replace(recipe, max_precursors=1000))


@pytest.mark.parametrize("decoys", ["shuffle", "mutate"])
def test_each_sketched_ion_is_an_ion_of_some_isomer(proteins, tmp_path, decoys):
    recipe = library_settings(**WIDE, decoys=decoys)
    space = space_of([digest_of(proteins[:1], recipe)], recipe, tmp_path)
    library = Sketcher(space).library(Pairs.numbered(all_pairs(space)))
    assert np.median(np.diff(library.fragments.starts)) >= 12
    isomers, parents = positional_isomers(library.peptides)
    ions = library.fragments.take(parents)
    numbered = replace(library.fragments, mz=np.arange(len(library.fragments.mz))).take(parents).mz
    is_right = np.abs(Ladders(isomers).mz_of(ions) - ions.mz) < 1e-3
    assert np.bincount(numbered, is_right).all()


def test_sketches_resemble_the_networks_predictions(proteins, tmp_path):
    recipe = library_settings(model="fast", max_phosphates=0)
    space = space_of([digest_of(proteins[:6], recipe)], recipe, tmp_path)
    sketched = Sketcher(space).library(Pairs.numbered(all_pairs(space)))
    predicted = predict_fast(sketched.peptides, sketched.precursors[["charge"]], "fast", 3)
    assert np.corrcoef(sketched.precursors.irt, predicted.precursors.irt)[0, 1] > 0.9
    own, theirs = (np.split(each.fragments.mz, each.fragments.starts[1:-1]) for each in (sketched, predicted))
    assert np.mean([np.abs(a[:, None] - b).min(axis=0).max() < 1e-3 for a, b in zip(own, theirs)]) > 0.7


def test_the_survivors_library_has_the_screened_decoys_and_its_partners(proteins, tmp_path):
    recipe = library_settings(**WIDE, entrapment="paired", max_isomers=2)
    digests = [digest_of(proteins[:1], recipe), digest_of([proteins[1][:60]], recipe, "F")]
    space = space_of(digests, recipe, tmp_path)
    numbers = all_pairs(space)[::11]
    priors = pd.Series(Pairs.numbered(numbers).charge / 2, numbers)
    (library,) = SurvivorBuilder(space, priors, digests, recipe).shards(predict_fast, no_progress)
    table = library.precursors.assign(
        text=texts(library.peptides.without_site_modification()),
        phosphates=library.peptides.phosphate_counts(),
    ).drop_duplicates("backbone")
    targets, decoys = (list(zip(own.text, own.phosphates, own.charge)) for _, own in table.groupby("decoy"))
    assert set(zip(targets, decoys)) == set(zip(names_of(space, numbers), names_of(space, numbers, True)))
    assert (library.precursors.prior == library.precursors.charge / 2).all()
    real = list_isomers(list_backbones(digests[0].entries().assign(partner=0), recipe.forms), 1)
    assert (
        table.partner[table.partner > FOREIGN]
        .isin(backbone_fingerprints(real.peptides, real.table.charge.to_numpy()))
        .all()
    )
    assert table.groupby(table.partner.clip(upper=2)).proteins.agg(set).tolist() == [{"P0"}, {"F0"}, {""}]
    assert space.entrapment_ratio() == pytest.approx(len(all_pairs(space)) / len(real.table) - 1)


def test_several_runs_keep_the_pairs_that_they_agree_on(tmp_path):
    for run in range(4):
        (tmp_path / str(run)).mkdir()
        table = pd.DataFrame(
            {"pair": [1, 2, 10 + run], "log_odds": [0.0, 0.0, 0.5 + run / 10], "prior": float(run)}
        )
        write_stored(table, tmp_path / str(run) / "survivors.parquet", "survivors")
    screens = sorted(tmp_path.iterdir())
    assert surviving_pairs(screens).equals(surviving_pairs(screens[::-1]))
    assert surviving_pairs(screens).to_dict() == {1: 1.5, 2: 1.5, 10: 0, 11: 1, 12: 2, 13: 3}
    assert surviving_pairs(screens[:3]).index.tolist() == [1, 2, 10, 11, 12]


@pytest.fixture(scope="module")
def wide_space(proteins, tmp_path_factory):
    recipe = library_settings(**WIDE)
    return space_of([digest_of(proteins[:60], recipe)], recipe, tmp_path_factory.mktemp("space"))


def test_a_pair_survives_alike_whichever_member_is_its_target(wide_space, monkeypatch):
    """The priors are learned from the confident targets, which stay as they are."""
    monkeypatch.setattr(tunables, "SURVIVORS_WITHIN", (3000, 3000))
    numbers = rng().choice(all_pairs(wide_space), 20_000, replace=False)
    is_true = wide_space["protein"][Pairs.numbered(numbers).form] < 2
    is_decoy = ~is_true & (rng(1).random(len(numbers)) < 0.5)
    peaks = pd.DataFrame({"pair": numbers, "decoy": is_decoy, "score": rng(2).normal(6 * is_true)})
    survivors = choose_survivors(wide_space, peaks).table.pair
    assert np.isin(numbers[is_true], survivors).all()
    assert peaks.decoy[~is_true & peaks.pair.isin(survivors)].mean() == pytest.approx(0.5, abs=0.03)


def test_listed_sites_are_favoured_as_far_as_the_run_bears_them_out(proteins, tmp_path):
    recipe = library_settings(**WIDE, entrapment="paired")
    digest = digest_of(proteins[:20], recipe)
    is_site = (digest.text == ord("S")) & (rng().random(len(digest.text)) < 0.1)
    space = space_of([replace(digest, is_site=is_site)], recipe, tmp_path)
    known, made_from = space["known_sites"], space["made_from"]
    assert (known[made_from >= 0] == known[made_from[made_from >= 0]]).all()
    numbers = all_pairs(space)
    pairs = Pairs.numbered(numbers)
    is_listed = (known[pairs.form] >= pairs.phosphates) & (pairs.phosphates > 0)

    def lead_of_listed(confident):
        priors = prior_log_odds(space, numbers, rng(1).choice(confident, 300, replace=False), numbers[::7])
        return priors[is_listed].mean() - priors[~is_listed].mean()

    assert lead_of_listed(numbers[is_listed]) > 3
    assert lead_of_listed(numbers) < 0.5


def test_the_screen_keeps_what_is_there_whatever_the_threads(wide_space, sample, monkeypatch):
    monkeypatch.setattr(tunables, "SURVIVORS_WITHIN", (2000, 2000))
    monkeypatch.setattr(tunables, "PAIRS_TO_CALIBRATE", 1000)
    method, analytes = Method(gradient_s=150), sample.analytes
    families = sequence_fingerprints(sample.peptides, i_equals_l=True)
    present = np.isin(families, wide_space["family"]) & method.covers(analytes.mz.to_numpy())
    times_s = method.gradient_s * analytes.retention.to_numpy()
    index = index_in_memory(
        Run.from_scans(acquire(sample, times_s, analytes.ions.to_numpy() * present, method, rng(5))), "run", 1
    )
    alone, together = (screen_space(IndexedRun(index, threads), wide_space) for threads in (1, 2))
    assert alone.table.equals(together.table)
    assert len(alone.table) < 0.05 * len(all_pairs(wide_space))
    planted = zip(
        texts(sample.peptides.without_site_modification()),
        sample.peptides.phosphate_counts(),
        analytes.charge,
    )
    kept = set(names_of(wide_space, alone.table.pair.to_numpy()))
    assert np.mean([own in kept for own, is_there in zip(planted, present) if is_there]) > 0.85


@pytest.mark.integration
def test_the_screen_keeps_what_is_there_in_a_run_with_mobility(wide_space, sample, monkeypatch):
    monkeypatch.setattr(tunables, "SURVIVORS_WITHIN", (2000, 2000))
    monkeypatch.setattr(tunables, "PAIRS_TO_CALIBRATE", 1000)
    monkeypatch.setattr(tunables, "FIRST_SWEEP", tunables.Effort(0.04, 4000))
    monkeypatch.setattr(tunables, "WHOLE_SWEEP", tunables.Effort(0.4, 0))
    analytes = sample.analytes
    scans = acquire_events(sample, usual_mobility(analytes, rng(7)), rng(8))
    index = index_in_memory(Run.from_scans([scan for scan in scans if scan.upper_mz <= 800]), "run", 1)
    run = IndexedRun(index, 2)
    kept = set(names_of(wide_space, screen_space(run, wide_space).table.pair.to_numpy()))
    assert run.calibration.mobility.unlisted[2].sigma == pytest.approx(0.02, rel=0.4)
    families = sequence_fingerprints(sample.peptides, i_equals_l=True)
    present = np.isin(families, wide_space["family"]) & analytes.mz.between(400, 800)
    peptides = sample.peptides
    planted = zip(texts(peptides.without_site_modification()), peptides.phosphate_counts(), analytes.charge)
    assert np.mean([own in kept for own, is_there in zip(planted, present) if is_there]) > 0.75


def test_a_glygly_space_and_its_sketches_never_end_a_peptide_in_a_modified_lysine(proteins, tmp_path):
    recipe = library_settings(site_modification="GG@K", missed_cleavages=0, max_phosphates=2)
    digest = digest_of([proteins[0] + "AAKAAAAAK", proteins[1]], recipe)
    space = space_of([digest], recipe, tmp_path)
    listed = list_backbones(digest.entries().assign(partner=0), recipe.forms)
    wanted = zip(texts(listed.peptides), listed.table.phosphates, listed.table.charge)
    assert sorted(names_of(space, all_pairs(space))) == sorted(wanted)
    sketched = Sketcher(space).library(Pairs.numbered(all_pairs(space)))
    assert sketched.precursors.mz.to_numpy() == pytest.approx(
        sketched.peptides.mz(sketched.precursors.charge.to_numpy())
    )
    assert not sketched.fragments.loss.any()
    isomers, parents = positional_isomers(sketched.peptides)
    ions = sketched.fragments.take(parents)
    is_its_ion = np.abs(Ladders(isomers).mz_of(ions) - ions.mz) < 1e-3
    assert len(np.unique(ragged.select(sketched.fragments.starts, parents)[1][is_its_ion])) == len(
        sketched.fragments.mz
    )
    ends_modified = [text for text in texts(isomers) if text.endswith("K(UniMod:121)")]
    assert "AAK(UniMod:121)AAAAAK(UniMod:121)" in {text[-33:] for text in ends_modified}
    assert isomers.ends_protein[isomers.modified_sites()[isomers.starts[1:] - 1]].all()

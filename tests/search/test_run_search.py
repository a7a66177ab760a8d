from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import rng, shared, texts

from phosdia import ragged
from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.isomers import positional_isomers
from phosdia.chemistry.masses import is_one_of
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.libraries.transitions import read_transitions
from phosdia.formats.library import Library, peptides_of, write_shards
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.scans import Run
from phosdia.formats.search_library import read_pairs
from phosdia.library.assembly import assemble
from phosdia.library.decoys import with_decoys
from phosdia.search.identification import screening
from phosdia.search.run_search import search_run
from phosdia.simulation.instrument import Method, acquire
from phosdia.simulation.sample import Sample, spectra_of


@pytest.fixture(scope="module")
def searchable(library):
    return assemble([with_decoys(library)])


@pytest.fixture(scope="module")
def present(sample):
    return rng(4).random(len(sample.peptides)) < 0.6


def record(sample, present, method=None):
    method = method or Method()
    analytes = sample.analytes
    return acquire(
        sample,
        method.gradient_s * analytes.retention.to_numpy(),
        analytes.ions.to_numpy() * present,
        method,
        rng(5),
    )


@pytest.fixture(scope="module")
def scans(sample, present):
    return record(sample, present)


def found(result):
    called = result.peaks.filter(result.peaks["is_called"])
    peptides, table = peptides_of(called), called.select(["rt_s", "confidence", "share"]).to_pandas()
    return table.assign(text=texts(peptides), sequence=peptides.sequences().to_pylist())


def planted(sample, present):
    table = pd.DataFrame(
        {"text": texts(sample.peptides), "sequence": sample.peptides.sequences().to_pylist()}
    )
    return table.assign(apex_s=300 * sample.analytes.retention)[
        present & Method().covers(sample.analytes.mz.to_numpy())
    ]


def assert_sound(result, truth, share=0.85):
    rows = found(result).merge(truth, "left", "sequence")
    is_true = (rows.rt_s - rows.apex_s).abs() < 8
    assert is_true.sum() >= share * len(truth)
    assert is_true.mean() > 0.975


@pytest.mark.parametrize("method", [Method(), Method(offset_ppm=-45), Method(scatter_ppm=7, sigma_s=4)])
def test_a_run_calibrates_itself_and_yields_what_was_planted(sample, present, searchable, method):
    result = search_run(Run.from_scans(record(sample, present, method)), searchable, "run", threads=2)
    assert_sound(result, planted(sample, present))
    assert result.summary["mass_offset_ppm"] == pytest.approx(method.offset_ppm, abs=1)
    assert result.summary["peak_width_s"] == pytest.approx(2.355 * method.sigma_s, rel=0.2)


def test_a_run_without_ms1_and_with_gaps(sample, present, searchable, scans):
    random = rng()
    kept = [scan for scan in scans if scan.level == 2 and random.random() < 0.9]
    assert_sound(search_run(Run.from_scans(kept), searchable, "run"), planted(sample, present))


def test_a_sliver_of_the_gradient(sample, present, searchable, scans):
    result = search_run(Run.from_scans([scan for scan in scans if 100 < scan.rt_s < 150]), searchable, "run")
    assert_sound(result, planted(sample, present).query("90 < apex_s < 160"), share=0.7)


def test_a_blank_yields_nothing_and_says_so(sample, present, searchable, caplog):
    result = search_run(Run.from_scans(record(sample, 0 * present)), searchable, "run")
    assert (result.peaks.num_rows, result.summary["calibrated"]) == (0, False)
    assert "Nothing passed 1% FDR" in caplog.text


@pytest.mark.parametrize("size", [1, 30])
def test_a_tiny_library_cannot_reach_one_percent(library, scans, size, caplog):
    result = search_run(Run.from_scans(scans), assemble([with_decoys(library.take(np.arange(size)))]), "run")
    assert result.peaks.num_rows == 0
    assert "at least 100 identifications" in caplog.text


def test_sites_are_right_though_the_library_lists_another_isomer(sample, present, library, scans):
    isomers, parents = positional_isomers(library.peptides)
    wrong = library.moved_to(isomers.take(np.searchsorted(parents, np.arange(len(library)))))
    result = search_run(Run.from_scans(scans), assemble([with_decoys(wrong)]), "run")
    rows = found(result).merge(planted(sample, present), on="sequence").query("confidence >= 0.99")
    moved = rows[~rows.text_y.isin(texts(wrong.peptides))]
    assert len(moved) > 150
    assert (moved.text_x == moved.text_y).mean() > 0.98
    totals = [sum(row) for row in result.peaks["site_probabilities"].to_pylist()]
    assert totals == pytest.approx(peptides_of(result.peaks).phosphate_counts(), abs=1e-6)


def test_a_peptide_that_only_borrows_anothers_ions_is_not_reported(sample, present, library, scans):
    """Each impostor is a planted peptide with another first residue, so all its y ions are there."""
    rows = np.flatnonzero(present & (library.peptides.residues[library.peptides.starts[:-1]] == ord("L")))
    impostors = library.take(rows)
    impostors.peptides.residues[impostors.peptides.starts[:-1]] = ord("D")
    impostors = impostors.moved_to(impostors.peptides)
    mz = impostors.peptides.mz(impostors.precursors.charge.to_numpy())
    both = Library.concatenate([library, replace(impostors, precursors=impostors.precursors.assign(mz=mz))])
    result = search_run(Run.from_scans(scans), assemble([with_decoys(both)]), "run")
    assert len(rows) > 50
    assert found(result).sequence.isin(impostors.peptides.sequences().to_pylist()).sum() <= 0.1 * len(rows)


def test_a_near_miss_is_refused_though_its_relative_is_not_in_the_library(sample, present, library, scans):
    """The library lists some planted peptides only with another first residue. All their y ions are there."""
    firsts = library.peptides.starts[:-1]
    is_changed = present & (library.peptides.residues[firsts] == ord("L"))
    residues = library.peptides.residues.copy()
    residues[firsts[is_changed]] = ord("P")
    listed = library.moved_to(replace(library.peptides, residues=residues))
    mz = listed.peptides.mz(listed.precursors.charge.to_numpy())
    listed = replace(listed, precursors=listed.precursors.assign(mz=mz))
    result = search_run(Run.from_scans(scans), assemble([with_decoys(listed)]), "run")
    impostors = listed.peptides.take(np.flatnonzero(is_changed)).sequences().to_pylist()
    assert len(impostors) > 50
    assert found(result).sequence.isin(impostors).sum() <= 0.1 * len(impostors)
    assert_sound(result, planted(sample, present & ~is_changed))
    q, form_q = (result.peaks[name].to_numpy() for name in ("q", "form_q"))
    assert (form_q >= q).all() and (form_q > q).any()


def test_deamidated_twins_are_not_read_from_the_isotopes_of_planted_peptides(present, library, scans):
    places = np.flatnonzero(is_one_of(library.peptides.residues, "NQ"))
    rows, firsts = np.unique(ragged.owners(library.peptides.starts)[places], return_index=True)
    modifications = library.peptides.modifications.copy()
    modifications[places[firsts]] = 7
    rows = rows[present[rows]]
    twins = library.take(rows).moved_to(replace(library.peptides, modifications=modifications).take(rows))
    mz = twins.peptides.mz(twins.precursors.charge.to_numpy())
    both = Library.concatenate([library, replace(twins, precursors=twins.precursors.assign(mz=mz))])
    reported = found(search_run(Run.from_scans(scans), assemble([with_decoys(both)]), "run")).text
    assert min(len(rows), len(reported)) > 300
    assert reported.str.contains("UniMod:7)", regex=False).sum() <= 0.02 * len(rows)


def test_isomers_that_co_elute_are_unmixed_and_those_apart_are_separate_rows(sample, present, library):
    """Some peptides get a second isomer a third as strong, with its phosphate far from the first's."""
    isomers, parents = positional_isomers(library.peptides)
    place = np.zeros(len(isomers), int)
    carried = np.flatnonzero(isomers.modifications == 21)
    place[ragged.owners(isomers.starts)[carried]] = ragged.positions(isomers.starts)[carried]
    own = dict(zip(texts(isomers), place))
    first = np.array([own[text] for text in texts(library.peptides)])
    is_strong = present & (sample.analytes.ions > 80) & Method().covers(sample.analytes.mz)
    far = np.flatnonzero((np.abs(place - first[parents]) > 4) & is_strong.to_numpy()[parents])
    far = far[np.unique(parents[far], return_index=True)[1]]
    seconds, delay = isomers.take(far), np.arange(len(far)) % 2 * 0.05
    analytes = sample.analytes.take(parents[far])
    analytes = analytes.assign(ions=analytes.ions / 3, retention=analytes.retention + delay)
    both = Sample(
        Peptides.concatenate([sample.peptides, seconds]),
        pd.concat([sample.analytes, analytes], ignore_index=True),
        Fragments.concatenate([sample.spectra, spectra_of(seconds, analytes.charge.to_numpy(), rng(6))]),
    )
    listed = Library(
        both.peptides, library.precursors.take([*range(len(library)), *parents[far]]), both.spectra
    )
    scans = record(both, np.append(present, np.ones(len(far))))
    rows = found(search_run(Run.from_scans(scans), assemble([with_decoys(listed)]), "run"))
    rows = pd.DataFrame({"text": texts(seconds), "delay": delay}).merge(rows.query("confidence > 0.75"))
    together, apart = rows[rows.delay == 0], rows[rows.delay > 0]
    assert min(len(together), len(apart)) > 0.5 * len(far) / 2
    assert together.share.median() == pytest.approx(0.25, abs=0.08)
    assert apart.share.median() == 1


def test_a_library_of_many_shards_is_screened_and_loses_little(
    sample, present, library, scans, tmp_path, monkeypatch
):
    parts = np.array_split(rng().permutation(len(library)), 3)
    write_shards([assemble([with_decoys(library.take(rows))]) for rows in parts], tmp_path / "library.arrow")
    monkeypatch.setattr(screening, "_MOST_ENTRIES_AT_ONCE", 100)
    monkeypatch.setattr(screening, "peaks_to_describe", lambda expected: 0)
    monkeypatch.setattr(screening, "_LEAST_PEAKS", len(library) * 2 // 3)
    result = search_run(Run.from_scans(scans), tmp_path / "library.arrow", "run")
    assert_sound(result, planted(sample, present))
    assert len(result.winners) < 0.8 * len(library)
    pairs, firsts = np.unique(result.peaks["pair"], return_index=True)
    listed = read_pairs(tmp_path / "library.arrow", pairs).peptides.sequences()
    assert listed[: len(pairs)].to_pylist() == result.peaks["sequence"].take(firsts).to_pylist()


def test_the_thread_count_changes_nothing(searchable, scans):
    one, three = (search_run(Run.from_scans(scans), searchable, "run", threads=n) for n in (1, 3))
    assert one.peaks.equals(three.peaks)


@pytest.mark.integration
def test_the_real_runs_yield_most_of_what_comet_finds():
    library = assemble([with_decoys(read_transitions(shared("bench/pan_human_library.parquet")))])
    for name in ("hela_orbitrap_staggered.mzML", "three_species_ttof6600.mzXML"):
        path = shared(f"data/dia/{name}")
        ours = set(found(search_run(read_run(path), library, name, threads=2)).sequence)
        comet = pd.read_csv(path.with_suffix(".comet.tsv"), sep="\t").query("q <= 0.01")
        assert len(ours) >= 500
        assert comet.plain_peptide[comet.protein.str.contains("HUMAN")].isin(ours).mean() > 0.8


def test_an_oxygen_on_another_methionine_is_not_reported_as_the_listed_form(sample, present, library):
    """Peptides that got two methionines are planted with the first oxidised, and listed with the second."""
    lengths, starts = library.peptides.lengths, library.peptides.starts[:-1]
    is_plain = (
        library.peptides.modifications[starts + 1] + library.peptides.modifications[starts + lengths - 3] == 0
    )
    rows = np.flatnonzero(present & is_plain & (lengths > 9) & (sample.analytes.ions > 60).to_numpy())[:120]
    firsts, seconds = starts[rows] + 1, starts[rows] + lengths[rows] - 3

    def oxidised_at(places):
        residues, modifications = library.peptides.residues.copy(), library.peptides.modifications.copy()
        residues[np.append(firsts, seconds)], modifications[places] = ord("M"), 35
        form = library.moved_to(replace(library.peptides, residues=residues, modifications=modifications))
        return replace(
            form, precursors=form.precursors.assign(mz=form.peptides.mz(form.precursors.charge.to_numpy()))
        )

    real, is_right = oxidised_at(firsts), np.arange(len(rows)) % 2 == 0
    listed = oxidised_at(np.where(is_right, firsts, seconds))
    scans = record(
        Sample(real.peptides, sample.analytes.assign(mz=real.precursors.mz), real.fragments), present
    )
    reported = found(search_run(Run.from_scans(scans), assemble([with_decoys(listed)]), "run")).sequence
    is_reported = np.isin(listed.peptides.take(rows).sequences().to_pylist(), reported)
    assert is_reported[is_right].mean() > 0.8
    assert is_reported[~is_right].mean() < 0.05

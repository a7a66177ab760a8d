from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass
from support import rng, shared, texts

from phosdia.chemistry.notation import parse_valid
from phosdia.errors import InputError
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.libraries.msp import read_msp, write_msp
from phosdia.formats.libraries.transitions import read_transitions
from phosdia.formats.library import Library
from phosdia.formats.peak_lists import Identified, PeakLists
from phosdia.simulation.annotated import annotate_peaks
from phosdia.simulation.consensus import consensus_spectra
from phosdia.simulation.simphospho import (
    ETD_RATIOS,
    Ratios,
    all_isomers,
    as_annotated,
    fit_ratios,
    simulate_isomers,
)
from phosdia.simulation.workflows import localise_spectra, simulate_library

HPO3, H2O = 79.96633, 18.01056


def ion(sequence, kind, charge=1):
    return mass.fast_mass(sequence, ion_type=kind, charge=charge)


def measured(peptide, *spectra):
    table = pd.DataFrame(
        {"charge": 2, "rt": np.arange(len(spectra), dtype=float), "proteins": "P 1", "decoy": False}
    )
    peaks = [(np.array(list(s)), np.array(list(s.values()), float)) for s in spectra]
    return Identified(parse_valid([peptide] * len(spectra)), PeakLists.of(table, peaks))


def simulated(isomer, peaks, ratios=None, etd=False):
    plain = annotate_peaks(measured(isomer.replace("(ph)", ""), peaks), 0.05, etd)
    result = simulate_isomers(plain, parse_valid([isomer]), np.array([0]), ratios or Ratios())
    return result.peaks.mz.tolist(), result.peaks.intensity.tolist(), result.labels()


def test_ions_with_phosphoserine_lose_it_at_full_height_and_keep_it_at_a_tenth():
    b3, y2 = ion("GSA", "b"), ion("YK", "y")
    mz, heights, labels = simulated("GS(ph)AYK", {b3 + 0.01: 100, b3 + 1.003: 20, y2: 50, 450.0: 7})
    assert mz == pytest.approx([b3 - H2O, b3 - H2O + 1.003, b3 + HPO3, b3 + HPO3 + 1.003, y2, 450], abs=1e-3)
    assert heights == pytest.approx([100, 20, 10, 2, 50, 7])
    assert labels == ["b3-98", "b3-98i", "b3", "b3i", "y2", "?"]


def test_phosphotyrosine_stays_and_moves_its_immonium_ion():
    mz, heights, _ = simulated("GSAY(ph)K", {136.0757: 30, ion("AYK", "y", 2): 50})
    assert (mz, heights) == (pytest.approx([216.042, ion("AYK", "y", 2) + HPO3 / 2], abs=1e-3), [30, 50])


def test_two_phosphates_are_lost_independently():
    _, heights, labels = simulated("GS(ph)T(ph)AK", {ion("GST", "b"): 100})
    assert dict(zip(labels, heights)) == pytest.approx({"b3-196": 100, "b3-98": 20, "b3": 1})


def test_etd_ions_keep_their_phosphate():
    c2, z3 = ion("GS", "c"), ion("AYK", "z-dot")
    mz, heights, labels = simulated("GS(ph)AYK", {c2: 9, z3: 5}, ETD_RATIOS, etd=True)
    assert (mz, heights, labels) == (pytest.approx([c2 + HPO3, z3], abs=1e-3), [9, 5], ["c2", "z3"])


def test_a_consensus_keeps_what_most_replicates_have():
    replicates = measured("GSAYK", {200.0: 10, 300.0: 5}, {200.01: 20, 300.0: 20, 400.0: 9}, {200.005: 1})
    consensus = consensus_spectra(replicates, 0.05)
    assert consensus.spectra.mz == pytest.approx([200.005, 300.0])
    assert consensus.spectra.intensity == pytest.approx([1, 0.5])
    assert consensus.spectra.table.rt.tolist() == [1]


def test_ratios_are_recovered_from_twins(library):
    plain = library.take(np.flatnonzero(library.peptides.phosphate_counts() == 0))
    twins = simulate_isomers(as_annotated(plain), *all_isomers(plain.peptides, 1), Ratios(0.4, 0.7)).library(
        200
    )
    fitted = fit_ratios(Library.concatenate([plain, twins]), "test")
    assert (fitted.loss, fitted.intact) == pytest.approx((0.4, 0.7), abs=0.05)
    with pytest.raises(InputError, match="Fitting needs"):
        fit_ratios(plain, "test")


@pytest.mark.parametrize("name", ["a.msp", "a.sptxt"])
def test_text_libraries_round_trip_and_a_cut_one_is_named(tmp_path, name, caplog):
    library = measured("(ac)SC(cam)M(ox)S(ph)K", {200.5: 1, 300.25: 4}, {150.0: 2})
    library = replace(
        library, spectra=replace(library.spectra, table=library.spectra.table.assign(decoy=[False, True]))
    )
    write_msp(library, ["b2", "?", "?"], tmp_path / name)
    back = read_msp(tmp_path / name)
    assert texts(back.peptides) == texts(library.peptides)
    described = back.spectra.table[["charge", "rt", "proteins", "decoy"]]
    assert described.to_numpy().tolist() == [[2, 0.0, "P_1", False], [2, 1.0, "P_1", True]]
    assert (back.spectra.mz.tolist(), back.spectra.intensity.tolist()) == (
        [200.5, 300.25, 150],
        [2500, 10_000, 10_000],
    )
    (tmp_path / name).write_text((tmp_path / name).read_text().rpartition("150.0")[0])
    assert len(read_msp(tmp_path / name)) == 1
    assert "looks truncated" in caplog.text
    (tmp_path / name).write_text((tmp_path / name).read_text().replace("200.5", "#"))
    with pytest.raises(InputError, match="entry 1: it has 1 of its 2 peaks"):
        read_msp(tmp_path / name)


def test_a_nist_library_is_read():
    library = read_msp(shared("data/formats/libraries/chinese_hamster_hcd_selected_head.msp"))
    assert (texts(library.peptides)[0], library.spectra.starts[1]) == ("AAAAC(UniMod:4)ALTPGPLADLAAR", 87)


def test_spectra_of_another_model_are_found_and_localised_in_a_simulated_library(library, tmp_path):
    bare = library.moved_to(library.peptides.without_site_modification())
    intact = replace(bare.fragments, intensity=bare.fragments.intensity).keep(bare.fragments.loss == 0)
    plain = Library(
        bare.peptides, bare.precursors.assign(mz=bare.peptides.mz(bare.precursors.charge.to_numpy())), intact
    )
    write_transitions(plain.take(np.arange(400)), tmp_path / "plain.tsv")
    simulate_library([tmp_path / "plain.tsv"], None, 1, Ratios(), False, 0.02, tmp_path)
    rows, random = np.flatnonzero(library.peptides.phosphate_counts()[:500] == 1), rng()
    queries = Identified.from_library(library.take(rows))
    with (tmp_path / "run.mgf").open("w") as file:
        for number, (mz, charge) in enumerate(zip(library.precursors.mz[rows], queries.charges)):
            peaks = [
                *zip(*queries.spectra.peaks(number)),
                *zip(random.uniform(150, 1500, 40), random.uniform(0, 0.1, 40)),
            ]
            lines = "".join(f"{x} {y}\n" for x, y in peaks)
            file.write(f"BEGIN IONS\nTITLE=scan={number}\nPEPMASS={mz}\nCHARGE={charge}+\n{lines}END IONS\n")
    for name in ("library.sptxt", "library.tsv"):
        localise_spectra([tmp_path / "run.mgf"], tmp_path / name, None, 0.02, 20, tmp_path)
        matches = pd.read_csv(tmp_path / "matches.tsv", sep="\t").assign(truth=texts(queries.peptides))
        localised = matches[matches.localised.fillna(False).astype(bool)]
        assert len(localised) > 0.85 * (rows < 400).sum()
        assert (localised.peptide == localised.truth).mean() > 0.97
    assert set(texts(read_transitions(tmp_path / "library.tsv").peptides)) >= set(
        texts(queries.peptides)[:100]
    )

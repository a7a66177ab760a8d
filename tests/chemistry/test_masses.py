from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass
from support import peptidoforms

from phosdia.chemistry.annotation import annotate
from phosdia.chemistry.fragments import SERIES, Ladders
from phosdia.chemistry.modifications import MODIFICATION_MASS
from phosdia.chemistry.notation import parse_valid


@given(st.text("ACDEFGHIKLMNPQRSTVWY", min_size=3, max_size=30), st.integers(1, 4), st.sampled_from(SERIES))
def test_masses_agree_with_pyteomics(sequence, charge, series):
    peptides = parse_valid(["GGK", sequence])
    assert peptides.mz(np.array(charge))[1] == pytest.approx(
        mass.fast_mass(sequence, charge=charge), abs=1e-5
    )
    piece = sequence[-2:] if series in "xyz" else sequence[:2]
    expected = mass.fast_mass(piece, ion_type="z-dot" if series == "z" else series, charge=charge)
    kind = [np.array([value]) for value in (1, SERIES.index(series), 2, charge, 0)]
    assert Ladders(peptides).mz(*kind)[0] == pytest.approx(expected, abs=1e-5)


def test_modification_masses_are_unimods():
    published = {
        1: 42.010565,
        4: 57.021464,
        21: 79.966331,
        35: 15.994915,
        259: 8.014199,
        737: 229.162932,
        2016: 304.207146,
    }
    assert MODIFICATION_MASS[list(published)] == pytest.approx(list(published.values()), abs=2e-6)


@given(peptidoforms)
def test_complementary_ions_add_up_to_the_precursor(form):
    peptides = parse_valid([form])
    length = peptides.lengths[0]
    ordinal, zero = np.arange(1, length), np.zeros(length - 1, int)
    b, y = (
        Ladders(peptides).mz(zero, zero + s, n, zero + 1, zero)
        for s, n in ((0, ordinal), (1, length - ordinal))
    )
    assert b + y == pytest.approx(2 * peptides.mz(np.array(2))[0], abs=1e-6)


@pytest.mark.parametrize("wiped", [["loss"], ["charge"], ["series", "ordinal", "charge", "loss"]])
def test_missing_annotations_are_recovered_from_mz(library, wiped):
    true = library.fragments
    stated = replace(true, **{name: np.zeros_like(true.loss) for name in wiped})
    ions, explained = annotate(library.peptides, library.precursors.charge.to_numpy(), stated)
    assert explained.all()
    # A few ions weigh the same as another of their peptide.
    assert (
        np.mean((ions.ordinal == true.ordinal) & (ions.loss == true.loss) & (ions.charge == true.charge))
        > 0.97
    )


@pytest.mark.parametrize("series", [0, 1])
def test_an_ion_is_found_by_its_mass_after_millions_of_peptides(series, monkeypatch):
    peptides = parse_valid(["GK", "GK", "GK", "AS(ph)PEPTIDEWGGK", "GK"])
    # The first three weigh as much as 4.6 million do, so the running sum wraps round within the fourth.
    masses = peptides.residue_masses()
    masses[:6] = (2**63 / 1e9 - 600) / 6
    monkeypatch.setattr(type(peptides), "residue_masses", lambda _: masses)
    own = masses[6:-2][:: -1 if series else 1]
    found = Ladders(peptides).nearest_ordinal(np.full(14, 3), series, np.append(0, np.cumsum(own)) + 0.3)
    assert found.tolist() == [1, *range(1, 13), 12]

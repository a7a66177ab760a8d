import re
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import peptidoforms, texts

from phosdia import ragged
from phosdia.chemistry.fingerprints import backbone_fingerprints, precursor_fingerprints
from phosdia.chemistry.fragments import (
    LOSS_NAMES,
    PHOSPHATES_LOST,
    SERIES,
    Fragments,
    ion_labels,
    phosphates_held,
)
from phosdia.chemistry.isomers import ions_of_isomers, positional_isomers
from phosdia.chemistry.notation import parse_valid


@given(st.lists(peptidoforms, min_size=1, max_size=4))
def test_isomers_are_all_the_placements_of_one_backbone(forms):
    peptides = parse_valid(forms)
    isomers, parents = positional_isomers(peptides)
    charges = np.full(len(isomers), 2)
    assert np.array_equal(
        backbone_fingerprints(isomers, charges),
        backbone_fingerprints(peptides, np.full(len(forms), 2))[parents],
    )
    for number, form in enumerate(forms):
        own = np.array(texts(isomers))[parents == number]
        assert form in own
        assert len(set(own)) == len(own) == comb(len(re.findall("[STY]", form)), form.count(":21"))
        assert len(set(precursor_fingerprints(isomers, charges)[parents == number])) == len(own)


def test_a_limit_samples_isomers_from_the_whole_peptide():
    isomers, _ = positional_isomers(parse_valid(["S(ph)" * 10 + "S" * 40 + "K"]), limit=500)
    assert len(set(texts(isomers))) == 500
    assert set(isomers.phosphate_counts()) == {10}
    assert (isomers.modifications.reshape(500, -1)[:, :50] > 0).any(axis=0).all()


def test_an_ion_that_the_phosphate_has_left_loses_none():
    listed = [
        ("b", 6, "H3PO4", 1),
        ("y", 4, "H3PO4", 0.8),
        ("y", 4, "noloss", 0.45),
        ("y", 5, "H3PO4+H2O", 0.25),
    ]
    series, ordinal, loss, intensity = zip(*listed)
    kinds = np.array(
        [list(map(SERIES.index, series)), ordinal, [1] * 4, list(map(LOSS_NAMES.index, loss))], "u1"
    )
    of_second_site = Fragments(np.array([0, 4]), np.zeros(4, "f4"), np.array(intensity, "f4"), *kinds)
    ions = ions_of_isomers(parse_valid(["AS(ph)GGGSGK"]), of_second_site)
    assert ion_labels(ions).tolist() == ["y4+1", "b6+1-H3PO4", "y5+1-H2O"]
    assert ions.intensity == pytest.approx([1, 0.8, 0.2])
    assert ions.mz[0] == pytest.approx(348.1878, abs=1e-3)  # GSGK


def test_no_isomer_of_a_library_has_an_impossible_loss(library):
    def impossible(entries):
        ions = entries.fragments
        held = phosphates_held(entries.peptides, ragged.owners(ions.starts), ions.series, ions.ordinal)
        return (PHOSPHATES_LOST[ions.loss] > held).sum()

    isomers, parents = positional_isomers(library.peptides, limit=3)
    templates = library.take(parents)
    assert impossible(templates.moved_to(isomers)) > 100
    assert impossible(templates.as_isomers(isomers)) == 0
    assert np.array_equal(
        library.as_isomers(library.peptides).fragments.intensity, library.fragments.intensity
    )

import re
from math import comb

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import peptidoforms, texts

from phosdia.chemistry.fingerprints import backbone_fingerprints, precursor_fingerprints
from phosdia.chemistry.isomers import phospho_isomers
from phosdia.chemistry.notation import parse_valid


@given(st.lists(peptidoforms, min_size=1, max_size=4))
def test_isomers_are_all_the_placements_of_one_backbone(forms):
    peptides = parse_valid(forms)
    isomers, parents = phospho_isomers(peptides)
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
    isomers, _ = phospho_isomers(parse_valid(["S(ph)" * 10 + "S" * 40 + "K"]), limit=500)
    assert len(set(texts(isomers))) == 500
    assert set(isomers.phosphate_counts()) == {10}
    assert (isomers.modifications.reshape(500, -1)[:, :50] > 0).any(axis=0).all()

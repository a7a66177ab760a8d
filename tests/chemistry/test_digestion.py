from hypothesis import given
from hypothesis import strategies as st
from pyteomics import parser

from phosdia.chemistry.digestion import Digestion, digest, locate


@given(st.text("AKRPGS", min_size=1, max_size=50), st.integers(0, 2))
def test_digestion_agrees_with_pyteomics(protein, missed):
    ours = set(digest([protein], Digestion("[KR](?!P)", missed, 2, 12)))
    assert ours == parser.cleave(protein, "[KR](?!P)", missed, min_length=2, max_length=12, regex=True)


def test_the_first_methionine_may_be_gone():
    assert digest(["MAAKGGR", "LLMK"], Digestion("[KR]", 0, 2, 9)) == ["MAAK", "AAK", "GGR", "LLMK"]


@given(
    st.lists(st.text("AS", min_size=5, max_size=8), max_size=5),
    st.lists(st.text("AS", max_size=30), max_size=4),
)
def test_every_occurrence_is_located(peptides, proteins):
    expected = [
        (i, j, start)
        for i, peptide in enumerate(peptides)
        for j, protein in enumerate(proteins)
        for start in range(len(protein))
        if protein.startswith(peptide, start)
    ]
    assert list(zip(*locate(peptides, proteins))) == expected

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import peptidoforms, texts

from phosdia import ragged
from phosdia.chemistry.notation import parse_peptides, parse_valid


@pytest.mark.parametrize(
    "text",
    [
        "[UNIMOD:1]-AM[UNIMOD:35]S[UNIMOD:21]K",
        "[Acetyl]-AM[Oxidation]S[Phospho]K/2",
        "[+42.0106]-AM[+15.9949]S[+79.9663]K",
        ".(Acetyl)AM(Oxidation)S(Phospho)K.",
        "_[Acetyl (Protein N-term)]AM[Oxidation (M)]S[Phospho (STY)]K_",
        "_(Acetyl (Protein N-term))AM(Oxidation (M))S(Phospho (STY))K_",
        "_(ac)AM(ox)S(ph)K_",
        "_(ac)AM(ox)pSK_",
        "*A12K",
        "R.n[43]AM[147]S[167]K.-",
        "(ac)am(ox)s(ph)k",
        "\uff08ac\uff09AM(ox)S(ph)K",
        "n[43]AM[147]S[167]K",
        "A[+42]M[+16]S[+80]K",
        "A(UniMod:1)M(UniMod:35)S(UniMod:21)K",
    ],
)
def test_every_tools_notation_gives_the_same_peptide(text):
    assert texts(parse_valid([text])) == ["(UniMod:1)AM(UniMod:35)S(UniMod:21)K"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("PEPS[Phosfo]K", "unknown modification 'Phosfo'"),
        ("PEPK[+42]R", "fits both Acetyl and Trimethyl"),
        ("PEPS[+12.345]K", "fits no known modification of S"),
        ("PEPS[+80K", "brackets do not match"),
        ("PEPS]+80[K", "brackets do not match"),
        ("PEPTIDEK2", "'2' is not an amino acid"),
        ("PEPsK", "'s' is not an amino acid"),
        ("K.PEPK", "a dot follows its first residue"),
        ("PEPS" + "(" * 500 + ")" * 500 + "K", "over 200 characters"),
        ("PEPXK", "'X' is not an amino acid"),
        ("PEPS(ph)(ph)K", "two modifications"),
        ("GHL[Phospho]SEK", "Phospho cannot sit on L"),
        ("(UniMod:21)SPEK", "Phospho cannot sit on the N-terminus"),
        ("GA[Carbamidomethyl]CK", "Carbamidomethyl cannot sit on A"),
        ("GS[+121.976896]K", "fits no known modification of S"),
        ("PEPTÏDE", "outside ASCII"),
        ("", "needs 2 to 255 residues"),
        ("A" * 256, "needs 2 to 255 residues"),
    ],
)
def test_a_bad_row_gets_its_reason_and_spoils_no_other(text, reason):
    peptides, problems = parse_peptides(["AS(ph)K", text, "(ac)GGK"])
    assert list(problems) == [1]
    assert reason in problems[1]
    assert texts(peptides)[::2] == ["AS(UniMod:21)K", "(UniMod:1)GGK"]


def test_flanking_residues_are_no_part_of_the_peptide():
    assert texts(parse_valid(["K.AASK.R", "_.AASK._", ".(Acetyl)AK."])) == ["AASK", "AASK", "(UniMod:1)AK"]


@given(st.lists(peptidoforms, max_size=6))
def test_our_notation_round_trips(forms):
    assert texts(parse_valid(forms)) == forms


@given(st.lists(st.text("ASTKMpnh()[]+-.:/_*@018é ", max_size=14), max_size=5))
def test_any_text_is_read_or_refused_on_its_own(rows):
    peptides, problems = parse_peptides(rows)
    for row, text in enumerate(rows):
        alone, problem = parse_peptides([text])
        assert bool(problem) == (row in problems)
        assert problem or texts(alone)[0] == texts(peptides)[row]


@pytest.mark.parametrize(
    ("text", "ours"),
    [
        ("S[+121.976896]DLK", "(UniMod:1)S(UniMod:21)DLK"),
        ("M[+58.0]DLK", "(UniMod:1)M(UniMod:35)DLK"),
        ("M[173.051]DLK", "(UniMod:1)MDLK"),
        ("C[+99.032]DLK", "(UniMod:1)C(UniMod:4)DLK"),
        ("K[+458.325864]DLR", "(UniMod:737)K(UniMod:737)DLR"),
    ],
)
def test_the_first_residues_mass_may_include_the_n_terminus(text, ours):
    assert texts(parse_valid([text])) == [ours]


def test_a_rare_site_that_unimod_lists_is_possible():
    rare = ["AH[Phospho]K", "AE[Phospho]K", "AY[Oxidation]K", "A[iTRAQ4plex]GK", "AGK[Label:18O(2)]"]
    assert parse_peptides(rare)[1] == {}


def test_a_fault_keeps_its_row_when_the_texts_are_read_in_pieces(monkeypatch):
    monkeypatch.setattr(ragged, "LISTS_AT_ONCE", 2)
    peptides, problems = parse_peptides(["AK", "pSK", "GK", "X", "K.LLK.A"])
    assert list(problems) == [3]
    assert texts(peptides.take([0, 1, 4])) == ["AK", "S(UniMod:21)K", "LLK"]

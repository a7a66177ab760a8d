"""Each tool's layouts. The headers are the tools' own, and the rows are made up. A dash is an empty cell."""

# A row of a table is one line, however long.
# ruff: noqa: E501

import pytest
from hypothesis import given
from hypothesis import strategies as st
from quantity_tables import proteins_in, sites_in, source_of
from support import shared

from phosdia.errors import InputError
from phosdia.formats.design import plain_design
from phosdia.formats.fasta import read_fasta
from phosdia.formats.quantities.probabilities import site_probabilities
from phosdia.formats.site_list import read_site_list
from phosdia.quantification.site_matrix import Cutoff
from phosdia.statistics.sources import Source, read_proteins, read_sites

DIANN_Q_VALUES = [
    *("Q.Value", "Global.Q.Value", "Lib.Q.Value", "Channel.Q.Value"),
    *("Peptidoform.Q.Value", "Global.Peptidoform.Q.Value", "Lib.Peptidoform.Q.Value", "PTM.Q.Value"),
]
MAXQUANT_SITES = """
Proteins | Protein | Amino acid | Position | Localization prob | Localization prob a | Localization prob b | Phospho (STY) Probabilities | Intensity | Intensity___1 | Intensity a | Intensity a___1 | Intensity a___2 | Intensity b | Intensity b___1 | Intensity b___2 | Reverse | Potential contaminant | id
P0;P1 | P1 | S | 5 | 0.99 | 0.99 | 0 | AS(0.99)K | 1000 | 400 | 300 | 100 | 200 | 700 | 300 | 400 | - | - | 0
P2 | P2 | T | 5 | 0.9 | 0.9 | 0.5 | AT(0.9)K | 1100 | 1100 | 500 | 500 | 0 | 600 | 600 | 0 | - | - | 1
P3 | P3 | S | 5 | 0.6 | 0.6 | 0.6 | AS(0.6)K | 200 | 200 | 100 | 100 | 0 | 100 | 100 | 0 | - | - | 2
- | REV__P4 | S | - | 1 | 1 | 1 | AS(1)K | 200 | 200 | 100 | 100 | 0 | 100 | 100 | 0 | + | - | 3
P5 | P5 | S | 5 | 1 | 1 | 1 | AS(1)K | 200 | 200 | 100 | 100 | 0 | 100 | 100 | 0 | - | + | 4
"""
SPECTRONAUT_SITES = """
PG.ProteinGroups | PTM.ProteinId | PTM.CollapseKey | PTM.ModificationTitle | [1] a.raw.PTM.SiteProbability | [2] b.raw.PTM.SiteProbability | [1] a.raw.PTM.Quantity | [2] b.raw.PTM.Quantity
P0;P1 | P1 | P1_S5_M1 | Phospho (STY) | 0.99 | 0.4 | 100 | 200
P0;P1 | P1 | P1_S5_M2 | Phospho (STY) | Filtered | 0.8 | Filtered | 300
P2 | P2 | P2_S9_M1 | HexNAc (ST) | 1 | 1 | 400 | 500
P3 | P3 | P3_Y2_M1 | Phospho (STY) | 0.5 | 0.6 | 400 | 500
"""
FRAGPIPE_SITES = """
Index | Gene | Protein | Protein ID | Peptide | Best Localization Probability | a Localization Probability | b Localization Probability | a Intensity | b Intensity | a MaxLFQ Intensity | b MaxLFQ Intensity
P1_S5 | G1 | sp|P1|A | P1 | AsK | 0.99 | 0.99 | - | 100 | 200 | 110 | 220
P2_T5 | G2 | sp|P2|B | P2 | AtK | 0.9 | 0.5 | 0.9 | 300 | 400 | 330 | 440
P3_S5 | G3 | contam_sp|P3|C | P3 | AsK | 1 | 1 | 1 | 500 | 600 | 550 | 660
"""
SITES = {
    "DIA-NN's site matrix": (
        r"""
        Protein | Protein.Names | Gene.Names | Residue | Site | Sequence | D:\x\a.d | D:\x\b.d
        P1 | A_DANRE | si:ch211-1.4 | S | 5 | ___MAAASAAAAAAA | 100 | 0
        P2 | B_DANRE | b | T | 5 | ___MAAATAAAAAAA | 1.2e+06 | 300
        """,
        {"P1_S5": {"a": 100}, "P2_T5": {"a": 1.2e6, "b": 300}},
    ),
    "DIA-NN's precursor matrix, with FragPipe's probabilities": (
        """
        Protein.Group | Proteotypic | Modified.Sequence | Precursor.Charge | Precursor.Id | /x/a.mzML | STY:79.96633 | STY:79.96633 Best Localization
        P1 | 1 | AS(UniMod:21)T(UniMod:21)YK | 2 | AS(UniMod:21)T(UniMod:21)YK2 | 100 | AS(0.98)T(0.52)Y(0.5)K | 0.98
        cRAP-P2 | 1 | GS(UniMod:21)K | 2 | GS(UniMod:21)K2 | 200 | GS(1)K | 1
        """,
        {"P1_ASTYK_S2 x2": {"a": 100}},
    ),
    "Spectronaut's pivoted site report": (SPECTRONAUT_SITES, {"P1_S5": {"a": 100}, "P1_S5 x2": {"b": 300}}),
    "Spectronaut's pivot with headers as R rewrites them": (
        SPECTRONAUT_SITES.replace("[1] ", "X.1..").replace("[2] ", "X.2..").replace("SiteProb", "Site_Prob"),
        {"P1_S5": {"a": 100}, "P1_S5 x2": {"b": 300}},
    ),
    "Spectronaut's precursor report": (
        """
        R.FileName | EG.PrecursorId | EG.Identified | EG.IsDecoy | FG.Quantity
        a | _AS[Phospho (STY)]K_.2 | True | False | 100
        b | _AS[Phospho (STY)]K_.2 | False | False | 200
        b | _GS[Phospho (STY)]K_.2 | True | True | 300
        """,
        {"ASK_S2": {"a": 100}},
    ),
    "Spectronaut's site report": (
        """
        R.FileName | PTM.ProteinId | PTM.SiteAA | PTM.SiteLocation | PTM.Multiplicity | PTM.SiteProbability | PTM.Quantity
        a | P1 | S | 5 | 1 | 0.99 | 100
        b | P1 | S | 5 | 1 | 0.4 | 200
        b | P1 | S | 5 | 2 | 0.8 | 300
        b | P1 | M | 1 | 1 | 1 | 400
        """,
        {"P1_S5": {"a": 100}, "P1_S5 x2": {"b": 300}},
    ),
    "Spectronaut's pivoted precursor report": (
        """
        PG.ProteinGroups | PEP.PeptidePosition | EG.PrecursorId | [1] a.raw.EG.Qvalue | [2] b.raw.EG.Qvalue | [1] a.raw.EG.IsImputed | [2] b.raw.EG.IsImputed | [1] a.raw.EG.PTMLocalizationProbabilities | [2] b.raw.EG.PTMLocalizationProbabilities | [1] a.raw.PG.Quantity | [1] a.raw.EG.TotalQuantity (Settings) | [2] b.raw.EG.TotalQuantity (Settings)
        P1 | 4 | _AS[Phospho (STY)]K_.2 | 0.001 | 0.2 | False | False | _AS[Phospho (STY): 100%]K_ | _AS[Phospho (STY): 100%]K_ | 9 | 100 | 200
        P2 | 4 | _GS[Phospho (STY)]K_.2 | 0.001 | 0.001 | True | False | _GS[Phospho (STY): 100%]K_ | _GS[Phospho (STY): 100%]K_ | 9 | 300 | 400
        P3 | 4 | _VS[Phospho (STY)]TK_.2 | 0.001 | 0.001 | False | False | _VS[Phospho (STY): 90%]T[Phospho (STY): 10%]K_ | _VS[Phospho (STY): 60%]T[Phospho (STY): 40%]K_ | 9 | 500 | 600
        """,
        {"P1_S5": {"a": 100}, "P2_S5": {"b": 400}, "P3_S5": {"a": 500}},
    ),
    "Spectronaut's collapse keys in a plain matrix": (
        "PTM.CollapseKey | a\nP1_S5_M1 | 100\nP1_S5_M2 | 200\nP1_M1_M1 | 300",
        {"P1_S5": {"a": 100}, "P1_S5 x2": {"a": 200}},
    ),
    "FragPipe's combined sites": (FRAGPIPE_SITES, {"P1_S5": {"a": 100, "b": 200}, "P2_T5": {"b": 400}}),
    "FragPipe's combined ions": (
        """
        Peptide Sequence | Modified Sequence | Start | Charge | Protein | Protein ID | a Spectral Count | a Intensity | b Intensity | a Localization | b Localization
        MSTK | M[15.9949]S[79.9663]TK | 4 | 2 | sp|P1|A | P1 | 3 | 100 | 200 | M:15.9949@M(1.0)STK;STY:79.9663@MS(0.9)T(0.1)K; | S:79.9663@MS(0.6)TK;T:79.9663@MST(0.4)K;
        """,
        {"P1_S5": {"a": 100}},
    ),
    "TMT-Integrator's single sites": (
        """
        Index | Gene | ProteinID | Peptide | SequenceWindow | Start | End | MaxPepProb | ReferenceIntensity | a | b
        P1_S5 | G1 | P1 | AsK;AsKR | ___MAAAsKRAAAAA | 4 | 6 | 1 | 18.5 | 17 | NA
        """,
        {"P1_S5": {"a": 2**17}},
    ),
    "MaxQuant's sites": (
        MAXQUANT_SITES,
        {"P1_S5": {"a": 100, "b": 300}, "P1_S5 x2": {"a": 200, "b": 400}, "P2_T5": {"a": 500}},
    ),
    "MaxQuant's sites as Perseus expands them": (
        """
        Intensity a | Intensity b | Amino acid | Multiplicity | Localization prob | Position | Protein
        20 | 21 | S | ___1 | 1 | 5 | P1
        22 | NaN | S | ___2 | 1 | 5 | P1
        """,
        {"P1_S5": {"a": 2**20, "b": 2**21}, "P1_S5 x2": {"a": 2**22}},
    ),
    "MaxQuant's SILAC sites": (
        """
        Proteins | Positions within proteins | Amino acid | Ratio H/L | Intensity L___1 | Intensity a___1 | Intensity L a___1 | Intensity H a___1
        P1;P0 | 5;17 | S | 2 | 100 | 300 | 100 | 200
        """,
        {"P1_S5": {"a:L": 100, "a:H": 200}},
    ),
    "MaxQuant's TMT sites": (
        """
        Protein | Position | Amino acid | Intensity a___1 | Reporter intensity corrected 1___1 | Reporter intensity 1 a___1 | Reporter intensity corrected 1 a___1 | Reporter intensity corrected 2 a___1
        P1 | 5 | S | 999 | 100 | 90 | 100 | 200
        """,
        {"P1_S5": {"a:1": 100, "a:2": 200}},
    ),
    "MaxQuant's evidence": (
        """
        Modified sequence | Phospho (STY) Probabilities | Leading proteins | Raw file | Experiment | Charge | Intensity | Reverse
        _AS(Phospho (STY))TK_ | AS(0.9)T(0.1)K | P1 | a | x | 2 | 100 | -
        _AS(Phospho (STY))TK_ | AS(0.8)T(0.2)K | P1 | a | x | 2 | 20 | -
        _AS(Phospho (STY))TK_ | - | P1 | b | x | 2 | 300 | -
        _AS(Phospho (STY))TK_ | AS(0.5)T(0.5)K | P1 | c | x | 2 | 400 | -
        _GS(Phospho (STY))K_ | GS(1)K | P2 | a | x | 2 | 500 | +
        """,
        {"P1_ASTK_S2": {"a": 120, "b": 300}},
    ),
    "a plain matrix with Spectronaut's headers": (
        "Site | [1] a.raw.PTM.Quantity\nP1_S5 | 100",
        {"P1_S5": {"a": 100}},
    ),
    "a plain matrix with bare positions and per cents": (
        "Gene | Site | Localization probability | a\nA | 5 | 99 | 100\nB | 5 | 80 | 200\nC | 5 | 60 | 300\nA | S7;S9 | 99 | 400",
        {"A_5": {"a": 100}, "B_5": {"a": 200}, "A_S7;S9": {"a": 400}},
    ),
}
PROTEINS = {
    "DIA-NN's matrix": """
        Protein.Group | Protein.Names | Genes | First.Protein.Description | N.Sequences | N.Proteotypic.Sequences | a.raw
        P1 | A_HUMAN | A | Kinase | 3 | 2 | 100
        """,
    "DIA-NN's report": """
        Run | Protein.Group | Modified.Sequence | Precursor.Charge | Precursor.Quantity | Global.PG.Q.Value | Peptidoform.Q.Value
        a | P1 | AGK | 2 | 100 | 0.001 | 0.5
        a | P1 | AS(UniMod:21)K | 2 | 900 | 0.001 | 0.001
        a | P2 | GGK | 2 | 200 | 0.2 | 0.001
        """,
    "Spectronaut's report": "R.FileName | PG.ProteinGroups | PG.Qvalue | PG.Quantity\na | P1 | 0 | 100\na | P2 | 0.2 | 200",
    "Spectronaut's pivot": "PG.ProteinGroups | [1] a.raw.PG.NrOfPrecursorsIdentified | [1] a.raw.PG.Quantity\nP1 | 3 | 100",
    "FragPipe's": """
        Protein | Protein ID | Entry Name | Protein Length | a Spectral Count | a Intensity | a MaxLFQ Intensity
        sp|P1|A | P1 | A | 512 | 3 | 900 | 100
        rev_sp|P2|B | P2 | B | 512 | 3 | 900 | 200
        """,
    "TMT-Integrator's": "Index | NumberPSM | Gene | MaxPepProb | ReferenceIntensity | a\nP1 | 3 | A | 1 | 900 | 100",
    "MaxQuant's": """
        Protein IDs | Majority protein IDs | Peptides | Q-value | Intensity | Intensity a | LFQ intensity a | Only identified by site
        P1;P0 | P1 | 3 | 0 | 900 | 900 | 100 | -
        P2 | P2 | 1 | 0 | 900 | 900 | 200 | +
        CON__P3 | CON__P3 | 3 | 0 | 900 | 900 | 300 | -
        """,
}
REFUSED = {
    "DIA-NN's site report": "Run | Precursor.Id | Protein | Residue | Site | Probability\na | ASK2 | P1 | S | 5 | 1",
    "phosdia's sites.parquet": "Run | Site | Residue | Is.Called | Probability\na | P1_S5 | S | 1 | 1",
    "single-site table": "Index | ProteinID | Peptide | MaxPepProb | a\nP1_4_9_2_2_S5S7 | P1 | AsAsK | 1 | 20",
    "combined_peptide.tsv": "Peptide Sequence | Prev AA | Protein ID | a Intensity\nASK | K | P1 | 100",
    "table of HexNAc sites": MAXQUANT_SITES.replace("Phospho (STY)", "HexNAc"),
    "no S, T, Y or H": FRAGPIPE_SITES.replace("_S5", "_M5").replace("_T5", "_M5"),
    "labelled experiment": "Raw file | Modified sequence | Intensity | Intensity L\na | _ASK_ | 100 | 50",
    "MaxQuant's table of peptides": "Sequence | Proteins | Unique (Groups) | Intensity a\nASK | P1 | yes | 100",
    "long table of no known layout": "Site | Run | Abundance\nP1_S5 | a | 100",
    "plainly no runs: Score, a q-value, PTM.NrOfCollapsedPeptides": (
        "Site | Score | RT_1 | a q-value | PTM.NrOfCollapsedPeptides\nP1_S5 | 80 | 100 | 0.01 | 2"
    ),
    "a column names its runs": "Site | Sample | Intensity\nP1_S5 | a | 100",
    "experiments or multiplicities": MAXQUANT_SITES.replace("___", "_"),
    "Name each row in a column Site": "Gene | Spot | a\n"
    + "".join(f"A | S{n} | {n}00\n" for n in range(1, 13)),
    "no site's probability reaches": "Site | Localization prob | a\nP1_S5 | 0.5 | 100",
}


@pytest.mark.parametrize("layout", SITES)
def test_a_layout_gives_its_sites(tmp_path, layout):
    text, expected = SITES[layout]
    assert sites_in(tmp_path, text) == expected


@pytest.mark.parametrize("layout", PROTEINS)
def test_a_layout_gives_its_proteins(tmp_path, layout):
    assert proteins_in(tmp_path, PROTEINS[layout]) == {"P1": {"a": 100}}


@pytest.mark.parametrize("words", REFUSED)
def test_a_table_that_cannot_be_read_is_refused_by_name(tmp_path, words):
    with pytest.raises(InputError, match=words):
        sites_in(tmp_path, REFUSED[words])


@pytest.mark.parametrize(
    ("name", "words"), [("fragpipe.psm.tsv", "psm.tsv, which"), ("maxquant_msms_cut.txt", "msms.txt")]
)
def test_real_lists_of_spectra_are_refused_by_name(name, words):
    with pytest.raises(InputError, match=words):
        read_proteins(Source(shared(f"data/formats/results/{name}"), plain_design([], []), "detect", "none"))


def test_a_design_does_not_excuse_unknown_probabilities_of_its_runs(tmp_path):
    with pytest.raises(InputError, match="would be ignored: a site probability"):
        sites_in(tmp_path, "Site | a | a site probability\nP1_S5 | 100 | 0.2", ["a"])


@given(st.lists(st.tuples(st.sampled_from("ASTYK"), st.none() | st.integers(0, 100)), max_size=12))
def test_each_notation_of_site_probabilities_reads_alike(residues):
    expected = {place: percent / 100 for place, (_, percent) in enumerate(residues) if percent is not None}
    for frame, mark in [
        ("_[Acetyl (Protein N-term)]{}_", lambda percent: f"[Phospho (STY): {percent}%]"),
        ("(mTRAQ-n-4){}2", lambda percent: f"(UniMod:21){{{percent / 100}}}"),
        ("{}", lambda percent: f"({percent / 100})"),
        ("M:15.9949@M(1.0)K;STY:79.9663@{};", lambda percent: f"({percent / 100})"),
    ]:
        marked = "".join(letter + ("" if percent is None else mark(percent)) for letter, percent in residues)
        assert site_probabilities(frame.format(marked)) == expected


def test_sites_are_no_proteins(tmp_path):
    with pytest.raises(InputError, match="holds sites, such as P1_S5"):
        proteins_in(tmp_path, FRAGPIPE_SITES)


@pytest.mark.parametrize("name", DIANN_Q_VALUES)
def test_each_of_diann_s_q_values_counts(tmp_path, caplog, name):
    text = f"""
        Run | Modified.Sequence | Precursor.Quantity | {name}
        a | AS(UniMod:21)K | 100 | 0.01
        b | AS(UniMod:21)K | 200 | 0.02
        """
    assert sites_in(tmp_path, text) == {"ASK_S2": {"a": 100}}
    assert "q-value is above 1%" in caplog.text
    assert "has no usable quantity for b" in caplog.text


def test_the_scope_widens_a_tables_own_probabilities(tmp_path):
    assert sites_in(tmp_path, SPECTRONAUT_SITES, scope="cohort")["P1_S5"] == {"a": 100, "b": 200}


def test_a_design_may_choose_a_column_by_its_header(tmp_path, caplog):
    sites = sites_in(tmp_path, FRAGPIPE_SITES, ["a MaxLFQ Intensity", "b MaxLFQ Intensity"])
    assert sites["P2_T5"] == {"b MaxLFQ Intensity": 440}
    assert "not in the design" not in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MAXQUANT_SITES, [("P1", 5, "S"), ("P2", 5, "T")]),
        (FRAGPIPE_SITES, [("P1", 5, "S"), ("P2", 5, "T")]),
        (SPECTRONAUT_SITES, [("P1", 5, "S")]),
        (SITES["DIA-NN's site matrix"][0], [("P1", 5, "S"), ("P2", 5, "T")]),
    ],
)
def test_a_site_table_is_a_site_list(tmp_path, text, expected):
    assert list(read_site_list(source_of(tmp_path, text).path).itertuples(index=False)) == expected


def test_row_numbers_are_no_site_list(tmp_path):
    with pytest.raises(InputError, match="'1' is not a site"):
        read_site_list(source_of(tmp_path, "Index | Protein\n1 | P1").path)


def test_a_real_evidence_table_is_read(caplog):
    path = shared("data/formats/results/phospho_maxquant_evidence.txt.gz")
    sites = read_sites(
        Source(path, plain_design([], []), "detect", "none"), Cutoff(0.75), read_fasta([])
    ).sites
    assert sites.runs == ["Cyc", "Noco"]
    assert len(sites.features) > 1000
    assert not sites.features.Protein.str.contains("REV__|CON__").any()
    assert "left out 28 rows" in caplog.text

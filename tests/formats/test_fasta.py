import numpy as np
import pandas as pd
import pytest
from support import library_settings, shared

from phosdia.chemistry.notation import parse_valid
from phosdia.errors import InputError
from phosdia.formats.fasta import read_fasta
from phosdia.formats.protein_names import ProteinIndex, is_decoy_name, listed_proteins
from phosdia.formats.site_list import read_site_list
from phosdia.library.digests import around_sites, digest_proteins
from phosdia.quantification.site_names import name_sites

# A header in each database's layout, its accession and gene, and other names that people give the protein.
HEADERS = [
    (
        "sp|P04637|P53_HUMAN Tumor antigen OS=Homo sapiens GN=TP53 PE=1",
        "P04637",
        "TP53",
        "P53_HUMAN P04637-1",
    ),
    ("contam_sp|P00761|TRYP_PIG Trypsin", "contam_P00761", "", "P00761 sp|P00761|TRYP_PIG"),
    ("P02768ups|ALBU_HUMAN_UPS Serum albumin", "P02768ups", "", "P02768ups|ALBU_HUMAN_UPS"),
    ("ENSP00000493376.2 pep gene:ENSG1.7 gene_symbol:OR4F5", "ENSP00000493376.2", "OR4F5", "ENSP00000493376"),
    (
        "ENSP00007.2|ENST00008.2|ENSG00009.7|-|-|KIN-201|KIN|326",
        "ENSP00007.2",
        "KIN",
        "ENSP00007.1 ENST00008",
    ),
    ("gi|4500001|ref|NP_000002.1| kinase [Homo sapiens]", "NP_000002.1", "", "NP_000002 4500001"),
    ("NP_000537.3 TP53 [organism=Homo sapiens] [GeneID=7157]", "NP_000537.3", "TP53", "ref|NP_000537.2|"),
    ("gnl|lab|orf77 [gene=thrL]", "orf77", "thrL", "gnl|lab|orf77"),
    (
        "AT1G01010.1 | Symbols: NAC001, ANAC001 | NAC protein | chr1:3760-5630",
        "AT1G01010.1",
        "NAC001",
        "AT1G01010",
    ),
    ("AT3G53420.1 | Symbols: PIP2;1, PIP2A | aquaporin", "AT3G53420.1", "PIP2-1", ""),
    ("AT1G01020.1 | Symbols:  | ARV1 family protein", "AT1G01020.1", "", ""),
    ("AT1G06620.1 | Symbols: no symbol available | no full name available", "AT1G06620.1", "", ""),
    ("YAL001C TFC3 SGDID:S000000001, Chr I", "YAL001C", "TFC3", ""),
    ("F11C3.3 wormpep=CE09349 gene=WBGene00006789 locus=unc-54", "F11C3.3", "unc-54", ""),
    ("FBpp0080440 type=protein; ID=FBpp0080440; name=her-PA; parent=FBgn0001185", "FBpp0080440", "her", ""),
    ("Aspergillus|7|G_01-T1|KIN1|a kinase|COG:T", "G_01-T1", "KIN1", "Aspergillus|7|G_01-T1|KIN1|a"),
    ("Aspergillus|7|G_02-T1|KIN2|a kinase|COG:T", "G_02-T1", "KIN2", ""),
    ("jgi|Aspni7|1001|e_gw1.1", "Aspni7_1001", "", "jgi|Aspni7|1001|e_gw1.1"),
    ("jgi|Aspni7|1002|e_gw1.2", "Aspni7_1002", "", ""),
    ("protein 1", "protein_1", "", ""),
    ("protein 2", "protein_2", "", ""),
]


def fasta(tmp_path, text):
    (tmp_path / "a.fasta").write_text(text)
    return read_fasta([tmp_path / "a.fasta"], with_identifiers=True)


def test_every_name_of_a_protein_leads_back_to_its_entry(tmp_path, caplog):
    proteins = fasta(tmp_path, "".join(f">{own[0]}\nMK{'L' * n}\n" for n, own in enumerate(HEADERS)))
    index = ProteinIndex(proteins)
    for number, (_, accession, gene, others) in enumerate(HEADERS):
        for name in (accession, *others.split()):
            found = proteins.iloc[index.rows(name), :3].to_numpy().tolist()
            assert found == [[accession, gene, "MK" + "L" * number]], name
    # Another isoform, a species and a length name no entry.
    assert [index.rows(name) for name in ("AT1G01010.2", "P04637-2", "Aspergillus", "326", "")] == [[]] * 5
    assert not caplog.text


def test_what_a_fasta_does_not_give_to_the_search_is_counted(tmp_path, caplog):
    entries = [
        "sp|P1|A wild type\nMSK",
        "sp|P1|A S2A\nMAK",
        "sp|P1|A GN=G\nMSK",
        "rev_sp|P1|A\nKSM",
        "XXX_b\nKK",
        "c\n*",
    ]
    proteins = fasta(tmp_path, "".join(f">{entry}\n" for entry in entries))
    assert proteins.iloc[:, :3].to_numpy().tolist() == [["P1", "G", "MSK"], ["P1#2", "", "MAK"]]
    for note in (
        "2 entries, such as rev_sp|P1|A",
        "1 entry, c: no sequence",
        "1 entry, P1: an earlier",
        "S2A' is P1#2",
    ):
        assert note in caplog.text


def test_nucleotides_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds nucleotides"):
        fasta(tmp_path, ">NM_1\n" + "ATGGCCAAGT" * 30)


@pytest.mark.parametrize("stop", ".*")
def test_no_peptide_spans_a_stop_and_positions_count_it(tmp_path, stop):
    proteins = fasta(tmp_path, f">orf\nMAEEGLRLLNESPQFAGVL{stop}EEDLVSPGGHNRWWDLSPEHVGGR{stop}\n")
    digest = digest_proteins(proteins, library_settings().digestion)
    assert set(digest.entries().peptides.sequences().to_pylist()) == {"MAEEGLR", "WWDLSPEHVGGR"}
    sites = pd.DataFrame({"protein": ["orf"], "position": 37, "residue": "S"})
    assert around_sites(digest, sites, tmp_path).entries().peptides.sequences().to_pylist() == [
        "WWDLSPEHVGGR"
    ]


@pytest.mark.parametrize(
    ("name", "sites"), [("ensembl", "sites_ens"), ("gencode", "sites_ens"), ("gi", "sites_np")]
)
def test_sites_are_found_whatever_form_the_accession_has(name, sites):
    folder = shared("faults/fasta-header-names")
    digest = digest_proteins(read_fasta([folder / f"{name}.fasta"]), library_settings().digestion)
    assert around_sites(digest, read_site_list(folder / f"{sites}.tsv"), folder).is_site.sum() == 3


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("sp|Q1|K_HUMAN(pre=M,post=A)", "sp|Q1|K_HUMAN"),
        ("P1(pre=K,post=-);P2(pre=-,post=T);P1(pre=R,post=A)", "P1;P2"),
        ("1/3/IPI00022488/ENSP00000265983/P02790", "IPI00022488;ENSP00000265983;P02790"),
        ("tr|G3IJB9|G3IJB9_CRIGR Kinase; putative OS=Cricetulus", "tr|G3IJB9|G3IJB9_CRIGR"),
        ("", ""),
    ],
)
def test_a_librarys_protein_field_gives_plain_names(text, names):
    assert listed_proteins(text) == names


def test_decoys_are_told_by_their_names():
    assert all(map(is_decoy_name, ["REV__P1", "DECOY_sp|P1|A", "sp|rev_P1|A", "sp|P1_REVERSED|A", "XXX_P1"]))
    assert not any(map(is_decoy_name, ["sp|P04618|REV_HV1H2", "REV1", "P1 decoy_receptor"]))


def test_a_shared_peptides_site_is_named_on_the_protein_that_the_report_means(tmp_path):
    proteins = fasta(tmp_path, ">ENSP01.2\nAASPEK\n>ENSP02.7\nMKAASPEK\n")
    described = pd.DataFrame({"Protein.Group": ["ENSP02"], "Genes": ""})
    assert name_sites(parse_valid(["AApSPEK"]), np.array([2]), described, proteins).Site[0] == "ENSP02.7_S5"

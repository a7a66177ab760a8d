import pandas as pd
import pytest
from pyteomics.mass import fast_mass
from support import phosdia, texts

from phosdia.chemistry.notation import parse_valid
from phosdia.formats.contaminants import are_contaminants, is_contaminant
from phosdia.formats.fasta import read_fasta
from phosdia.formats.libraries.reader import read_any_library
from phosdia.quantification.site_names import name_sites

# A header, its accession in any FASTA, and its accession in a FASTA of contaminants.
HEADERS = {
    "Hao lab": ("sp|Cont_P00761|TRYP_PIG Trypsin OS=Sus scrofa", "Cont_P00761", "Cont_P00761"),
    "FragPipe": ("contam_sp|P00761|TRYP_PIG Trypsin", "contam_P00761", "contam_P00761"),
    "MaxQuant's file": ("P00761 SWISS-PROT:P00761|TRYP_PIG Trypsin", "P00761", "Cont_P00761"),
    "MaxQuant's name": ("CON__ENSEMBL:ENSBTAP00000034412", *["CON__ENSEMBL:ENSBTAP00000034412"] * 2),
    "cRAP": ("sp|ALBU_BOVIN|", "ALBU_BOVIN", "Cont_ALBU_BOVIN"),
    "Cambridge cRAP": ("sp|cRAP001|P00330|ADH1_YEAST Alcohol dehydrogenase 1", "cRAP001", "cRAP001"),
    "DIA-NN": ("sp|cRAP-P00761|cRAP-TRYP_PIG", "cRAP-P00761", "cRAP-P00761"),
    "quantms": ("sp|CONTAMINANT_P00915|CONTAMINANT_CAH1_HUMAN", *["CONTAMINANT_P00915"] * 2),
    "in a later field": ("sp|P00761|cRAP-TRYP_PIG", "Cont_P00761", "Cont_P00761"),
    "in the description": ("sp|P1|CON_ARATH a contam_like protein", "P1", "Cont_P1"),
}


@pytest.mark.parametrize(("header", "plain", "given"), HEADERS.values(), ids=HEADERS)
def test_a_contaminant_is_told_by_its_accession(tmp_path, header, plain, given):
    (path := tmp_path / "a.fasta").write_text(f">{header}\nMKLLR\n>rev_{header}\nRLLKM\n")
    assert read_fasta([path]).accession.tolist() == [plain]
    assert read_fasta([], contaminants=[path]).accession.tolist() == [given]
    assert are_contaminants(pd.Series([plain, given, f"A0;{given}"])).tolist() == [plain == given, True, True]


def test_contaminants_whose_headers_begin_alike_stay_marked(tmp_path):
    (path := tmp_path / "a.fasta").write_text(">contam_lab tag1\nMKLLR\n>contam_lab tag2\nMKAAR\n")
    assert read_fasta([path]).accession.tolist() == ["Cont_tag1", "Cont_tag2"]


def test_contaminants_are_predicted_beside_a_library_and_named_in_it(tmp_path):
    listed = {"AGSPEELLK": "P10001", "GGSGFGGGSLYR": "P10002", "NNAVEDLLK": "contam_sp|P10001|A"}
    files = {
        "sample.fasta": ">sp|P10001|A\nAGSPEELLKVTDYGGLAERLLLNNSDDK\n>sp|P10002|KERATIN\nGGSGFGGGSLYR\n",
        "dirt.fasta": ">sp|P10002|KERATIN\nGGSGFGGGSLYR\n>sp|P10003|CASEIN\nFQSEEQQQTEKVTDYGGLAER\n",
        "library.tsv": "ModifiedPeptide\tProteinId\tPrecursorCharge\tiRT\tFragmentType\tFragmentSeriesNumber\t"
        "FragmentCharge\tLibraryIntensity\tProductMz\n"
        + "".join(
            f"{peptide}\t{protein}\t2\t{10 * irt}\ty\t{number}\t1\t{number}\t"
            f"{fast_mass(peptide[-number:], 'y', 1)}\n"
            for irt, (peptide, protein) in enumerate(listed.items())
            for number in range(3, 8)
        ),
        "settings.yaml": "library: {missed_cleavages: 0, model: fast}",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    flags = zip(("--fasta", "--contaminants", "--library", "--config"), (tmp_path / name for name in files))
    result = phosdia("library", "build", *sum(flags, ()), "--out", tmp_path / "out.tsv")
    assert result.returncode == 0, result.stderr
    library = read_any_library(tmp_path / "out.tsv")
    names = zip(library.peptides.sequences().to_pylist(), library.precursors.proteins)
    assert {(sequence, *sorted(own.split(";"))) for sequence, own in names} == {
        ("AGSPEELLK", "P10001"),
        ("GGSGFGGGSLYR", "Cont_P10002", "P10002"),
        ("NNAVEDLLK", "contam_sp|P10001|A"),
        ("FQSEEQQQTEK", "Cont_P10003"),
        ("VTDYGGLAER", "Cont_P10003", "P10001"),
    }
    assert "FQS(UniMod:21)EEQQQTEK" in texts(library.peptides)


def test_a_site_of_the_sample_is_not_named_on_a_contaminant():
    proteins = pd.DataFrame({"accession": ["Cont_P2"], "gene": "", "sequence": ["MKAGSPEELLK"]})
    peptides = parse_valid(["AGS(UniMod:21)PEELLK"] * 2)
    described = pd.DataFrame({"Protein.Group": ["P1", "Cont_P2;P1"], "Genes": ""})
    sites = name_sites(peptides, peptides.starts[:2] + 2, described, proteins).Site.tolist()
    assert sites == ["P1_AGSPEELLK_S3", "Cont_P2_S5"]
    assert list(map(is_contaminant, sites)) == [False, True]

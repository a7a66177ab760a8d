import pytest
from support import shared, texts

from phosdia.errors import InputError
from phosdia.formats.dda import read_dda
from phosdia.formats.identifications import identify_spectra
from phosdia.formats.runs.scans import Scan
from phosdia.formats.runs.writer import write_mzml

# ACSK with carbamidomethyl and phosphate, at charge 2.
MGF = "BEGIN IONS\nTITLE=run.7108.7108.2\nPEPMASS=273.0931\nCHARGE=2+\n200.5 4\n100.5 3\nEND IONS\n"


def identified(tmp_path, table, mgf=MGF):
    (tmp_path / "run.mgf").write_text(mgf)
    (tmp_path / "table").write_text(table)
    return identify_spectra(read_dda(tmp_path / "run.mgf"), tmp_path / "table")


@pytest.mark.parametrize(
    "table",
    [
        " Raw file \t Scan number \t Modified sequence \t Charge \nrun\t7108\t_ACS(Phospho (STY))K_\t2\n",
        "spec_id modifications peptide charge\nrun.7108.7108.2 2|Carbamidomethyl|3|Phospho ACSK 2\n",
        "peptide,scan\nAC[+57]pSK,7108\nLLLK,9\n",
    ],
)
def test_each_layout_names_the_spectrum(tmp_path, table):
    found = identified(tmp_path, table)
    assert texts(found.peptides) == ["AC(UniMod:4)S(UniMod:21)K"]
    assert (found.charges.tolist(), found.spectra.mz.tolist()) == ([2], [100.5, 200.5])


@pytest.mark.parametrize(
    ("table", "mgf", "words"),
    [
        ("peptide\tscan\nACpSK\t7.108\n", MGF, "line 2: the scan 7.108 is not a whole number"),
        ("peptide\tscan\nWWWK\t7108\n", MGF, "no spectrum has a peptide of its mass"),
        ("peptide\tcharge\nACpSK\t2\n", MGF, "does not say which spectrum"),
        ("peptide\tscan\nACpSK\t7108\n", MGF + MGF[:-10], "spectrum 2: it is cut or malformed"),
    ],
)
def test_what_does_not_fit_is_refused(tmp_path, table, mgf, words):
    with pytest.raises(InputError, match=words):
        identified(tmp_path, table, mgf)


def test_dda_spectra_read_the_same_from_mzml_as_from_mgf(tmp_path):
    mgf = read_dda(shared("data/dda/deepflr_mono.mgf.gz"))
    scans = [Scan(2, 60.0 + row, *mgf.peaks(row), mz - 1, mz + 1) for row, mz in enumerate(mgf.table.mz)]
    write_mzml(scans, tmp_path / "run.mzML")
    mzml = read_dda(tmp_path / "run.mzML")
    assert mzml.table.scan.tolist() == [1, 2, 3, 4, 5]
    assert mzml.table.mz.tolist() == pytest.approx(mgf.table.mz.tolist())
    assert mzml.mz.tolist() == pytest.approx(mgf.mz.tolist())

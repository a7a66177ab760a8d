import gzip

import pandas as pd
from support import phosdia, shared


def test_real_spectra_become_a_library_of_isomers(tmp_path):
    spectra, peptides = (shared(f"data/dda/massivekb_500.{kind}.gz") for kind in ("mgf", "peprec"))
    result = phosdia("simulate", spectra, "--identifications", peptides, "--out", tmp_path)
    assert "from 500 spectra" in result.stdout, result.stderr
    text = (tmp_path / "library.sptxt").read_text()
    assert text.count("\nNumPeaks") == 2 * text.count("Remark=DECOY") > 1500


def test_maxquants_confident_sites_are_confirmed(tmp_path):
    spectra, stated = shared("data/dda/deepflr_mono.mgf.gz"), shared("data/dda/deepflr_msms_mono.txt.gz")
    result = phosdia("localize", spectra, "--identifications", stated, "--out", tmp_path / "matches.tsv")
    assert result.returncode == 0, result.stderr
    theirs = pd.read_csv(stated, sep="\t").set_index("Scan number")["Localization prob"].rename("probability")
    matches = pd.read_csv(tmp_path / "matches.tsv", sep="\t").join(theirs, on="scan")
    sure = matches[matches.probability > 0.95]
    assert len(matches) == 5
    assert len(sure) > 0
    assert sure.peptide.tolist() == sure.stated_peptide.tolist()


def localised(tmp_path, *arguments):
    result = phosdia("localize", *arguments, "--out", tmp_path / "matches.tsv")
    assert result.returncode == 0, result.stderr
    return pd.read_csv(tmp_path / "matches.tsv", sep="\t"), result.stdout + result.stderr


def test_an_ion_traps_spectra_get_its_tolerance_and_their_own_peptides(tmp_path):
    """Ten with one phosphate, whose median dot product is under 0.1 at a tolerance of 0.05; and one misfit."""
    blocks = gzip.decompress(shared("data/dda/pyascore_velos_cid.mgf.gz").read_bytes()).split(b"END IONS\n")
    (spectra := tmp_path / "cid.mgf").write_bytes(b"END IONS\n".join([*blocks[:10], blocks[29], b""]))
    matches, told = localised(tmp_path, spectra)
    assert "matched within 0.5 m/z" in told
    assert matches["dot"].median() > 0.3
    assert (matches.peptide == matches.stated_peptide).sum() >= 7
    misfit = matches.iloc[-1]
    assert misfit.delta_dot > 0.1
    assert not misfit.localised


def test_pepxml_gives_the_identifications(tmp_path):
    spectra, stated = (
        shared("data/dda/pyascore_test_spectra.mzML"),
        shared("data/formats/results/phospho_psms.pep.xml"),
    )
    matches, told = localised(tmp_path, spectra, "--identifications", stated)
    assert "ion trap" not in told
    assert len(matches) == 10
    assert matches.set_index("scan").peptide[14760] == "KMS(UniMod:21)DDEDDDEEEYGKEEHEK"

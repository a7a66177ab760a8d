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

"""Other tools' tables of GlyGly and acetyl sites, with the headers and marks that those tools write."""

import pandas as pd
import pytest

from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.fasta import read_fasta
from phosdia.formats.quantities.probabilities import site_probabilities
from phosdia.formats.quantities.reader import QuantityTable
from phosdia.formats.site_list import read_site_list
from phosdia.quantification.site_matrix import Cutoff
from phosdia.runtime.settings import resolve
from phosdia.statistics.precursor_sites import site_precursors
from phosdia_client.v1.settings_pb2 import Settings

GLYGLY, ACETYL = SiteModification.parse("GlyGly@K"), SiteModification.parse("Acetyl@K")


def saved(path, **columns):
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False)
    return path


def test_maxquants_site_table_must_be_that_of_the_site_modification(tmp_path):
    columns = {"Protein": "P1", "Position": [48, 63], "Amino acid": "K", "Localization prob": 1.0}
    columns |= {
        "GlyGly (K) Probabilities": "LIFAGK(1)QLEDGR",
        "Intensity a": [1e5, 2e5],
        "Intensity b": [3e5, 4e5],
    }
    path = saved(tmp_path / "GlyGly (K)Sites.txt", **columns)
    assert QuantityTable(path, "sites", GLYGLY).read().features.Site.tolist() == ["P1_K48", "P1_K63"]
    for arguments in ((), ("sites", ACETYL)):
        with pytest.raises(InputError, match=r"GlyGly \(K\) sites.*--site-modification"):
            QuantityTable(path, *arguments)


def test_a_report_gives_the_sites_of_its_acetyl_lysines_alone(tmp_path):
    peptides = {
        "_AAK[Acetyl (K)]AAKAAR_": "_AAK[Acetyl (K): 98%]AAK[Acetyl (K): 2%]AAR_",
        "_CCK[Acetyl (K)]CCKCCR_": "_CCK[Acetyl (K): 60%]CCK[Acetyl (K): 40%]CCR_",
        "_DS[Phospho (STY)]DK[Acetyl (K)]DDR_": "_DS[Phospho (STY): 100%]DK[Acetyl (K): 100%]DDR_",
        "_[Acetyl (Protein N-term)]KEEEEER_": "_[Acetyl (Protein N-term): 100%]KEEEEER_",
    }
    columns = {
        "R.FileName": "a",
        "PG.ProteinGroups": "P1",
        "EG.ModifiedSequence": list(peptides),
        "FG.Charge": 2,
    }
    columns |= {"EG.PTMLocalizationProbabilities": list(peptides.values()), "FG.Quantity": 1e5}
    measured = QuantityTable(saved(tmp_path / "report.tsv", **columns), "sites", ACETYL).read()
    measured.cells["raw quantity"] = measured.cells.quantity
    sites = site_precursors(measured, Cutoff.of(resolve(Settings()).cohort), read_fasta([])).sites().features
    assert sites.Site.tolist() == ["P1_AAKAAKAAR_K3", "P1_DSDKDDR_K4"]
    assert sites.Multiplicity.tolist() == [1, 1]


def test_ionquants_marks_are_those_of_the_site_modification():
    text = "n:42.0106@A(1)KSK;STY:79.9663@AKS(1)K;K:42.0106@AK(0.9)SK(0.1);"
    assert site_probabilities(text, ACETYL) == {1: 0.9, 3: 0.1}
    assert site_probabilities(text) == {2: 1.0}


def test_a_site_list_keeps_the_sites_of_the_site_modification(tmp_path):
    titles = ["Acetyl (K)", "Acetyl (Protein N-term)", "Phospho (STY)"]
    columns = {"PTM.ProteinId": "P1", "PTM.SiteLocation": [9, 1, 5], "PTM.ModificationTitle": titles}
    assert read_site_list(saved(tmp_path / "a.tsv", **columns), ACETYL).position.tolist() == [9]
    sites = read_site_list(saved(tmp_path / "b.tsv", ACC_ID="P1", MOD_RSD=["K48-ub", "Lys63"]), GLYGLY)
    assert (sites.residue + sites.position.astype(str)).tolist() == ["K48", "K63"]

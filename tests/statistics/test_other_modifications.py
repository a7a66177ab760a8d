"""Other tools' tables of GlyGly and acetyl sites, with the headers and marks that those tools write."""

import numpy as np
import pandas as pd
import pytest
from support import phosdia, rng

from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.fasta import read_fasta
from phosdia.formats.quantities.probabilities import site_probabilities
from phosdia.formats.quantities.reader import QuantityTable
from phosdia.formats.site_list import read_site_list
from phosdia.formats.stored import write_stored
from phosdia.quantification.site_matrix import Cutoff
from phosdia.runtime.settings import resolve
from phosdia.runtime.uris import to_uri
from phosdia.statistics.inputs import Inputs
from phosdia.statistics.precursor_sites import site_precursors
from phosdia_client.v1.settings_pb2 import Settings
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest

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


def test_glygly_sites_are_tested_without_kinases(tmp_path):
    logs = rng().normal(20, 0.1, (40, 6)) + np.outer(np.arange(40) < 5, [0, 0, 0, 3, 3, 3])
    runs = [f"{condition}{number}" for condition in "ab" for number in range(3)]
    table = saved(
        tmp_path / "sites.tsv", Site=[f"P1_K{at}" for at in range(1, 41)], **dict(zip(runs, 2**logs.T))
    )
    design = saved(tmp_path / "design.tsv", run=runs, condition=list("aaabbb"))
    kinases = saved(
        tmp_path / "kinases.tsv", kinase="CDK1", protein="P1", site=[f"K{at}" for at in range(1, 41)]
    )
    flags = (
        "--design",
        design,
        "--kinases",
        kinases,
        "--site-modification",
        "GlyGly@K",
        "--out",
        tmp_path / "out",
    )
    result = phosdia("stats", table, *flags)
    assert result.returncode == 0, result.stderr
    assert (
        "the sites are those of GG, and no phosphosites. So kinases.tsv went unused"
        in result.stdout + result.stderr
    )
    tests = pd.read_csv(tmp_path / "out/statistics/site_tests.tsv", sep="\t")
    assert set(tests.Site[tests.Changed]) >= {f"P1_K{at}" for at in range(1, 6)}
    assert not (tmp_path / "out/statistics/kinase_activities.tsv").exists()
    assert "GG sites" in (tmp_path / "out/report.html").read_text()


def test_a_jobs_tables_decide_its_site_modification(tmp_path):
    write_stored(pd.DataFrame({"Run": ["a"]}), tmp_path / "sites.parquet", "sites", site_modification="GG@K")
    request = AnalyseCohortRequest(cohort_uri=to_uri(tmp_path))
    assert Inputs(request).site_modification == GLYGLY
    request.settings.library.site_modification = "Acetyl@K"
    with pytest.raises(InputError, match="holds the sites of GG@K, and not of Acetyl@K"):
        Inputs(request)

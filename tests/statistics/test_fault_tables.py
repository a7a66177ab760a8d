"""Other tools' tables that were once misread, from ../shared/faults. In each, 5 of 45 sites rise fourfold."""

import numpy as np
import pandas as pd
import pytest
from support import phosdia, shared
from told import notes_in_report, notes_in_terminal

from phosdia.formats.design import plain_design
from phosdia.formats.fasta import read_fasta
from phosdia.formats.site_list import read_site_list
from phosdia.quantification.site_matrix import Cutoff
from phosdia.statistics.comparisons import Rules
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.findings import Knowledge, find
from phosdia.statistics.sources import Source, read_sites


def compared(folder, table, design):
    source = Source(folder / table, folder / design, "detect", "median")
    measured = read_sites(source, Cutoff(0.75), read_fasta([]))
    rules = Rules(True, 2, 0.05)
    findings = find(measured.sites, Experiment.of(measured.design), Knowledge(None, None), rules, 5, 6)
    return findings.comparisons[0].tests


def true_changes(folder):
    truth = pd.read_csv(folder / "truth.tsv", sep="\t")
    return truth.fc.set_axis(truth.acc + "_S" + truth.pos.astype(str))


@pytest.mark.parametrize(
    ("folder", "table", "design", "note"),
    [
        ("diann-site-matrix", "phosphosites_90.tsv", "d.tsv", "Protein.Names"),
        ("spectronaut-site-report", "sn_site_long.tsv", "d.tsv", "left out 90 rows"),
        ("spectronaut-site-report", "sn_site_pivot.tsv", "d.tsv", "left out 15 rows"),
        ("fragpipe-site-table", "fp_site.tsv", "d_fp.tsv", "Peptide"),
        ("fragpipe-site-table", "fp_site.tsv", "d.tsv", "Peptide"),
        ("fragpipe-site-table", "fp_site_dia.tsv", "d.tsv", "read as log2"),
    ],
)
def test_five_of_45_sites_change(caplog, folder, table, design, note):
    folder = shared(f"faults/{folder}")
    tests, truth = compared(folder, table, design), true_changes(folder)
    assert sorted(tests.Site) == sorted(truth.index)
    assert set(tests.Site[tests.Changed]) == set(truth.index[truth > 0])
    assert tests["Log2.Fold.Change"].tolist() == pytest.approx(truth[tests.Site].tolist(), abs=0.35)
    assert tests.Gene.str.startswith("KIN").all()
    assert note in caplog.text


@pytest.mark.parametrize("table", ["fp_site.tsv", "fp_site_dia.tsv"])
def test_fragpipes_site_tables_are_site_lists(table):
    folder = shared("faults/fragpipe-site-table")
    sites = read_site_list(folder / table)
    names = sites.protein + "_" + sites.residue + sites.position.astype(str)
    assert names.tolist() == true_changes(folder).index.tolist()


@pytest.mark.parametrize(("table", "suffix"), [("mtraq.tsv", "[4]"), ("silac.parquet", "")])
def test_a_constant_channel_hides_no_change(tmp_path, table, suffix):
    folder = shared("faults/plexdia-channels")
    flags = ("--design", folder / "d.tsv", "--fasta", folder / "p.fasta", "--out", tmp_path)
    notes = notes_in_terminal(phosdia("stats", folder / table, *flags))
    tests, truth = pd.read_csv(tmp_path / "statistics/site_tests.tsv", sep="\t"), true_changes(folder)
    assert tests.Site.nunique() == len(tests) == 90
    assert set(tests.Site[tests.Changed]) == set(truth.index[truth > 0] + suffix)
    assert notes == notes_in_report(tmp_path)
    assert any("tested apart" in note for note in notes)
    assert not pd.read_csv(tmp_path / "msstats_ptm.csv").duplicated(["PeptideSequence", "Run"]).any()


def measure(path, design, normalisation):
    return read_sites(Source(path, design, "detect", normalisation), Cutoff(0.75), read_fasta([]))


def test_a_heavy_channel_leaves_the_light_quantities_as_they_are():
    folder = shared("faults/silac-matrix")
    light, both = (
        measure(folder / name, folder / "noco.tsv", "median")
        .sites.table()
        .set_index(["Site", "Multiplicity"])
        for name in ("light.csv", "silac_matrix.csv")
    )
    is_heavy = both.index.get_level_values("Site").str.contains(r"\[(?:H|#2)\]$")
    assert is_heavy.sum() > 100
    pd.testing.assert_frame_equal(both[~is_heavy], light)


def test_the_normalisation_setting_acts_on_a_report():
    path = shared("data/quant/bekkerjensen_yeast_hela_spectronaut.tsv.gz")
    rows = pd.read_csv(path, sep="\t").query(
        "`EG.PrecursorId` == '_SKPIPIM[Oxidation (M)]PAS[Phospho (STY)]PQK_.2'"
    )
    rows = rows[rows["EG.PTMAssayProbability"] > 0.8].set_index("R.FileName")
    tables = {
        method: measure(path, plain_design([], []), method)
        .precursors.normalised.table()
        .set_index("Precursor.Id")
        for method in ("retention_time", "none", "median")
    }
    own = {
        method: table.loc["SKPIPIM(UniMod:35)PAS(UniMod:21)PQK2", rows.index].to_numpy(float)
        for method, table in tables.items()
    }
    given = rows["EG.TotalQuantity..Settings."].to_numpy()
    np.testing.assert_allclose(own["retention_time"], given, rtol=1e-4)
    np.testing.assert_allclose(own["none"], given / rows["EG.NormalizationFactor"], rtol=1e-4)
    factors = (tables["median"][rows.index] / tables["none"][rows.index]).median()
    assert factors.max() > 1.2 * factors.min()
    np.testing.assert_allclose(own["median"], own["none"] * factors, rtol=1e-2)


@pytest.mark.parametrize("name", ["species", "gencode", "tair"])
def test_a_report_without_genes_takes_its_names_from_any_fasta(name):
    folder = shared("faults/fasta-header-names")
    proteins = read_fasta([folder / f"{name}.fasta"])
    source = Source(folder / "nogenes.tsv", folder / "d.tsv", "detect", "median")
    sites = read_sites(source, Cutoff(0.75), proteins).sites.features
    entries = proteins.set_index("accession").loc[sites.Protein]
    assert len(sites) == 45
    assert not sites.Protein.str.contains("#").any()
    assert [text[int(at) - 1] for text, at in zip(entries.sequence, sites.Position)] == ["S"] * 45
    assert sites.Gene.str.startswith("KIN").all()

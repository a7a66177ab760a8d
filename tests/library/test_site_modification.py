"""Search spaces, decoys and libraries for other site modifications than phosphate."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import library_settings, predict_fast, rng, texts

from phosdia import ragged
from phosdia.chemistry.decoys import mutate, reverse, shuffle
from phosdia.chemistry.fragments import H3PO4_LOSS, Ladders, phosphates_held
from phosdia.chemistry.isomers import positional_isomers, possible_sites
from phosdia.chemistry.notation import parse_peptides, parse_valid
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.libraries.writer import write_any_library
from phosdia.formats.library import Library, read_library, write_library
from phosdia.library.building import Builder, Sources
from phosdia.library.digests import around_sites, digest_proteins
from phosdia.library.search_space import list_backbones, list_isomers
from phosdia.search.localisation.lattice import Lattice

GLYGLY, ACETYL, METHYL = map(SiteModification.parse, ("GG@K", "Acetyl@K", "Methyl@GSDNV"))
ANY_PEPTIDE = {
    "min_length": 5,
    "max_length": 60,
    "min_mz": 0,
    "max_mz": 10_000,
    "max_charge": 2,
    "enzyme": "trypsin/p",
}


def proteins_of(*sequences):
    names = [f"P{number}" for number in range(len(sequences))]
    return pd.DataFrame({"accession": names, "gene": names, "sequence": sequences}, dtype="str")


def isomers_of(digest, recipe):
    backbones = list_backbones(digest.entries().assign(partner=np.uint64(0)), recipe.forms)
    return set(texts(list_isomers(backbones, 4096).peptides))


def backbone(text):
    return text.replace("(UniMod:121)", ""), text.count("(")


def test_a_setting_is_read_however_it_is_spelled():
    for text in ("GlyGly@K", "gg@k", "UniMod:121@K", "+114.043@K", " GlyGly (K) @ K"):
        assert SiteModification.parse(text) == GLYGLY
    assert SiteModification.parse("phospho@YTS") == PHOSPHORYLATION
    assert (PHOSPHORYLATION.decoy_residues, METHYL.decoy_residues) == ("ALV", "ALE")
    assert (GLYGLY.uncut_residues, SiteModification.parse("Methyl@K").uncut_residues) == ("K", "")


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"site_modification": "Methyl"}, "needs a modification, an @ and residues"),
        ({"site_modification": "Methyl@K^"}, "is no residue's letter"),
        ({"site_modification": "Acetyl@K", "variable_modifications": "Acetyl@S"}, "lists Acetyl"),
        ({"site_modification": "GG@K", "fixed_modifications": "TMTpro@^K"}, "leaves no K free for GG"),
    ],
)
def test_an_impossible_setting_is_refused(values, reason):
    with pytest.raises(InputError, match=reason):
        library_settings(**values)


@pytest.mark.parametrize(("seed", "missed", "most"), [(0, 0, 1), (1, 1, 2), (2, 0, 2)])
def test_the_digest_is_what_trypsin_makes_of_the_modified_protein(seed, missed, most):
    """Modify any lysines of the protein, cut after the others, and list what comes out.

    Each backbone among those comes with all its isomers, though some of them have one more missed cleavage.
    """
    protein = "".join(rng(seed).choice(list("AGLFEKKR"), 60)) + "AAAAK"
    recipe = library_settings(
        **ANY_PEPTIDE, site_modification="GG@K", missed_cleavages=missed, max_phosphates=most
    )
    lysines, expected = [at for at, residue in enumerate(protein) if residue == "K"], set()
    for modified in (own for count in range(most + 1) for own in combinations(lysines, count)):
        cuts = {at + 1 for at, residue in enumerate(protein) if residue in "KR" and at not in modified}
        cuts = sorted({0, len(protein), *cuts})
        marked = [residue + "(UniMod:121)" * (at in modified) for at, residue in enumerate(protein)]
        for number, start in enumerate(cuts):
            expected |= {
                "".join(marked[start:stop])
                for stop in cuts[number + 1 : number + 2 + missed]
                if stop - start > 4
            }
    digest = digest_proteins(proteins_of(protein), recipe.digestion)
    found = isomers_of(digest, recipe)
    assert found >= expected
    assert {backbone(text) for text in found} == {backbone(text) for text in expected}
    ends_modified = [backbone(text)[0] for text in found if text.endswith(")")]
    assert ends_modified
    assert all(map(protein.endswith, ends_modified))


def test_a_listed_lysine_is_never_the_end_of_a_peptide():
    recipe = library_settings(**ANY_PEPTIDE, site_modification="GG@K", missed_cleavages=0, min_phosphates=1)
    digest = digest_proteins(proteins_of("AAAAAKGGGGRLLLLLK"), recipe.digestion)
    sites = pd.DataFrame({"protein": "P0", "position": [6, 17], "residue": "K"})
    expected = {"AAAAAK(UniMod:121)GGGGR", "LLLLLK(UniMod:121)"}
    assert isomers_of(around_sites(digest, sites, "sites.tsv"), recipe) == expected


def test_an_n_terminal_acetyl_and_a_phosphate_stay_where_they_are():
    peptides = parse_valid(["(UniMod:1)KAS(UniMod:21)TK(UniMod:1)AK", "(UniMod:1)KASTK"], ACETYL)
    assert peptides.modified_site_counts().tolist() == [1, 0]
    assert texts(positional_isomers(peptides)[0]) == [
        "(UniMod:1)K(UniMod:1)AS(UniMod:21)TKAK",
        "(UniMod:1)KAS(UniMod:21)TK(UniMod:1)AK",
        "(UniMod:1)KASTK",
    ]


def test_the_site_modification_may_sit_on_its_acceptors_alone():
    written = ["AG(UniMod:34)LK", "AG[+14.016]LK", "AGF[Methyl]K"]
    peptides, problems = parse_peptides(written, site_modification=METHYL)
    assert (texts(peptides)[:2], list(problems)) == (["AG(UniMod:34)LK"] * 2, [2])
    assert list(parse_peptides(written)[1]) == [0, 1, 2]


@pytest.mark.parametrize("make_decoys", [shuffle, reverse, mutate])
@pytest.mark.parametrize(("sought", "written"), [(GLYGLY, "KAEK(gl)LFKRK"), (METHYL, "GAESLFD(me)PTNR")])
def test_a_decoy_has_as_many_sites_as_its_target(make_decoys, sought, written):
    target = parse_valid([written], sought)
    decoy = make_decoys(target)
    assert decoy.sequences() != target.sequences()
    assert possible_sites(decoy).sum() == possible_sites(target).sum()
    assert set(decoy.residues[decoy.modified_sites()]) <= set(sought.acceptors.encode())


def test_the_lattice_has_each_isomers_own_ions_and_loses_only_real_phosphates():
    isomers, _ = positional_isomers(parse_valid(["AK(gl)AS(ph)KAKAK"], GLYGLY))
    lattice = Lattice(isomers.take(np.array([0])), np.array([2]))
    starts, nodes = lattice.paths(isomers, np.zeros(len(isomers), int))
    assert len(isomers) == 3
    for row in range(3):
        ions = lattice.ions(nodes[starts[row] : starts[row + 1]], "by")
        rows = np.full(len(ions.mz), row)
        assert ions.mz == pytest.approx(
            Ladders(isomers).mz(rows, ions.terminus, ions.ordinal, ions.charge, ions.loss)
        )
        holds_phosphate = phosphates_held(isomers, rows, ions.terminus, ions.ordinal) > 0
        assert (ions.loss == H3PO4_LOSS).sum() == holds_phosphate.sum() // 3 > 0


def built(sought, protein, searchable=True):
    recipe = library_settings(**ANY_PEPTIDE, site_modification=str(sought), missed_cleavages=0)
    proteins = proteins_of(protein)
    sources = Sources(proteins, digests=[digest_proteins(proteins, recipe.digestion)])
    return Library.concatenate(list(Builder(sources, recipe, searchable).shards(predict_fast)))


def test_a_stored_library_knows_its_site_modification_and_its_protein_ends(tmp_path, caplog):
    write_library(built(GLYGLY, "AEFLKGDSLKPEDVFK"), path := tmp_path / "library.arrow")
    assert "not trained on GG@K" in caplog.text
    peptides = read_library(path).peptides
    sites = dict(
        zip(peptides.sequences().to_pylist(), ragged.sums(possible_sites(peptides), peptides.starts))
    )
    assert (peptides.site_modification, sites["AEFLKGDSLK"], sites["GDSLKPEDVFK"]) == (GLYGLY, 1, 2)
    with pytest.raises(
        InputError, match=re.escape("localise GG@K, but the site modification is Phospho@STY")
    ):
        read_any_library(path, site_modification=PHOSPHORYLATION)


@pytest.mark.parametrize("kind", ["tsv", "parquet", "spectronaut", "openswath", "msp", "sptxt", "mzspeclib"])
def test_every_export_reads_back(tmp_path, kind):
    for sought in (METHYL, GLYGLY):
        library = built(sought, "VEFGKLDSLR", searchable=False)
        path = write_any_library([library], tmp_path, kind)
        again = read_any_library(path, site_modification=None if kind == "parquet" else sought).peptides
        assert (again.site_modification, sorted(texts(again))) == (sought, sorted(texts(library.peptides)))

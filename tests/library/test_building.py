from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import library_settings, predict_fast, rng, shared, texts

from phosdia.errors import InputError
from phosdia.formats.library import Library, Origin, write_shards
from phosdia.formats.peptide_list import read_peptide_list
from phosdia.formats.search_library import FOREIGN, entrapment_ratio, join_shards, pair_count, read_pairs
from phosdia.formats.site_list import read_site_list
from phosdia.library import sizing
from phosdia.library.building import Builder, Sources
from phosdia.library.digests import around_sites, digest_proteins
from phosdia.library.naming import with_protein_names
from phosdia.library.retention import Kit
from phosdia.library.search_space import from_list
from phosdia.prediction.libraries import usable_rows

PROTEINS = pd.DataFrame(
    {"accession": ["P1", "P2"], "gene": ["A", "B"], "sequence": ["MASCTGGGKLLLMLLLR", "LLLMLLLRXAAAAAAK"]}
)


def fasta_of(sequences):
    return pd.DataFrame(
        {"accession": [f"Q{n}" for n in range(len(sequences))], "gene": "G", "sequence": sequences}
    )


def shards(proteins=PROTEINS[:0], sites=None, searchable=False, sources=None, **values):
    recipe = library_settings(**{"missed_cleavages": 0, "min_mz": 0, **values})
    digest = digest_proteins(proteins, recipe.digestion)
    digest = around_sites(digest, read_site_list(sites), sites) if sites else digest
    builder = Builder(Sources(proteins, digests=[digest], **sources or {}), recipe, searchable)
    return list(builder.shards(predict_fast))


def targets(*arguments, **values):
    library = Library.concatenate(shards(*arguments, **values))
    return library.precursors.assign(peptide=texts(library.peptides))


def merged(*libraries, kit=None, **values):
    return targets(
        sources={"libraries": {Path(f"{n}.tsv"): part for n, part in enumerate(libraries)}, "kit": kit},
        **values,
    )


def changed(library, rows=slice(None), **columns):
    return replace(library, precursors=library.precursors.assign(**{"origin": np.uint8(0)} | columns)).take(
        np.arange(len(library))[rows]
    )


def test_a_digest_gets_every_isomer_and_its_proteins(caplog):
    table = targets(PROTEINS, max_charge=2)
    short = {"ASC(UniMod:4)TGGGK", "AS(UniMod:21)C(UniMod:4)TGGGK", "ASC(UniMod:4)T(UniMod:21)GGGK"}
    assert set(table.peptide) == {"LLLMLLLR", *short, *(f"M{text}" for text in short)}
    assert table.set_index("peptide").loc["LLLMLLLR", ["proteins", "genes"]].tolist() == ["P1;P2", "A;B"]
    assert "Left out 1 peptides" in caplog.text


def test_variable_modifications_are_limited_and_acetyl_keeps_to_the_proteins_start():
    table = targets(
        PROTEINS[:1],
        max_charge=2,
        max_phosphates=0,
        fixed_modifications="",
        variable_modifications="Oxidation@M, Acetyl@^",
    )
    assert set(table.peptide) == {
        *("MASCTGGGK", "M(UniMod:35)ASCTGGGK", "(UniMod:1)MASCTGGGK"),
        *("ASCTGGGK", "(UniMod:1)ASCTGGGK", "LLLMLLLR", "LLLM(UniMod:35)LLLR"),
    }


def test_any_modification_of_unimod_can_be_named():
    table = targets(
        PROTEINS[:1],
        max_charge=2,
        max_phosphates=0,
        fixed_modifications="Carboxymethyl@C",
        excise_methionine=False,
    )
    assert set(table.peptide) == {"MASC(UniMod:6)TGGGK", "LLLMLLLR"}
    assert table.set_index("peptide").mz["MASC(UniMod:6)TGGGK"] == pytest.approx(435.1783, abs=1e-3)


def test_a_listed_phosphopeptide_brings_its_isomers_and_keeps_its_charge(tmp_path, caplog):
    (tmp_path / "list.csv").write_text("peptide,charge\nAApSATAAK,4\nGGSGGGGK,\nNOT ONE!,2\n")
    table = targets(sources={"listed": from_list(read_peptide_list(tmp_path / "list.csv"), "list.csv")})
    assert set(zip(table.peptide, table.charge)) == {
        *[("AAS(UniMod:21)ATAAK", 4), ("AASAT(UniMod:21)AAK", 4)],
        *[("GGSGGGGK", 2), ("GGSGGGGK", 3)],
    }
    assert "'NOT ONE!' (entry 3)" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "acc\tposition\tresidue\nP1\t5\tT\nP1\t4\tS\nP9\t1\tS\n",
        "Licence text\n\nGENE\tACC_ID\tMOD_RSD\nA\tP1\tT5-p\nA\tP1\tS4-p\nZ\tP9\tS1-p\n",
        "Site\nP1_T5\nP1_S4\nP9_S1\n",
        "gene;site\nA;Thr5\nA;pS4\nZ;1\n",
    ],
)
def test_a_site_list_allows_phosphates_on_its_sites_only(tmp_path, caplog, text):
    (tmp_path / "sites.txt").write_text(text)
    table = targets(PROTEINS, tmp_path / "sites.txt", max_charge=2, min_phosphates=1, max_phosphates=2)
    assert set(table.peptide) == {"ASC(UniMod:4)T(UniMod:21)GGGK", "MASC(UniMod:4)T(UniMod:21)GGGK"}
    assert "left out 2 sites" in caplog.text


def test_one_isomer_stands_for_its_backbone():
    proteins = fasta_of(["SAAASAAASK", "TAAYAATAASPK", "SASASASK"])
    table = targets(proteins, max_charge=2, min_phosphates=1, max_isomers=1)
    assert {"SAAAS(UniMod:21)AAASK", "TAAYAATAAS(UniMod:21)PK"} < set(table.peptide)
    assert len(table) == 3
    all_four = targets(proteins, max_charge=2, min_phosphates=4, max_phosphates=4, max_isomers=1)
    assert all_four.peptide.str.count("UniMod:21").tolist() == [4, 4]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"max_precursors": 5}, r"holds 14 precursors \(about"),
        ({"min_length": 25}, "No peptide fits"),
        ({"enzyme": "tripsin"}, "Did you mean 'trypsin'"),
        ({"variable_modifications": "Oxidation"}, "names no residues"),
    ],
)
def test_an_impossible_search_space_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        targets(PROTEINS, **values)


def test_shards_hold_the_same_entries_as_one_piece(proteins, monkeypatch, tmp_path):
    def entries(library):
        return sorted(zip(texts(library.peptides), library.precursors.charge, library.precursors.decoy))

    [whole] = shards(fasta_of(proteins[:10]), searchable=True)
    monkeypatch.setattr(sizing, "_ENTRIES_A_SHARD", len(whole) // 3)
    parts = shards(fasta_of(proteins[:10]), searchable=True)
    assert len(parts) == 4
    assert entries(joined := join_shards(parts)) == entries(whole)
    write_shards(parts, tmp_path / "library.arrow")
    some = read_pairs(tmp_path / "library.arrow", np.arange(0, pair_count(whole), 7))
    assert texts(some.peptides) == texts(
        joined.peptides.take(np.flatnonzero(joined.precursors.backbone % pair_count(whole) % 7 == 0))
    )


@pytest.mark.parametrize("method", ["paired", "reversed"])
def test_entrapments_are_new_sequences_with_decoys_of_their_own(proteins, tmp_path, method):
    [library] = shards(fasta_of(proteins[:10]), searchable=True, entrapment=method)
    table = library.precursors.assign(sequence=library.peptides.sequences().to_pandas().str.replace("I", "L"))
    groups = table.groupby(["decoy", table.partner > 0]).sequence
    assert len(set(groups.size())) == 1
    real, entrapments = (set(groups.get_group((False, is_trap))) for is_trap in (False, True))
    assert not real & entrapments
    assert not (real | entrapments) & set(table.sequence[table.decoy])
    write_shards([library], tmp_path / "library.arrow")
    assert entrapment_ratio(tmp_path / "library.arrow") == 1


def test_a_foreign_peptide_that_the_sample_has_too_is_no_entrapment():
    foreign = digest_proteins(fasta_of(["IIIMLLLRWWWWWWWK"]), library_settings(missed_cleavages=0).digestion)
    table = targets(PROTEINS, searchable=True, sources={"foreign": foreign})
    assert set(table.peptide[(table.partner == FOREIGN) & ~table.decoy]) == {"WWWWWWWK"}


@pytest.mark.parametrize(("prefer", "winner"), [("measured", Origin.MEASURED), ("first", Origin.PREDICTED)])
def test_a_hybrid_keeps_origins_and_the_first_librarys_scale(library, prefer, winner):
    predicted = changed(library, slice(600), origin=np.uint8(Origin.PREDICTED))
    minutes = changed(
        library, slice(400, None), origin=np.uint8(Origin.MEASURED), irt=library.precursors.irt / 4 + 9
    )
    table = merged(predicted, minutes, prefer=prefer).set_index("peptide").loc[texts(library.peptides)]
    assert table.origin.tolist() == [Origin.PREDICTED] * 400 + [winner] * 200 + [Origin.MEASURED] * (
        len(library) - 600
    )
    np.testing.assert_allclose(table.irt, library.precursors.irt, atol=0.5)


def test_libraries_that_share_nothing_meet_on_the_predicted_scale(library):
    irt = predict_fast(library.peptides, library.precursors, "fast", 1).precursors.irt
    table = merged(
        changed(library, slice(500), irt=irt / 4), changed(library, slice(500, None), irt=irt * 60 + 900)
    )
    np.testing.assert_allclose(table.irt, irt, atol=0.5)


def test_a_kit_sets_the_scale_and_is_needed_in_each_library(library, tmp_path):
    kit = pd.DataFrame({"peptide": texts(library.peptides), "iRT": library.precursors.irt * 2 - 25})[:8]
    kit.to_csv(tmp_path / "kit.csv", index=False)
    table = merged(changed(library), kit=Kit(tmp_path / "kit.csv"))
    np.testing.assert_allclose(table.irt, library.precursors.irt * 2 - 25, atol=0.01)
    with pytest.raises(InputError, match=r"1\.tsv holds 0 of the peptides"):
        merged(changed(library), changed(library, slice(50, 90)), kit=Kit(tmp_path / "kit.csv"))


def test_what_a_source_lacks_is_predicted(library, caplog):
    part = changed(library, slice(100), irt=library.precursors.irt.where(rng().random(len(library)) < 0.8))
    bare = replace(
        part, fragments=part.fragments.keep(np.arange(len(part.fragments.mz)) < part.fragments.starts[60])
    )
    table = merged(bare)
    assert table.origin.tolist() == [Origin.UNKNOWN] * 60 + [Origin.PREDICTED] * 40
    assert table.irt.notna().all()
    assert f"predicted the iRT of {part.precursors.irt.isna().sum()}" in caplog.text


def test_nameless_precursors_are_found_in_the_fasta(library, proteins):
    named = with_protein_names(changed(library, proteins=""), fasta_of(proteins))
    for sequence, name in zip(named.peptides.sequences().to_pylist(), named.precursors.proteins):
        assert sequence in proteins[int(name.split(";")[0][1:])]
    assert set(named.precursors.genes) == {"G"}


def of_list(tmp_path, text, **sources):
    (tmp_path / "list.csv").write_text(text)
    listed = from_list(read_peptide_list(tmp_path / "list.csv"), "list.csv")
    return targets(sources={"listed": listed, **sources}, min_mz=350)


def test_listed_peptides_outside_the_limits_are_named(tmp_path, caplog):
    table = of_list(tmp_path, "peptide,charge\nLGGNEQVTR,\nApSPGK,\nGSGGK,\nGTGGK,2\n")
    assert set(table.peptide) == {"LGGNEQVTR", "GTGGK"}
    assert "did not use 2 peptides (AS(UniMod:21)PGK, GSGGK)" in caplog.text


@pytest.mark.parametrize("bad", ["AAS[Phospho]PEPXK", "GHL[Phospho]SEGLVTSK"])
def test_a_bad_row_has_no_effect_on_the_others(tmp_path, caplog, bad):
    good = "peptide,charge\nGHLSEGLVTSK,2\nLGGNEQVTR,2\n"
    assert of_list(tmp_path, f"{good}{bad},2\n").peptide.tolist() == of_list(tmp_path, good).peptide.tolist()
    assert "left out 1 peptide" in caplog.text


def test_predict_says_that_it_leaves_cysteines_bare(caplog):
    rows = pd.DataFrame({"peptide": ["AACDEFK", "AAC[+57]DEFK", "AACDEFK"], "charge": 2})
    assert texts(usable_rows(rows)[0]) == ["AACDEFK", "AAC(UniMod:4)DEFK"]
    assert "1 precursor with unmodified cysteine as written, such as AACDEFK" in caplog.text
    assert "left out 1 row: an earlier row" in caplog.text


def test_a_site_in_no_peptide_of_the_library_is_counted(tmp_path, caplog):
    (tmp_path / "sites.txt").write_text("protein,site\nQ0,S2\nQ0,S6\nQ0,S13\n")
    table = targets(fasta_of(["ASKGGSGGGKLLSLLLLLK"]), tmp_path / "sites.txt", min_mz=400, min_phosphates=1)
    assert set(table.peptide) == {"LLS(UniMod:21)LLLLLK"}
    assert "left out 2 sites, such as Q0 S2: no phosphopeptide" in caplog.text


def test_a_kit_whose_column_was_sorted_is_refused_with_the_fit(tmp_path, caplog):
    path, peptides = (
        shared("faults/peptide-lists/kitshuf.tsv"),
        "peptide,charge\nLGGNEQVTR,2\nLFLQFGAQGSPFLK,2\n",
    )
    with pytest.raises(InputError, match=r"does not fit the model: .* 11 peptides has a slope of -0"):
        of_list(tmp_path, peptides, kit=Kit(path))
    kit = pd.read_csv(path, sep="\t")
    kit.assign(peptide=kit.peptide[[6, 2, 9, 10, 7, 8, 1, 0, 4, 3, 5]].array).to_csv(tmp_path / "kit.csv")
    table = of_list(tmp_path, peptides, kit=Kit(tmp_path / "kit.csv")).set_index("peptide")
    assert table.irt[["LGGNEQVTR", "LFLQFGAQGSPFLK"]].tolist() == pytest.approx([-25, 100], abs=15)
    assert "kit.csv" not in caplog.text


@pytest.mark.parametrize("fault", ["shuffled", "reversed", "constant", "stray"])
def test_a_kit_must_fit_the_library(library, tmp_path, caplog, fault):
    part = library.take(np.arange(12))
    irt = part.precursors.irt.to_numpy(float)
    stated = {
        "shuffled": rng().permutation(irt),
        "reversed": -irt,
        "constant": irt * 0,
        "stray": [*irt[:11], irt[11] + 70],
    }
    pd.DataFrame({"peptide": texts(part.peptides), "iRT": stated[fault]}).to_csv(tmp_path / "kit.csv")
    if fault == "stray":
        assert Kit(tmp_path / "kit.csv").line(part.peptides, irt, "a")(irt) == pytest.approx(irt)
        assert f"did not use 1 peptide ({texts(part.peptides)[11]})" in caplog.text
    else:
        with pytest.raises(InputError, match="does not fit a"):
            Kit(tmp_path / "kit.csv").line(part.peptides, irt, "a")


def test_times_that_follow_no_elution_order_are_not_aligned(library, caplog):
    part = library.take(np.arange(200))
    irt = predict_fast(part.peptides, part.precursors, "fast", 1).precursors.irt
    table = merged(
        changed(part, slice(150), irt=irt), changed(part, slice(50, None), irt=rng().permutation(irt))
    )
    np.testing.assert_allclose(table.irt, irt, atol=0.5)
    assert "1.tsv: did not use its retention times" in caplog.text
    assert "left out 100 entries: another library has the same precursor" in caplog.text


def test_a_librarys_proteins_are_named_as_in_the_fasta(library):
    named = with_protein_names(changed(library, slice(2), proteins="sp|P1|A_HUMAN;other"), PROTEINS)
    assert named.precursors[["proteins", "genes"]].to_numpy().tolist() == [["P1;other", "A"]] * 2

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import peptidoforms, rng, texts

from phosdia.chemistry.decoys import shuffle
from phosdia.chemistry.isomers import phospho_isomers
from phosdia.chemistry.notation import parse_valid
from phosdia.errors import InputError
from phosdia.library.assembly import assemble, with_copied_decoys
from phosdia.library.building import on_one_scale, precursors_to_predict, with_protein_names
from phosdia.library.recipe import digestion_of, forms_of
from phosdia.runtime.settings import parse_settings, resolve

PROTEINS = pd.DataFrame(
    {"accession": ["P1", "P2"], "gene": ["A", "B"], "sequence": ["MASCTGGGKLLLMLLLR", "LLLMLLLRXAAAAAAK"]}
)


def targets(proteins=PROTEINS, peptide_list=None, **values):
    settings = resolve(
        parse_settings({"library": {"missed_cleavages": 0, "min_mz": 0, **values}}, "test")
    ).library
    entries = precursors_to_predict(
        proteins, peptide_list, digestion_of(settings), forms_of(settings), settings.max_precursors
    )
    table = entries.table.assign(peptide=texts(entries.peptides))
    return table[: len(table) // 2]


def test_a_digest_gets_every_isomer_and_its_proteins(caplog):
    table = targets(max_charge=2)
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


def test_a_listed_phosphopeptide_brings_its_isomers_and_keeps_its_charge(tmp_path, caplog):
    (tmp_path / "list.csv").write_text("peptide,charge\nAApSATAAK,4\nGGSGGGGK,\nNOT ONE!,2\n")
    table = targets(PROTEINS[:0], tmp_path / "list.csv")
    assert set(zip(table.peptide, table.charge)) == {
        *[("AAS(UniMod:21)ATAAK", 4), ("AASAT(UniMod:21)AAK", 4)],
        *[("GGSGGGGK", 2), ("GGSGGGGK", 3)],
    }
    assert "'NOT ONE!' (entry 3)" in caplog.text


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
        targets(**values)


@given(st.lists(peptidoforms, min_size=1, max_size=5))
def test_decoys_differ_from_targets_and_keep_their_phosphates(forms):
    peptides, _ = phospho_isomers(parse_valid(forms), limit=10)
    decoys = shuffle(peptides)
    plain = [{text.replace("I", "L") for text in p.sequences().to_pylist()} for p in (peptides, decoys)]
    assert not plain[0] & plain[1]
    assert np.array_equal(decoys.modifications == 21, peptides.modifications == 21)
    assert np.array_equal(decoys.residues[decoys.starts[1:] - 1], peptides.residues[peptides.starts[1:] - 1])


def test_decoys_keep_the_mass_and_share_few_fragments(library):
    _, decoys = with_copied_decoys(library)
    charges = library.precursors.charge.to_numpy()
    assert np.isclose(decoys.peptides.mz(charges), library.precursors.mz).mean() > 0.98
    long_ions = library.fragments.ordinal > 1
    assert np.isclose(decoys.fragments.mz, library.fragments.mz, rtol=2e-5)[long_ions].mean() < 0.1


def test_assembly_ignores_order_and_repeats(library):
    once = assemble([with_copied_decoys(library)])
    shuffled = library.take(rng().permutation(len(library)))
    later = replace(library, precursors=library.precursors.assign(irt=np.float32(-1)))
    twice = assemble([with_copied_decoys(shuffled), with_copied_decoys(later)])
    pd.testing.assert_frame_equal(once.precursors, twice.precursors)
    assert np.array_equal(once.fragments.mz, twice.fragments.mz)
    assert once.precursors.decoy.tolist() == [False] * len(library) + [True] * len(library)


def test_nameless_precursors_are_found_in_the_fasta(library, proteins):
    fasta = pd.DataFrame(
        {"accession": [f"Q{n}" for n in range(len(proteins))], "gene": "G", "sequence": proteins}
    )
    named = with_protein_names(replace(library, precursors=library.precursors.assign(proteins="")), fasta)
    for sequence, name in zip(named.peptides.sequences().to_pylist(), named.precursors.proteins):
        assert sequence in proteins[int(name.split(";")[0][1:])]
    assert set(named.precursors.genes) == {"G"}


def test_a_library_in_minutes_is_put_on_the_predicted_scale(library):
    def predict(part):
        return replace(part, precursors=part.precursors.assign(irt=4 * part.precursors.irt - 30))

    [aligned] = on_one_scale([library], predict)
    np.testing.assert_allclose(aligned.precursors.irt, 4 * library.precursors.irt - 30, atol=0.5)

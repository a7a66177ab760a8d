"""Simulated and predicted phosphopeptide spectra against measured ones, and DDA localisation on real spectra."""

import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from harness import ROOT, SHARED, WORK, phosdia, run_parts, show

from phosdia.chemistry.fragments import Fragments
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.notation import format_peptides
from phosdia.formats.dda import read_dda
from phosdia.formats.identifications import identify_spectra
from phosdia.formats.library import Library
from phosdia.prediction.inference import Predictor
from phosdia.prediction.model import shipped_model
from phosdia.simulation.annotated import Annotated
from phosdia.simulation.simphospho import (
    Ratios,
    as_annotated,
    cosines,
    find_twins,
    fit_ratios,
    simulate_isomers,
)
from phosdia.simulation.spectral_search import LEAST_DELTA_DOT

sys.path.append(str(ROOT / "scripts"))
from training_data import TEST_FOLD, TRAINING_FOLDS, read_table, to_examples

DDA = SHARED / "data" / "dda"
# What weighs a methyl less than each of these residues.
LIGHTER = {"A": "G", "T": "S", "E": "D", "Q": "N", "L": "V", "I": "V"}


def as_library(table: pd.DataFrame) -> Library:
    examples = to_examples("spectrum", table, [])
    assert isinstance(examples.measured, Fragments)
    precursors = pd.DataFrame({"charge": examples.charges, "irt": 0.0, "proteins": ""})
    return Library(examples.peptides, precursors, examples.measured.keep(examples.measured.loss < 6))


def main_ions(spectra: Annotated) -> Annotated:
    return replace(spectra, peaks=spectra.peaks.query("loss < 2 and charge < 3"))


def twins() -> None:
    """Twins of the test fold, each pair from one data set, over the ions that the model cards use."""
    table = read_table("spectrum")
    fitted = fit_ratios(as_library(table[table.fold.isin(TRAINING_FOLDS)]), "the training folds")
    table = table[table.fold == TEST_FOLD]
    library = as_library(table)
    phospho, plain = find_twins(library, pd.factorize(table.dataset)[0])
    true, source = library.take(phospho), as_annotated(library.take(plain))
    predicted = Predictor(shipped_model("spectrum"), threads=2).spectra(
        true.peptides, true.precursors.charge.to_numpy(), 100
    )
    candidates = {
        "simulated, the paper's ratios": simulate_isomers(
            source, true.peptides, np.arange(len(true)), Ratios()
        ),
        f"simulated, fitted {fitted.loss} and {fitted.intact}": simulate_isomers(
            source, true.peptides, np.arange(len(true)), fitted
        ),
        "predicted": as_annotated(replace(true, fragments=predicted)),
    }
    medians = {
        name: float(np.median(cosines(main_ions(own), main_ions(as_annotated(true)))))
        for name, own in candidates.items()
    }
    show(f"Median cosine to {len(true)} measured phosphopeptide spectra", medians)


def localised(name: str, spectra: object, *flags: object) -> pd.DataFrame:
    phosdia("localize", spectra, *flags, "--out", WORK / f"{name}.tsv")
    return pd.read_csv(WORK / f"{name}.tsv", sep="\t")


def agreement(matches: pd.DataFrame) -> dict[str, int]:
    """Over the spectra with a choice of sites."""
    matches = matches[matches.isomers > 1]
    agrees = matches.peptide == matches.stated_peptide
    return {
        "spectra": len(matches),
        "same isomer as the other engine": int(agrees.sum()),
        "localised": int(matches.localised.sum()),
        "localised, and the same isomer": int((agrees & matches.localised).sum()),
    }


def real_spectra() -> None:
    """No site of these is known for certain, so the figures are agreement, and not accuracy."""
    synthetic = [
        localised(
            kind, DDA / f"deepflr_{kind}.mgf.gz", "--identifications", DDA / f"deepflr_msms_{kind}.txt.gz"
        )
        for kind in ("mono", "multi")
    ]
    show("HCD spectra of synthetic peptides, against MaxQuant", agreement(pd.concat(synthetic)))
    stated = SHARED / "data" / "formats" / "results" / "phospho_psms.pep.xml"
    matches = localised("hcd", DDA / "pyascore_test_spectra.mzML", "--identifications", stated)
    show("HCD spectra, against Crux", agreement(matches))
    matches = localised("cid", DDA / "pyascore_velos_cid.mgf.gz")
    for count, own in matches.groupby(matches.stated_peptide.str.count(f"UniMod:{PHOSPHO}")):
        show(f"Ion trap CID spectra, phosphates: {count}, against their search engine", agreement(own))


def known_sites() -> None:
    """Each unmodified peptide is posed as a lighter one with a methyl, whose true site is then known."""
    rng, rows = np.random.default_rng(1), []
    identified = identify_spectra(read_dda(DDA / "massivekb_500.mgf.gz"), DDA / "massivekb_500.peprec.gz")
    texts = format_peptides(identified.peptides).to_pylist()
    for text, spectrum in zip(texts, identified.spectra.table.itertuples()):
        if places := [found.start() for found in re.finditer(r"[ATEQLI](?!\()", text)]:
            at = rng.choice(places)
            rows.append(
                (
                    spectrum.title,
                    f"{text[:at]}{LIGHTER[text[at]]}(UniMod:34){text[at + 1 :]}",
                    spectrum.charge,
                )
            )
    WORK.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows, columns=["title", "peptide", "charge"]).to_csv(
        WORK / "posed.tsv", sep="\t", index=False
    )
    flags = ("--identifications", WORK / "posed.tsv", "--site-modification", "Methyl@GSDNV")
    # All isomers of a stated peptide compete on equal terms, so stating the true one gives nothing away.
    matches = localised("known", DDA / "massivekb_500.mgf.gz", *flags).query("isomers > 1")
    is_wrong, figures = matches.peptide != matches.stated_peptide, {}
    for least in (0, LEAST_DELTA_DOT, 0.02, 0.05):
        passes = matches.delta_dot >= least
        figures[f"delta_dot of {least:g} or more: spectra, wrong"] = (
            f"{passes.sum()}, {is_wrong[passes].sum()}"
        )
    show("Known sites in real HCD spectra", figures)


if __name__ == "__main__":
    run_parts(__doc__, {"twins": twins, "real": real_spectra, "known-sites": known_sites})

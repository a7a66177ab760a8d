"""Simulated and predicted phosphopeptide spectra against measured ones, and DDA localisation on real spectra."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from harness import ROOT, SHARED, WORK, phosdia, show

from phosdia.chemistry.fragments import Fragments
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

sys.path.append(str(ROOT / "scripts"))
from training_data import TEST_FOLD, TRAINING_FOLDS, read_table, to_examples

DDA = SHARED / "data" / "dda"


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


def real_spectra() -> None:
    for kind in ("mono", "multi"):
        stated, out = DDA / f"deepflr_msms_{kind}.txt.gz", WORK / f"{kind}.tsv"
        phosdia("localize", DDA / f"deepflr_{kind}.mgf.gz", "--identifications", stated, "--out", out)
        theirs = pd.read_csv(stated, sep="\t").set_index("Scan number")["Localization prob"]
        matches = pd.read_csv(out, sep="\t").join(theirs, on="scan")
        print(
            matches[
                ["stated_peptide", "Localization prob", "peptide", "dot", "delta_dot", "localised"]
            ].to_string()
        )


if __name__ == "__main__":
    twins()
    real_spectra()

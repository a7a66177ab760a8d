"""The shipped models' accuracy on the test fold, their speed, and what fine-tuning gains."""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from harness import ROOT, SHARED, WORK, phosdia, run_parts, show, yardstick_s

from phosdia.chemistry.fragments import Fragments, Ladders
from phosdia.chemistry.notation import parse_valid
from phosdia.formats.libraries.dialects import write_transitions
from phosdia.formats.library import Library
from phosdia.prediction.architectures import architecture_of
from phosdia.prediction.inference import Predictor
from phosdia.prediction.libraries import predict_library, usable_rows
from phosdia.prediction.model import Model, load_model, save_model, shipped_model
from phosdia.prediction.network import Task
from phosdia.prediction.registry import BUILT_IN, Registry
from phosdia.prediction.training import evaluation
from phosdia.prediction.training.loop import Schedule, fit
from phosdia.search.localisation.tunables import RETENTION_WEIGHT

sys.path.append(str(ROOT / "scripts"))
from training_data import (
    DATA_SETS,
    FOLDER,
    SOURCES,
    TEST_FOLD,
    TRAINING_FOLDS,
    VALIDATION_FOLD,
    read_table,
    to_examples,
)

TASKS: tuple[Task, ...] = ("spectrum", "irt")
LEFT_OUT, TUNING_PRECURSORS = "RPE1_DDA", 5000
BASE_EPOCHS = {"spectrum": 4, "irt": 2}


def accuracy() -> None:
    for task in TASKS:
        model, table = shipped_model(task), read_table(task)
        table = table[table.fold == TEST_FOLD]
        fast = Predictor(shipped_model(task, "fast"), None, 2)
        for name in DATA_SETS:
            examples = to_examples(task, table[table.dataset == name], model.sources)
            scores = evaluation.score(Predictor(model, name, 2), examples)
            figures = evaluation.summarise(scores)
            for label, predictor in (("as general", Predictor(model, None, 2)), ("fast", fast)):
                others = evaluation.summarise(evaluation.score(predictor, examples))
                figures |= {f"{key}, {label}": value for key, value in others.items()}
            show(f"{task}, {name}, {len(examples):,} of fold {TEST_FOLD}", figures)
            if name == "RPE1_DIA":
                print(evaluation.summarise_by_group(scores, examples).round(3).to_string(index=False))
        if task == "spectrum":
            # The paper's test split, less the sequences that our model learned from.
            own = table[(table.dataset == "RPE1_DIA") & (table.authors_split != "train")]
            examples, predictor = to_examples(task, own, model.sources), Predictor(model, "RPE1_DIA", 2)
            for masked in (True, False):
                scores = evaluation.score_spectra(predictor, examples, masked)
                show(
                    f"{len(own)} of the paper's held-out RPE1_DIA spectra, masked: {masked}",
                    evaluation.summarise(scores),
                )


def mobility() -> None:
    """Against a line in m/z for each charge, fitted to the phosphopeptides of the training folds."""
    model, table = shipped_model("mobility"), read_table("mobility")
    known_sequences, table = table.sequence, table[table.n_phospho > 0]
    table = table.assign(mz=parse_valid(table.proforma.tolist()).mz(table.charge.to_numpy()))
    training = table[table.fold.isin(TRAINING_FOLDS)].groupby("charge")
    lines = {charge: np.polyfit(own.mz, own.mobility, 1) for charge, own in training}

    def compare(title: str, test: pd.DataFrame) -> None:
        peptides, charges = parse_valid(test.proforma.tolist()), test.charge.to_numpy()
        predicted = {
            "mz_alone": np.array([np.polyval(lines[z], mz) for z, mz in zip(charges, peptides.mz(charges))]),
            "network": Predictor(model).mobility(peptides, charges),
        }
        ratios = pd.DataFrame(predicted).div(test.mobility.to_numpy(), axis=0)
        errors = (100 * (ratios - 1).abs()).groupby(charges)
        print(f"{title}: median error of 1/K0 in per cent, by charge")
        print(errors.median().assign(count=errors.size()).round(2).to_string())

    compare(f"Phosphopeptides of fold {TEST_FOLD}", table[table.fold == TEST_FOLD])
    synthetic = pd.read_csv(FOLDER / "synthetic_isomers.tsv", sep="\t")
    synthetic = synthetic.rename(columns={"peptide": "proforma", "inverse_mobility": "mobility"})
    is_unseen = ~parse_valid(synthetic.proforma.tolist()).sequences().to_pandas().isin(known_sequences)
    compare(
        "Synthetic phosphopeptides of unseen sequences", synthetic[is_unseen & synthetic.charge.isin(lines)]
    )


def isomer_order() -> None:
    """How far localisation may trust the predicted iRT: each synthetic isomer against the others of its backbone."""
    table = (
        pd.read_csv(FOLDER / "synthetic_isomers.tsv", sep="\t")
        .groupby("peptide", as_index=False)
        .irt.median()
    )
    predicted = Predictor(shipped_model("irt")).irt(parse_valid(table.peptide.tolist()))
    eluting = np.polyval(np.polyfit(table.irt, predicted, 1), table.irt)
    sigma = 1.4826 * np.median(np.abs(predicted - eluting))
    backbone = table.peptide.str.replace("(UniMod:21)", "") + table.peptide.str.count("UniMod:21").astype(str)
    table = table.assign(backbone=backbone, predicted=predicted, eluting=eluting)
    pairs = table.merge(table, on="backbone", suffixes=("", "_rival")).query("peptide != peptide_rival")
    own, rival = (
        np.log1p(((pairs[name] - pairs.eluting) / sigma) ** 2 / 3)
        for name in ("predicted", "predicted_rival")
    )
    log_odds = 2 * RETENTION_WEIGHT * (rival - own)
    figures = {
        "pairs": len(pairs) // 2,
        "right_order": ((pairs.predicted > pairs.predicted_rival) == (pairs.irt > pairs.irt_rival)).mean(),
        "right_by_time_alone": (log_odds > 0).mean(),
        "expected_from_its_odds": (1 / (1 + np.exp(-log_odds.abs()))).mean(),
    }
    show("Synthetic isomers", figures)


def speed() -> None:
    """On every isomer and charge of a quarter of the benchmark library's sequences."""
    rows = pd.read_parquet(
        SHARED / "bench" / "library.parquet",
        columns=["ModifiedPeptide", "PrecursorCharge", "PeptideSequence"],
    )
    rows = rows[rows.PeptideSequence.isin(rows.PeptideSequence.unique()[::4])].drop_duplicates(
        ignore_index=True
    )
    rows = pd.DataFrame(
        {"peptide": rows.ModifiedPeptide, "charge": rows.PrecursorCharge, "proteins": "", "genes": ""}
    )
    peptides, table, _ = usable_rows(rows)
    figures = {"precursors": len(peptides), "mean_length": float(peptides.lengths.mean())}
    for name in BUILT_IN:
        spectra, irt = (Predictor(shipped_model(task, name), threads=2) for task in TASKS)
        started = time.monotonic()
        predict_library(peptides, table, spectra, irt, 25)
        figures[f"precursors_a_second, {name}"] = round(len(peptides) / (time.monotonic() - started))
    network, started = Predictor(shipped_model("mobility"), threads=2), time.monotonic()
    network.mobility(peptides, table.charge.to_numpy())
    figures["mobilities_a_second"] = round(len(peptides) / (time.monotonic() - started))
    show("Spectra and iRT on 2 threads", figures | {"yardstick_s": yardstick_s()})


def fine_tuning() -> None:
    """Briefly train a base without one data set, tune it on a sample of that set, and test on its test fold."""
    torch.set_num_threads(1)
    folder, tables = WORK / "fine_tuning", {task: read_table(task) for task in TASKS}
    folder.mkdir(parents=True, exist_ok=True)
    for task, table in tables.items():
        torch.manual_seed(0)
        others = table[~table.dataset.isin([LEFT_OUT, "PanHuman"])]
        model = Model.untrained(task, architecture_of(task), SOURCES[task])
        parts = (
            to_examples(task, others[others.fold.isin(f)], model.sources)
            for f in (TRAINING_FOLDS, [VALIDATION_FOLD])
        )
        schedule = Schedule(epochs=BASE_EPOCHS[task], default_source_share=0.5)
        fit(model, next(parts), next(parts), schedule, folder / f"{task}.checkpoint")
        save_model(model, folder / f"{task}.safetensors")
    store, own = (
        folder / f"store{time.time_ns()}",
        {task: t[t.dataset == LEFT_OUT] for task, t in tables.items()},
    )
    base = Registry(store).add("base", folder, {})
    write_transitions(sample_library(own["spectrum"], own["irt"]), folder / "sample.tsv")
    cost = phosdia("train", folder / "sample.tsv", "--name", "tuned", "--base", "base", "--store", store)
    for name, models in (("before", base), ("after", Registry(store).find("tuned"))):
        figures: dict[str, float] = {}
        for task, table in own.items():
            examples = to_examples(task, table[table.fold == TEST_FOLD], SOURCES[task])
            predictor = Predictor(load_model(models / f"{task}.safetensors"))
            if task == "irt":
                # A search calibrates the scale, so only what a line cannot mend counts as error.
                line = np.polyfit(
                    predicted := predictor.irt(examples.peptides), np.asarray(examples.measured), 1
                )
                figures |= evaluation.summarise(
                    pd.DataFrame({"irt_error": np.polyval(line, predicted) - examples.measured})
                )
            else:
                figures |= evaluation.summarise(evaluation.score(predictor, examples))
        show(f"{LEFT_OUT}, fold {TEST_FOLD}, {name} tuning", figures)
    show("phosdia train", {"precursors": TUNING_PRECURSORS, "wall_s": cost.wall_s})


def sample_library(spectra: pd.DataFrame, irt: pd.DataFrame) -> Library:
    rows = spectra[spectra.fold.isin(TRAINING_FOLDS)].merge(
        irt.groupby("proforma").irt.median(), on="proforma"
    )
    rows = rows.sample(TUNING_PRECURSORS, random_state=0).reset_index(drop=True)
    examples = to_examples("spectrum", rows, [])
    assert isinstance(examples.measured, Fragments)
    ions = examples.measured.keep(examples.measured.loss < 6)
    precursors = rows[["charge", "irt"]].assign(
        mz=examples.peptides.mz(examples.charges), proteins="", genes=""
    )
    return Library(examples.peptides, precursors, replace(ions, mz=Ladders(examples.peptides).mz_of(ions)))


PARTS = {
    "accuracy": accuracy,
    "mobility": mobility,
    "isomer-order": isomer_order,
    "speed": speed,
    "fine-tuning": fine_tuning,
}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)

"""What the fast models learn from: many more peptides than were measured, labelled by the default models."""

import numpy as np
import pandas as pd
from training_data import FOLDER, fold_of, read_table

from phosdia.chemistry.digestion import Digestion, digest
from phosdia.chemistry.notation import parse_valid
from phosdia.formats.fasta import read_fasta
from phosdia.prediction.inference import Predictor
from phosdia.prediction.model import shipped_model
from phosdia.prediction.network import Task
from phosdia.prediction.training.examples import Examples

_DIGESTION = Digestion("[KR]", missed_cleavages=2, min_length=6, max_length=40)
_SITE_WEIGHTS = {"S": 1.0, "T": 0.5, "Y": 0.3}


def taught_examples(task: Task, folds: list[int], digested: int, rng: np.random.Generator) -> Examples:
    """The precursors that were measured in these folds, and `digested` more from human proteins."""
    measured = read_table("spectrum")
    measured = measured.loc[measured.fold.isin(folds), ["proforma", "charge"]].drop_duplicates()
    table = pd.concat([measured, _digested(folds, digested, rng)])
    peptides, teacher = parse_valid(table.proforma.tolist()), Predictor(shipped_model(task))
    general = np.zeros(len(table), int)
    if task == "irt":
        return Examples(peptides, general, general, teacher.irt(peptides))
    charges = table.charge.to_numpy(np.uint8)
    return Examples(peptides, charges, general, teacher.spectra(peptides, charges, 60))


def _digested(folds: list[int], count: int, rng: np.random.Generator) -> pd.DataFrame:
    proteins = read_fasta([FOLDER.parent / "sequences" / "human.fasta.gz"]).sequence[::2]
    sequences = sorted(digest(proteins.tolist(), _DIGESTION))
    rows: list[tuple[str, int]] = []
    for number in rng.permutation(len(sequences)):
        sequence = sequences[number]
        if len(rows) == count:
            break
        if fold_of(sequence) in folds and not set(sequence) & set("BJOXZ*"):
            usual = 2.5 + (len(sequence) - 16) / 16
            rows.append((_modified(sequence, rng), int(np.clip(round(rng.normal(usual, 0.7)), 1, 5))))
    return pd.DataFrame(rows, columns=["proforma", "charge"])


def _modified(sequence: str, rng: np.random.Generator) -> str:
    residues = [
        {"C": "C[Carbamidomethyl]", "M": "M[Oxidation]" if rng.random() < 0.25 else "M"}.get(letter, letter)
        for letter in sequence
    ]
    sites = [place for place, letter in enumerate(sequence) if letter in _SITE_WEIGHTS]
    sites.sort(key=lambda place: rng.exponential() / _SITE_WEIGHTS[sequence[place]])
    for place in sites[: rng.choice(4, p=[0.25, 0.57, 0.15, 0.03])]:
        residues[place] += "[Phospho]"
    return ("[Acetyl]-" if rng.random() < 0.02 else "") + "".join(residues)

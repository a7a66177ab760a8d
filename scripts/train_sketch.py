"""Fit the sketch model to the measured spectra and iRT of the training folds, in under a core-minute."""

import numpy as np
import pandas as pd
import torch
from safetensors.numpy import save_file
from training_data import FOLDER, TRAINING_FOLDS, VALIDATION_FOLD, read_table, to_examples

from phosdia import ragged
from phosdia.chemistry.fragments import H3PO4_LOSS, Fragments, Y
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.notation import parse_valid
from phosdia.kernels import kernel
from phosdia.sketch.model import (
    BOND_TERMS,
    HAS_LOSS,
    HIDDEN_UNITS,
    ION_KINDS,
    IS_DOUBLE,
    IS_Y,
    RETENTION_TERMS,
    SHORTEST_ION,
    TERM_ROWS,
    WEIGHTS,
    bond_terms,
    is_basic,
    phosphate_term,
    proton_mobility,
    retention_terms,
    symbols_of,
)

_SPECTRA, _SCALING_ROUNDS = 45_000, 6
# Each factor is drawn towards 1 as if by this much root intensity, so that a rare term changes little.
_PRIOR_INTENSITY = 2.0
# The largest data set alone gives the iRT, since the others were measured on other columns.
_IRT_DATA_SET, _EPOCHS, _BATCH, _IRT_SCALE = "RPE1_DDA", 16, 512, 40.0


@kernel
def _bonds(
    starts: np.ndarray, symbols: np.ndarray, has_phosphate: np.ndarray, charges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the bond before each residue: its terms, the last of them for phosphates; and which ions it can give."""
    terms = np.zeros((BOND_TERMS + 1, len(symbols)), np.int64)
    is_possible = np.zeros((ION_KINDS, len(symbols)), np.bool_)
    for row, charge in enumerate(charges):
        first, length = starts[row], starts[row + 1] - starts[row]
        own = symbols[first : first + length]
        mobility = proton_mobility(own, length, charge)
        basics = phosphates = basics_before = before = 0
        for at in range(length):
            basics, phosphates = basics + is_basic(own[at]), phosphates + has_phosphate[first + at]
        for cut in range(1, length):
            basics_before, before = (
                basics_before + is_basic(own[cut - 1]),
                before + has_phosphate[first + cut - 1],
            )
            rows = bond_terms(own, length, cut, charge, mobility, basics_before, basics - basics_before)
            for term in range(BOND_TERMS):
                terms[term, first + cut] = rows[term]
            terms[BOND_TERMS, first + cut] = BOND_TERMS * TERM_ROWS + phosphate_term(
                before, phosphates - before, mobility
            )
            for kind in range(ION_KINDS):
                residues, held = (length - cut, phosphates - before) if kind & IS_Y else (cut, before)
                is_possible[kind, first + cut] = residues >= SHORTEST_ION and held >= kind & HAS_LOSS
    return terms, is_possible


def _spectra(table: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """The starts of the peptides, what `_bonds` gives, and the measured root intensities by kind and bond."""
    examples = to_examples("spectrum", table, ["general"])
    peptides, ions = examples.peptides, examples.measured
    assert isinstance(ions, Fragments)
    symbols = symbols_of(peptides.residues, peptides.modifications)
    terms, is_possible = _bonds(
        peptides.starts, symbols, peptides.modifications == PHOSPHO, examples.charges.astype(np.int64)
    )
    ions = ions.keep((ions.charge <= 2) & (ions.loss <= H3PO4_LOSS))
    owner, is_y = ragged.owners(ions.starts), ions.series == Y
    bond = np.where(is_y, peptides.starts[owner + 1] - ions.ordinal, peptides.starts[owner] + ions.ordinal)
    measured = np.zeros(is_possible.shape, np.float32)
    measured[IS_Y * is_y + IS_DOUBLE * (ions.charge - 1) + ions.loss, bond] = np.sqrt(ions.intensity)
    return peptides.starts, terms, is_possible, measured * is_possible


def fit_ions() -> dict[str, np.ndarray]:
    """Iterative proportional fitting: each term in turn is scaled until its ions sum to what was measured."""
    table = read_table("spectrum")
    starts, terms, is_possible, measured = _spectra(
        table[table.fold.isin(TRAINING_FOLDS)].sample(_SPECTRA, random_state=0)
    )
    rows, fitted = (BOND_TERMS + 1) * TERM_ROWS, is_possible.astype(np.float32)
    factors, totals = np.ones((ION_KINDS, rows), np.float32), ragged.sums(measured.sum(axis=0), starts)
    wanted = [[np.bincount(term, own, rows) for own in measured] for term in terms]
    for _ in range(_SCALING_ROUNDS):
        fitted *= np.repeat(totals / ragged.sums(fitted.sum(axis=0), starts), np.diff(starts)) + 1e-9
        for term, sums in zip(terms, wanted):
            for kind in range(ION_KINDS):
                so_far = np.bincount(term, fitted[kind], rows)
                ratio = (sums[kind] + _PRIOR_INTENSITY) / (so_far + _PRIOR_INTENSITY * factors[kind])
                ratio = np.where(so_far > 0, ratio, 1).astype(np.float32)
                factors[kind] *= ratio
                fitted[kind] *= ratio[term]
    starts, terms, is_possible, measured = _spectra(table[table.fold == VALIDATION_FOLD])
    fitted = is_possible * np.prod([factors[:, term] for term in terms], axis=0)
    dot, own, theirs = (
        ragged.sums(x.sum(axis=0), starts) for x in (fitted * measured, fitted**2, measured**2)
    )
    print(
        f"Cosine of root intensities on the validation fold: {np.median(dot / np.sqrt(own * theirs + 1e-12)):.3f}"
    )
    return dict(zip(("bond_factors", "phosphate_factors"), np.split(factors.T, [BOND_TERMS * TERM_ROWS])))


@kernel
def _retention_inputs(
    starts: np.ndarray, symbols: np.ndarray, phosphates: np.ndarray, is_capped: np.ndarray
) -> np.ndarray:
    """How often each peptide has each row of `retention_vectors`, and after those each symbol."""
    inputs = np.zeros((len(phosphates), (RETENTION_TERMS + 1) * TERM_ROWS), np.uint8)
    for row in range(len(phosphates)):
        own = symbols[starts[row] : starts[row + 1]]
        for term in retention_terms(own, len(own), phosphates[row], is_capped[row]):
            inputs[row, term] = 1
        for symbol in own:
            inputs[row, RETENTION_TERMS * TERM_ROWS + symbol] += 1
    return inputs


def fit_irt() -> dict[str, np.ndarray]:
    table = pd.read_parquet(FOLDER / "irt.parquet", filters=[("dataset", "=", _IRT_DATA_SET)])
    peptides = parse_valid(table.proforma.tolist())
    symbols = symbols_of(peptides.residues, peptides.modifications)
    counts = _retention_inputs(peptides.starts, symbols, peptides.phosphate_counts(), peptides.n_terminal > 0)
    training = np.flatnonzero(table.fold.isin(TRAINING_FOLDS))
    is_used = counts[training].any(axis=0)
    inputs, irt = torch.tensor(counts[:, is_used]).float(), torch.tensor(table.irt.to_numpy(np.float32))
    hidden = torch.nn.Linear(inputs.shape[1], HIDDEN_UNITS, bias=False)
    output = torch.nn.Linear(HIDDEN_UNITS, 1, bias=False)
    network = torch.nn.Sequential(hidden, torch.nn.ReLU(), output, torch.nn.Flatten(0))
    rng = np.random.default_rng(0)
    batches = [
        rows
        for _ in range(_EPOCHS)
        for rows in np.array_split(rng.permutation(training), len(training) // _BATCH)
    ]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=len(batches))
    for rows in batches:
        optimiser.zero_grad()
        torch.nn.functional.smooth_l1_loss(_IRT_SCALE * network(inputs[rows]), irt[rows], beta=5.0).backward()
        optimiser.step()
        schedule.step()
    errors = (_IRT_SCALE * network(inputs) - irt).abs().detach().numpy()[table.fold == VALIDATION_FOLD]
    print(
        f"iRT error on the validation fold: median {np.median(errors):.2f}, 95% within {np.quantile(errors, 0.95):.1f}"
    )
    vectors = np.zeros((counts.shape[1], HIDDEN_UNITS), np.float32)
    vectors[is_used] = hidden.weight.detach().numpy().T
    by_term, by_symbol = np.split(vectors, [RETENTION_TERMS * TERM_ROWS])
    weights = _IRT_SCALE * output.weight.detach().numpy()[0]
    return {"retention_vectors": by_term, "residue_vectors": by_symbol, "irt_weights": weights}


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    tables = fit_ions() | fit_irt()
    save_file({name: np.ascontiguousarray(values, np.float32) for name, values in tables.items()}, WEIGHTS)


if __name__ == "__main__":
    main()

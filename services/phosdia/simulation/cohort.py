"""Write a small cohort of two conditions, with its FASTA, its design and its truth."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.notation import format_peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.formats.runs.writer import write_mzml
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.formats.stored import write_stored
from phosdia.parallel import Progress, no_progress
from phosdia.simulation.instrument import Method, acquire
from phosdia.simulation.sample import invent_proteins, invent_sample

CONDITIONS = ("control", "treated")


def simulate_cohort(
    out: Path,
    replicates: int,
    proteins: int,
    seed: int,
    progress: Progress = no_progress,
    site_modification: SiteModification = PHOSPHORYLATION,
) -> list[str]:
    """Returns the runs' file names. The sample holds as many proteins again that the FASTA does not list."""
    rng, method = np.random.default_rng(seed), Method()
    sequences = invent_proteins(2 * proteins, rng)
    listed = sequences[:proteins]
    (out / "proteins.fasta").write_text(
        "".join(
            f">sp|SIM{n:04}|SIM{n}_SIMUL GN=GENE{n}\n{textwrap.fill(text, 60)}\n"
            for n, text in enumerate(listed, 1)
        )
    )
    sample = invent_sample(sequences, rng, site_modification=site_modification)
    analytes, proteome = sample.analytes, ".".join(listed)
    planted = method.covers(analytes.mz.to_numpy()) & [
        text in proteome for text in sample.peptides.sequences().to_pylist()
    ]
    design = pd.DataFrame(
        [
            (f"{condition}_{number + 1}", condition)
            for condition in CONDITIONS
            for number in range(replicates)
        ],
        columns=["run", "condition"],
    )
    truth = []
    for number, (run, condition) in enumerate(design.itertuples(index=False)):
        progress(f"writing {run}", number / len(design))
        ions = analytes.ions.to_numpy() * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.08, len(analytes))
        ions *= analytes.ratio.to_numpy() if condition == CONDITIONS[1] else 1
        apex_s = (
            method.gradient_s * analytes.retention.to_numpy()
            + rng.normal(0, 2)
            + rng.normal(0, 0.4, len(analytes))
        )
        write_mzml(acquire(sample, apex_s, ions, method, rng), out / f"{run}.mzML")
        columns = {
            "Run": run,
            "Modified.Sequence": format_peptides(sample.peptides).to_pandas(),
            "Precursor.Charge": analytes.charge,
            "RT": apex_s / 60,
            "FWHM": 2.355 * method.sigma_s / 60,
            "Ions": ions,
            "Ratio": analytes.ratio,
        }
        truth.append(pd.DataFrame(columns)[planted])
    write_spreadsheet(design, out / "design.tsv")
    write_stored(pd.concat(truth), out / "truth.parquet", "truth")
    return [f"{run}.mzML" for run in design.run]

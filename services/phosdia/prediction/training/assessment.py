"""What `phosdia evaluate` writes: figures by group, likely false entries, and mirror plots."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from phosdia.chemistry.fragments import FROM_C_TERMINUS, Fragments, ion_labels
from phosdia.chemistry.notation import format_peptides
from phosdia.errors import InputError
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.prediction.inference import Predictor
from phosdia.prediction.measurements import (
    irt_examples,
    mobility_examples,
    read_measurements,
    spectrum_examples,
    with_spectra,
)
from phosdia.prediction.model import load_model
from phosdia.prediction.registry import networks_in
from phosdia.prediction.training.evaluation import (
    score_irt,
    score_mobility,
    score_spectra,
    summarise_by_group,
)

# DeepPhospho's threshold.
LIKELY_FALSE_PCC = 0.3
_PLOTS, _PLOTTED_FRAGMENTS = 6, 25


def assess_model(data: Path, model: Path, out: Path) -> dict[str, Any]:
    spectra, irt, mobility = (Predictor(load_model(file)) for file in networks_in(model))
    library = with_spectra(read_measurements([data], spectra.model.series, irt, mobility))
    if not len(library):
        raise InputError(
            "TOO_LITTLE_DATA", f"{data} has no spectrum to compare with. Give a measured library."
        )
    examples = spectrum_examples(library)
    scores, errors = score_spectra(spectra, examples), score_irt(irt, irt_examples(library))
    groups = summarise_by_group(scores, examples).merge(summarise_by_group(errors, examples))
    if library.precursors.ion_mobility.notna().any():
        mobility_errors = score_mobility(mobility, mobility_examples(library))
        groups = groups.merge(summarise_by_group(mobility_errors, examples))
        errors = errors.join(mobility_errors)
    names = {"peptide": format_peptides(library.peptides).to_pandas(), "charge": library.precursors.charge}
    entries = pd.concat(
        [pd.DataFrame(names), library.precursors.proteins, scores, errors], axis=1
    ).sort_values("pcc", kind="stable")
    likely_false = entries[entries.pcc < LIKELY_FALSE_PCC]
    write_spreadsheet(groups, out / "evaluation.tsv")
    write_spreadsheet(likely_false, out / "likely_false.tsv")

    def plots(shown: pd.DataFrame) -> list[dict[str, Any]]:
        own = library.take(shown.index.to_numpy())
        predicted = spectra.spectra(own.peptides, own.precursors.charge.to_numpy(), _PLOTTED_FRAGMENTS)
        return [
            entry | _mirror(own.fragments.take(np.array([row])), predicted.take(np.array([row])))
            for row, entry in enumerate(shown.to_dict("records"))
        ]

    middle = max(len(entries) - _PLOTS, 0) // 2
    sections = {
        "The best": plots(entries.tail(_PLOTS)[::-1]),
        "Typical": plots(entries[middle : middle + _PLOTS]),
        "The worst": plots(entries.head(_PLOTS)),
    }
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    (out / "mirror_plots.html").write_text(
        environment.get_template("mirror_plots.html").render(sections=sections), "utf-8"
    )
    return {"figures": groups.drop(columns="group").iloc[0].to_dict(), "likely_false": len(likely_false)}


def _mirror(measured: Fragments, predicted: Fragments) -> dict[str, Any]:
    """Sticks with x from 0 to 1, and y from 1 for the measured base peak to -1 for the predicted one."""
    measured = measured.keep(measured.intensity > 0)
    both = np.concatenate([measured.mz, predicted.mz])
    lowest, highest = int(both.min() // 100 * 100), int(both.max() // 100 * 100 + 100)
    sticks: list[dict[str, Any]] = []
    for sign, ions in ((1, measured), (-1, predicted)):
        for mz, intensity, series, label in zip(ions.mz, ions.intensity, ions.series, ion_labels(ions)):
            x, y = (mz - lowest) / (highest - lowest), sign * intensity / ions.intensity[0]
            # The stronger ion comes first, and keeps its label.
            is_crowded = any(
                other["is_labelled"]
                and abs(other["y"] - y) < 0.12
                and abs(other["x"] - x) < 0.007 * len(label + other["label"])
                for other in sticks
            )
            side = "c" if FROM_C_TERMINUS[series] else "n"
            sticks.append(
                {"x": x, "y": y, "side": side, "label": label, "is_labelled": abs(y) > 0.1 and not is_crowded}
            )
    return {"lowest": lowest, "highest": highest, "sticks": sticks}

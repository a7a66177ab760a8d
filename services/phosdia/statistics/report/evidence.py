"""The chromatograms and spectra behind the top sites, from the runs' search results."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia.chemistry.fingerprints import precursor_fingerprints
from phosdia.chemistry.fragments import Fragments, ion_labels, unpack_kinds
from phosdia.chemistry.isomers import determines_site
from phosdia.chemistry.notation import parse_valid
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.stored import read_stored
from phosdia.quantification.rollup import Quantities
from phosdia.statistics.comparisons import Comparison

_SITES_A_CONTRAST, _MOST_SITES, _RUNS_A_CONDITION = 8, 40, 3


def top_site_evidence(
    comparisons: list[Comparison], precursors: Quantities, design: pd.DataFrame, results: Mapping[str, Path]
) -> dict[int, dict[str, Any]]:
    """By the site's row: its most intense precursor in some runs of the conditions between which it changed."""
    wanted: dict[int, tuple[str, list[str]]] = {}
    features = precursors.features
    for comparison in comparisons:
        top = comparison.tests[comparison.tests.Changed].head(
            min(_SITES_A_CONTRAST, _MOST_SITES - len(wanted))
        )
        for row, site, multiplicity in zip(top.index, top.Site, top.Multiplicity):
            own = np.flatnonzero((features.Site == site) & (features.Multiplicity == multiplicity))
            best = own[np.nansum(precursors.values[own], axis=1).argmax()]
            seen = design[np.isfinite(precursors.values[best]) & design.run.isin(list(results))]
            runs = [
                seen.run[seen.condition == name][:_RUNS_A_CONDITION]
                for name in (comparison.reference, comparison.condition)
            ]
            wanted.setdefault(row, (features["Precursor.Id"][best], pd.concat(runs).tolist()))
    peptides, names = parse_precursors([text for text, _ in wanted.values()])
    found = read_peaks({run: results[run] for _, runs in wanted.values() for run in runs}, names)
    evidence = {}
    for number, (row, (text, runs)) in enumerate(wanted.items()):
        if peaks := {
            run: found[run, int(names[number])] for run in runs if (run, int(names[number])) in found
        }:
            evidence[row] = {"precursor": text, **_describe(peaks, peptides.take(np.array([number])))}
    return evidence


def parse_precursors(ids: list[str]) -> tuple[Peptides, np.ndarray]:
    """The peptide and the fingerprint of each Precursor.Id."""
    texts = [text.rstrip("0123456789") for text in ids]
    peptides, charges = (
        parse_valid(texts),
        np.array([text[len(own) :] for text, own in zip(ids, texts)], np.uint8),
    )
    return peptides, precursor_fingerprints(peptides, charges)


def read_peaks(
    results: Mapping[str, Path], fingerprints: np.ndarray
) -> dict[tuple[str, int], dict[str, Any]]:
    """The best peak of each precursor in each run that has it."""
    found = {}
    for run, folder in results.items():
        table = read_stored(folder / "chromatograms.parquet", "chromatograms")
        for peak in (
            table.filter(pc.is_in(table["precursor"], pa.array(fingerprints))).sort_by("score").to_pylist()
        ):
            found[run, peak["precursor"]] = peak
    return found


def describe_peak(peak: dict[str, Any], peptide: Peptides) -> dict[str, Any]:
    mz, expected, areas = (np.array(peak[name], np.float32) for name in ("mz", "expected", "areas"))
    ions = Fragments(np.array([0, len(mz)]), mz, expected, *unpack_kinds(np.array(peak["kinds"])))
    return {
        "ions": ion_labels(ions).tolist(),
        "mz": mz,
        "expected": expected,
        "measured": areas / max(areas.max(), 1e-9),
        "telling": determines_site(peptide, ions).tolist(),
        "minutes": np.array(peak["times_s"]) / 60,
        "traces": np.reshape(peak["traces"], (-1, len(peak["times_s"]))),
    }


def _describe(peaks: dict[str, dict[str, Any]], peptide: Peptides) -> dict[str, Any]:
    described = {run: describe_peak(peak, peptide) for run, peak in peaks.items()}
    drawn = [{"run": run, **{k: own.pop(k) for k in ("minutes", "traces")}} for run, own in described.items()]
    strongest = max(peaks, key=lambda run: sum(peaks[run]["areas"]))
    return {"run": strongest, **described[strongest], "peaks": drawn}

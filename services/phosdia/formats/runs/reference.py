"""Runs through pyteomics: the reference for our scanners, and the fallback for XML that they do not know."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from phosdia.formats.files import open_bytes
from phosdia.formats.runs.scans import Scan, multiplexed


def reference_scans(path: Path, is_mzml: bool) -> Iterator[Scan]:
    from pyteomics import mzml, mzxml

    with open_bytes(path) as file:
        if is_mzml:
            scans = map(_from_mzml, mzml.MzML(file, use_index=False, cv=bundled_vocabulary()))
        else:
            scans = map(_from_mzxml, mzxml.MzXML(file, use_index=False))
        yield from (scan for scan in scans if scan.level in (1, 2))


def bundled_vocabulary() -> Any:
    """Left to itself, pyteomics downloads the PSI-MS vocabulary."""
    from psims.controlled_vocabulary import ControlledVocabulary
    from psims.controlled_vocabulary.vendor import _use_vendored_psims_obo

    with _use_vendored_psims_obo() as obo:
        return ControlledVocabulary.from_obo(obo, import_resolver=lambda url: None)


def seconds(time: Any) -> float:
    return float(time) * (1 if time.unit_info == "second" else 60)


def peaks_of(spectrum: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    return spectrum.get("m/z array", np.zeros(0)), spectrum.get("intensity array", np.zeros(0))


def _from_mzml(spectrum: dict[str, Any]) -> Scan:
    level, lower_mz, upper_mz = spectrum.get("ms level", 0), 0.0, 0.0
    if level == 2:
        precursors = spectrum["precursorList"]["precursor"]
        if len(precursors) > 1:
            raise multiplexed()
        window = precursors[0].get("isolationWindow", {})
        centre = window.get("isolation window target m/z", math.nan)
        lower_mz = centre - window.get("isolation window lower offset", math.nan)
        upper_mz = centre + window.get("isolation window upper offset", math.nan)
    rt_s = seconds(spectrum["scanList"]["scan"][0]["scan start time"])
    faims_v = float(spectrum.get("FAIMS compensation voltage", 0.0))
    return Scan(level, rt_s, *peaks_of(spectrum), lower_mz, upper_mz, faims_v, "profile spectrum" in spectrum)


def _from_mzxml(spectrum: dict[str, Any]) -> Scan:
    level, lower_mz, upper_mz = int(spectrum["msLevel"]), 0.0, 0.0
    if level == 2:
        precursor = spectrum["precursorMz"][0]
        half = float(precursor.get("windowWideness", math.nan)) / 2
        lower_mz, upper_mz = precursor["precursorMz"] - half, precursor["precursorMz"] + half
    is_profile = spectrum.get("centroided") is False
    return Scan(
        level, seconds(spectrum["retentionTime"]), *peaks_of(spectrum), lower_mz, upper_mz, 0.0, is_profile
    )

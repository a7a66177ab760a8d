"""DDA spectra from MGF or mzML."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.files import first_bytes, glance, read_text
from phosdia.formats.peak_lists import PeakLists
from phosdia.formats.runs.blocks import XmlRun
from phosdia.formats.runs.reader import run_name

_COLUMNS = ["title", "scan", "mz", "charge", "rt", "peptide"]
_SCAN = re.compile(r"scan[=: ]+(\d+)|\.(\d+)\.\d+\.\d*(?:\s|$)", re.IGNORECASE)

Spectrum = tuple[tuple[Any, ...], tuple[np.ndarray, np.ndarray]]


def dda_format(path: Path) -> str | None:
    text = glance(first_bytes(path))
    return "MGF" if "BEGIN IONS" in text else "mzML" if "<mzML" in text else None


def read_dda(path: Path) -> PeakLists:
    """The table has `file`, `title`, `scan` (or -1), `mz`, `charge` (or 0), `rt` in minutes and `peptide`."""
    from pyteomics.auxiliary import PyteomicsError

    kind = dda_format(path)
    if kind is None:
        raise InputError("UNSUPPORTED_RUN", f"{path} is neither MGF nor mzML. Convert it with msconvert.")
    spectra: list[Spectrum] = []
    try:
        for spectrum in (_mgf if kind == "MGF" else _mzml)(path):
            spectra.append(spectrum)
    except (PyteomicsError, KeyError, ValueError, TypeError, IndexError) as reason:
        message = f"{path}, spectrum {len(spectra) + 1}: it is cut or malformed ({reason!s:.150}). Convert it again."
        raise InputError("BAD_RUN", message) from None
    if not spectra:
        raise InputError("BAD_RUN", f"{path} holds no MS2 spectrum. Check that it is the right file.")
    table = pd.DataFrame([row for row, _ in spectra], columns=_COLUMNS).assign(file=run_name(path))
    return PeakLists.of(table, [peaks for _, peaks in spectra])


def _scan_number(text: str) -> int:
    found = _SCAN.search(text)
    return int(found[1] or found[2]) if found else -1


def _mgf(path: Path) -> Iterator[Spectrum]:
    from pyteomics import mgf

    for spectrum in mgf.MGF(io.StringIO(read_text(path), newline=None), read_charges=False):
        if spectrum is None:
            raise ValueError("END IONS is missing")
        given = spectrum["params"]
        title, scans = given.get("title", ""), str(given.get("scans", ""))
        scan = int(scans) if scans.isdecimal() else _scan_number(title)
        charge = int(given["charge"][0]) if len(given.get("charge", [])) == 1 else 0
        rt = float(given.get("rtinseconds", "nan")) / 60
        peaks = spectrum["m/z array"], spectrum["intensity array"]
        if len(peaks[0]) != len(peaks[1]):
            raise ValueError("a peak lacks its intensity")
        yield (title, scan, float(given["pepmass"][0]), charge, rt, given.get("seq", "")), peaks


def _mzml(path: Path) -> Iterator[Spectrum]:
    for scan in XmlRun(path, path).selected():
        row = (scan.name, _scan_number(scan.name), scan.precursor_mz, scan.charge, scan.rt_s / 60, "")
        yield row, (scan.mz, scan.intensity)

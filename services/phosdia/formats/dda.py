"""DDA spectra from MGF or mzML, through pyteomics."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.files import first_bytes, open_bytes, read_text, sniff_encoding
from phosdia.formats.peak_lists import PeakLists
from phosdia.formats.runs.reader import run_name
from phosdia.formats.runs.reference import bundled_vocabulary, peaks_of, seconds
from phosdia.formats.runs.scans import centroid

_COLUMNS = ["title", "scan", "mz", "charge", "rt", "peptide"]
_SCAN = re.compile(r"scan[=: ]+(\d+)|\.(\d+)\.\d+\.\d*(?:\s|$)", re.IGNORECASE)

Spectrum = tuple[tuple[Any, ...], tuple[np.ndarray, np.ndarray]]


def dda_format(path: Path) -> str | None:
    head = first_bytes(path)
    text = head.decode(sniff_encoding(head), "replace")
    return "MGF" if "BEGIN IONS" in text else "mzML" if "<mzML" in text and "<!DOCTYPE" not in text else None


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
    except (PyteomicsError, SyntaxError, KeyError, ValueError, TypeError, IndexError) as reason:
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
        yield (title, scan, float(given["pepmass"][0]), charge, rt, given.get("seq", "")), peaks_of(spectrum)


def _mzml(path: Path) -> Iterator[Spectrum]:
    from pyteomics import mzml

    with open_bytes(path) as file:
        for spectrum in mzml.MzML(file, use_index=False, cv=bundled_vocabulary()):
            if spectrum.get("ms level") == 2:
                precursor = spectrum["precursorList"]["precursor"][0]
                ion = precursor.get("selectedIonList", {}).get("selectedIon", [{}])[0]
                rt = seconds(spectrum["scanList"]["scan"][0]["scan start time"]) / 60
                row = (
                    spectrum["id"],
                    _scan_number(spectrum["id"]),
                    float(
                        ion.get("selected ion m/z")
                        or precursor["isolationWindow"]["isolation window target m/z"]
                    ),
                    int(ion.get("charge state", 0)),
                    rt,
                    "",
                )
                yield (
                    row,
                    centroid(*peaks_of(spectrum)) if "profile spectrum" in spectrum else peaks_of(spectrum),
                )

"""Write scans as plain, centroided mzML."""

import base64
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from phosdia import __version__
from phosdia.formats.runs.scans import Scan


def _term(accession: int, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"{unit}/>'


_SECONDS = ' unitCvRef="UO" unitAccession="UO:0000010" unitName="second"'
_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="Mass spectrometry ontology" URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>{_term(1000580, "MSn spectrum")}</fileContent></fileDescription>
<softwareList count="1"><software id="phosdia" version="{__version__}">
{_term(1000799, "custom unreleased software tool", "phosdia")}</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="simulated">
{_term(1000031, "instrument model")}</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="simulation"><processingMethod order="0" softwareRef="phosdia">
{_term(1000544, "Conversion to mzML")}</processingMethod></dataProcessing></dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="simulated">
"""


def write_mzml(scans: Sequence[Scan], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'{_HEAD}<spectrumList count="{len(scans)}" defaultDataProcessingRef="simulation">\n')
        file.writelines(_spectrum(index, scan) for index, scan in enumerate(scans))
        file.write("</spectrumList>\n</run>\n</mzML>\n")


def _spectrum(index: int, scan: Scan) -> str:
    parts = [
        f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{len(scan.mz)}">',
        _term(1000511, "ms level", scan.level),
        _term(1000128, "profile spectrum") if scan.is_profile else _term(1000127, "centroid spectrum"),
        _term(1001581, "FAIMS compensation voltage", scan.faims_v) if scan.faims_v else "",
        '<scanList count="1"><scan>',
        _term(1000016, "scan start time", f"{scan.rt_s:.4f}", _SECONDS),
        "</scan></scanList>",
        _precursor(scan) if scan.level > 1 else "",
        '<binaryDataArrayList count="2">',
        _array(scan.mz, _term(1000514, "m/z array")),
        _array(scan.intensity, _term(1000515, "intensity array")),
        "</binaryDataArrayList></spectrum>\n",
    ]
    return "".join(parts)


def _precursor(scan: Scan) -> str:
    half = (scan.upper_mz - scan.lower_mz) / 2
    return (
        '<precursorList count="1"><precursor><isolationWindow>'
        + _term(1000827, "isolation window target m/z", scan.lower_mz + half)
        + _term(1000828, "isolation window lower offset", half)
        + _term(1000829, "isolation window upper offset", half)
        + f"</isolationWindow><activation>{_term(1000422, 'beam-type collision-induced dissociation')}</activation>"
        + "</precursor></precursorList>"
    )


def _array(values: np.ndarray, kind: str) -> str:
    text = base64.b64encode(zlib.compress(values.astype("<f4").tobytes(), 1)).decode()
    described = _term(1000521, "32-bit float") + _term(1000574, "zlib compression") + kind
    return (
        f'<binaryDataArray encodedLength="{len(text)}">{described}<binary>{text}</binary></binaryDataArray>'
    )

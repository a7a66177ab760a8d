"""Damaged files give a sound result or our own error. conftest.py seeds the search."""

import base64
import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phosdia.cli.config import read_config
from phosdia.errors import InputError
from phosdia.formats.annotations import read_gene_sets, read_substrates
from phosdia.formats.dda import read_dda
from phosdia.formats.design import read_design
from phosdia.formats.fasta import read_fasta
from phosdia.formats.identifications import read_identifications
from phosdia.formats.libraries.msp import is_msp, read_msp
from phosdia.formats.libraries.mzspeclib import read_mzspeclib
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.quantities.reader import QuantityTable
from phosdia.formats.runs.arrays import Encoding, decode_array
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.scans import Scan, ScanError
from phosdia.formats.runs.writer import write_mzml
from phosdia.formats.site_list import read_site_list

PEAKS = '147.1128\t100.0\t"y1"\n314.1112\t50.0\t"y2"\n'
MSP = f"Name: ASK/2\nComment: Mods=1/1,S,Phospho Parent=193.0777 Protein=P1 iRT=3.5\nNum peaks: 2\n{PEAKS}\n"
SPTXT = (
    f"### x\nName: AS[167]K/2\nPrecursorMZ: 193.0777\nComment: Mods=0 Protein=1/P1\nNumPeaks: 2\n{PEAKS}\n"
)
MZSPECLIB = f"<mzSpecLib>\n<Spectrum=1>\nMS:1003059|n=2\nMS:1003270|p=AS[Phospho]K/2\n<Peaks>\n{PEAKS}"
PEPXML = (
    '<msms_pipeline_analysis><spectrum_query spectrum="a.1.1.2" assumed_charge="2" retention_time_sec="9">'
    '<search_hit hit_rank="1" peptide="ASK" protein="P1"><modification_info>'
    '<mod_aminoacid_mass position="2" mass="166.998"/></modification_info>'
    '<search_score name="expect" value="0.1"/></search_hit></spectrum_query></msms_pipeline_analysis>'
)
TRANSITIONS = "ModifiedPeptide,Charge,iRT,ProductMz,LibraryIntensity,Decoy\nAS(ph)K,2,3.5,147.1128,1,0\n"
MZXML = (
    '<mzXML><msRun><scan num="1" msLevel="2" peaksCount="1" retentionTime="PT1.5S" centroided="1">'
    '<precursorMz windowWideness="25">412.5</precursorMz><peaks precision="32">Q0gAAECgAAA=</peaks></scan></msRun>'
)
MGF = "BEGIN IONS\nTITLE=a.7.7.2\nPEPMASS=193.07\nCHARGE=2+\nRTINSECONDS=9\n147.11 100\nEND IONS\n"
ODD_PIECES = [
    *("", "0", "-1", "1e999", "nan", "9" * 30, "9" * 5000, "1.5", "\u0663", "é", "\0", "\udce9", "\ufeff"),
    *'\n\r\t ,;"/=<>()[]{}&*:#|!',
]
edits = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 3), st.sampled_from(ODD_PIECES) | st.integers(0, 9999)),
    min_size=1,
    max_size=3,
)


def damaged(text, edits):
    """Each edit replaces a few words or signs with an odd piece, or with one from elsewhere in the text."""
    pieces = re.findall(r"[\w.]+|\W", text)
    for at, count, new in edits:
        at %= len(pieces) + 1
        pieces[at : at + count] = [new if isinstance(new, str) else pieces[new % len(pieces)]]
    return "".join(pieces).encode(errors="surrogateescape")


def check_library(path):
    library = read_any_library(path)
    assert library.fragments.starts[-1] == len(library.fragments.mz)
    assert np.isfinite([*library.precursors.mz, *library.fragments.mz, *library.fragments.intensity]).all()


def check_entries(read):
    def check(path):
        found = read(path)
        assert len(found.peptides) == len(found.spectra)
        assert np.isfinite(
            [*found.peptides.mz(found.charges), *found.spectra.mz, *found.spectra.intensity]
        ).all()

    return check


def check_run(path):
    run = read_run(path)
    assert run.starts[-1] == len(run.mz) == len(run.intensity)
    assert np.isfinite([*run.mz, *run.intensity]).all()


def check_spectra(path):
    spectra = read_dda(path)
    assert spectra.starts[-1] == len(spectra.mz) == len(spectra.intensity)


def check_design(path):
    assert sorted(read_design(path, ["a", "b"]).run) == ["a", "b"]


def check_matrix(path):
    measured = QuantityTable(path).read()
    assert measured.matrix().shape == (len(measured.features), len(measured.runs))


def check_settings(path):
    assert read_config(path).IsInitialized()


def has_no_gaps(read, column):
    def check(path):
        assert read(path)[column].notna().all()

    return check


CASES = {
    "mzML": (check_run, None),
    "mzXML": (check_run, MZXML),
    "DDA mzML": (check_spectra, None),
    "MGF": (check_spectra, MGF),
    "MSP": (check_entries(read_msp), MSP * 2),
    "sptxt": (check_entries(read_msp), SPTXT * 2),
    "mzSpecLib": (check_entries(read_mzspeclib), MZSPECLIB),
    "pepXML": (check_library, PEPXML),
    "transitions": (check_library, TRANSITIONS),
    "design": (check_design, "run,condition,reference\na,x,\nb,y,x\n"),
    "matrix": (check_matrix, "site;a;b\nP1_S5;1,5;2\nP1_S6;3;4\n"),
    "report": (
        has_no_gaps(lambda path: QuantityTable(path).read().cells, "quantity"),
        "Run,ModifiedPeptide,FG.Quantity\na,AS(ph)K.2,5\n",
    ),
    "identifications": (
        has_no_gaps(read_identifications, "scan"),
        "scan peptide modifications\n7 ASK 2|ph\n",
    ),
    "sites": (has_no_gaps(read_site_list, "position"), "protein,site\nP1,S15\n,P2_T7\n"),
    "kinases": (has_no_gaps(read_substrates, "position"), "kinase,substrate,site\nCDK1,LMNA,S22;S392\n"),
    "GMT": (has_no_gaps(read_gene_sets, "gene"), "a\tb\tCDK1\tPLK1\n"),
    "FASTA": (has_no_gaps(lambda path: read_fasta([path]), "sequence"), ">sp|P1|A GN=A\nMAK*\n>b\nDE\n"),
    "YAML": (check_settings, "preset: phospho\nsearch: {fdr: 0.01, passes: 1}\nlibrary:\n  model: [a, b]\n"),
}


@pytest.mark.filterwarnings("ignore:Could not parse RTINSECONDS")
@pytest.mark.parametrize("examples", [30, pytest.param(300, marks=pytest.mark.integration)])
@pytest.mark.parametrize("kind", CASES)
def test_a_damaged_file_gives_a_sound_result_or_our_error(tmp_path, kind, examples):
    (check, text), path = CASES[kind], tmp_path / "file"
    if text is None:
        write_mzml([Scan(2, 1.0, np.arange(5.0), np.arange(5.0) % 3, 400, 425, -45, True)] * 2, path)
        text = re.sub(r'(?s)<cvList.*<run|( name| cvRef)="[^"]*"', "", path.read_text())
    path.write_text(text)
    check(path)

    @settings(max_examples=examples)
    @given(edits)
    def survives(edits):
        path.write_bytes(damaged(text, edits))
        with contextlib.suppress(InputError):
            check(path)

    survives()


@pytest.mark.parametrize("scheme", ["linear", "pic", "slof"])
@given(st.lists(st.integers(1, 2000), min_size=1, max_size=12), st.integers(0, 60), st.binary(max_size=9))
def test_numpress_is_decoded_whole_and_survives_damage(scheme, values, cut, tail):
    def decode(data):
        return decode_array(base64.b64encode(data), Encoding(np.dtype("<f8"), False, scheme), 0)

    pynumpress = pytest.importorskip("pynumpress")
    scale = [] if scheme == "pic" else [5000.0]
    data = bytes(getattr(pynumpress, f"encode_{scheme}")(np.array(values, float), *scale))
    assert decode(data) == pytest.approx(values, rel=1e-3)
    with contextlib.suppress(ScanError):
        assert len(decode(data[:cut] + tail)) <= 2 * (cut + len(tail))


@pytest.mark.parametrize(
    "text",
    [
        "Name: AK/2\n" * 90_000,
        "Name: " + "A/1" * 100_000 + "\n" + "x\n" * 100_000,
        "Name: AK/2\nComment: " + "a" * 500_000 + " Mods=" + "1" * 500_000 + "\nNum peaks: 1\n",
        "Name: " + "[" * 300_000 + "/2\nComment: Mods=1/0,A,x\nNum peaks: 0\n",
    ],
    ids=["names", "charges", "words", "brackets"],
)
def test_text_that_would_make_a_pattern_backtrack_for_hours(tmp_path, text):
    (path := tmp_path / "file").write_text(text)
    assert is_msp(path) == ("Num peaks" in text[: 1 << 20])
    with pytest.raises(InputError, match="entry 1"):
        read_msp(path)

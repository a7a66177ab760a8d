import contextlib
import gzip
import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from psims.controlled_vocabulary import ControlledVocabulary
from psims.controlled_vocabulary.vendor import _use_vendored_psims_obo
from pyteomics import mzml as mzml_reference
from pyteomics import mzxml as mzxml_reference
from support import rng, shared

from phosdia.errors import InputError
from phosdia.formats.runs import blocks
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.scans import Run, Scan, centroid
from phosdia.formats.runs.writer import write_mzml


@cache
def bundled_vocabulary():
    """Left to itself, pyteomics downloads the PSI-MS vocabulary."""
    with _use_vendored_psims_obo() as obo:
        return ControlledVocabulary.from_obo(obo, import_resolver=lambda url: None)


def reference_run(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        if "mzML" in path.name:
            scans = map(from_mzml, mzml_reference.MzML(file, use_index=False, cv=bundled_vocabulary()))
        else:
            scans = map(from_mzxml, mzxml_reference.MzXML(file, use_index=False))
        return Run.from_scans([scan for scan in scans if scan.level in (1, 2)])


def time_and_peaks(time, spectrum):
    peaks = (spectrum.get(name, np.zeros(0)) for name in ("m/z array", "intensity array"))
    return float(time) * (1 if time.unit_info == "second" else 60), *peaks


def from_mzml(spectrum):
    level, window = spectrum["ms level"], (0.0, 0.0)
    if level == 2:
        stated = spectrum["precursorList"]["precursor"][0].get("isolationWindow", {})
        centre, below, above = (
            stated.get(f"isolation window {part}", np.nan)
            for part in ("target m/z", "lower offset", "upper offset")
        )
        window = centre - below, centre + above
    time, faims_v = (
        spectrum["scanList"]["scan"][0]["scan start time"],
        spectrum.get("FAIMS compensation voltage", 0),
    )
    return Scan(level, *time_and_peaks(time, spectrum), *window, faims_v, "profile spectrum" in spectrum)


def from_mzxml(spectrum):
    level, window = int(spectrum["msLevel"]), (0.0, 0.0)
    if level == 2:
        [precursor] = spectrum["precursorMz"]
        half = float(precursor.get("windowWideness", np.nan)) / 2
        window = precursor["precursorMz"] - half, precursor["precursorMz"] + half
    is_profile = spectrum.get("centroided") is False
    return Scan(level, *time_and_peaks(spectrum["retentionTime"], spectrum), *window, 0.0, is_profile)


def assert_same_run(ours, theirs):
    for name in ("level", "starts", "mz", "intensity", "faims_v"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    for name in ("rt_s", "lower_mz", "upper_mz"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-4)


@pytest.fixture(scope="module")
def scans():
    random = rng()
    return [
        Scan(
            1 + (n % 3 > 0),
            n / 2,
            np.sort(random.uniform(200, 900, n)),
            random.uniform(1, 9, n),
            *window,
            -45.0,
        )
        for n in range(30)
        for window in [(400.0, 425.0) if n % 3 else (0.0, 0.0)]
    ]


@pytest.fixture(scope="module")
def mzml(scans, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "run.mzML"
    write_mzml(scans, path)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "dia/hela_orbitrap_staggered.mzML",
        "dia/three_species_ttof6600.mzXML",
        "formats/raw/small.mzML.gz",
        "formats/raw/small-numpressLS.mzML",
        "formats/raw/small-zlib-32.mzXML",
        "formats/raw/dia_qe_overlap_profile.mzML",
    ],
)
def test_real_files_match_pyteomics_peak_for_peak(name):
    if "numpress" in name:
        pytest.importorskip("pynumpress", reason="pyteomics needs pynumpress for this file")
    path = shared(f"data/{name}")
    ours = read_run(path, threads=2)
    assert len(ours.mz) > 1000
    assert_same_run(ours, reference_run(path))


def test_written_scans_come_back_from_both_readers_at_any_block_size(scans, mzml, monkeypatch):
    assert_same_run(reference_run(mzml), Run.from_scans(scans))
    for size in (97, 5000, 1 << 20):
        monkeypatch.setattr(blocks, "BLOCK_BYTES", size)
        assert_same_run(read_run(mzml, threads=2), Run.from_scans(scans))


def with_parameter_group(text):
    term = re.search(r"<cvParam[^>]*MS:1000521[^>]*>", text)[0]
    group = f'<referenceableParamGroupList><referenceableParamGroup id="g">{term}</referenceableParamGroup>'
    text = text.replace(term, '<referenceableParamGroupRef ref="g"/>')
    return text.replace("<softwareList", f"{group}</referenceableParamGroupList><softwareList").encode()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: (
            text.replace('"', "'")
            .replace("><", ">\r\n<")
            .replace("<binary>\r\n", "<binary>")
            .encode("utf-8-sig")
        ),
        lambda text: re.sub(
            r'(accession="[^"]*") (name="[^"]*") (value="[^"]*")', r"\3\n\2 \1", text
        ).encode(),
        lambda text: text.replace("utf-8", "utf-16").encode("utf-16"),
        lambda text: re.sub(r"<(/?)(?=[a-z])", r"<\1m:", text).replace("xmlns=", "xmlns:m=").encode(),
        with_parameter_group,
        lambda text: re.sub(
            r'value="([\d.]+)" unitCvRef="UO" unitAccession="UO:0000010" unitName="second"',
            lambda time: f'value="{float(time[1]) / 60}" unitAccession="UO:0000031" unitName="minute"',
            text,
        ).encode(),
    ],
)
def test_equivalent_xml_gives_the_same_run(mzml, tmp_path, rewrite):
    (tmp_path / "other").write_bytes(rewrite(mzml.read_text()))
    assert_same_run(read_run(tmp_path / "other"), read_run(mzml))


@pytest.mark.parametrize(
    ("damage", "code", "words"),
    [
        (lambda data: data[: len(data) // 2], "TRUNCATED_FILE", "is truncated"),
        (lambda data: data[: data.rindex(b"</spectrumList>")], "TRUNCATED_FILE", "is truncated"),
        (lambda data: gzip.compress(data)[:2000], "TRUNCATED_FILE", "gzip"),
        (lambda data: b"", "UNSUPPORTED_RUN", "is empty"),
        (lambda data: b"\xd0\xcf\x11\xe0\0", "UNSUPPORTED_RUN", "msconvert"),
        (lambda data: data.replace(b"<binary>eA", b"<binary>AA"), "BAD_RUN", "scan 'scan=1'"),
        (lambda data: data.replace(b'value="2.5000"', b'value="soon"'), "BAD_RUN", "scan 'scan=6'"),
        (lambda data: data.replace(b"<mzML", b'<!DOCTYPE a [<!ENTITY b "c">]><mzML'), "BAD_RUN", "DOCTYPE"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(mzml, tmp_path, damage, code, words):
    (tmp_path / "bad.mzML").write_bytes(damage(mzml.read_bytes()))
    with pytest.raises(InputError, match=rf"bad\.mzML.*{words}") as caught:
        read_run(tmp_path / "bad.mzML")
    assert caught.value.code == code


def test_a_multiplexed_acquisition_is_refused():
    with pytest.raises(InputError, match="MSX"):
        read_run(shared("data/formats/raw/dia_msx_multiplexed.mzML"))


@given(st.floats(0, 1), st.integers(0, 200), st.binary(max_size=4))
def test_any_damage_gives_a_sound_run_or_our_error(mzml, where, length, filler):
    data = mzml.read_bytes()
    at = int(where * len(data))
    (path := mzml.with_name("fuzzed.mzML")).write_bytes(data[:at] + filler + data[at + length :])
    with contextlib.suppress(InputError):
        run = read_run(path)
        assert run.starts[-1] == len(run.mz) == len(run.intensity)


def test_peaks_are_sorted_and_empty_ones_dropped():
    messy = Scan(1, 0.0, np.array([300.0, 100.0, 200.0, np.nan]), np.array([3.0, 1.0, 0.0, 4.0]))
    run = Run.from_scans([messy, Scan(1, 1.0, np.zeros(0), np.zeros(0)), messy])
    assert run.starts.tolist() == [0, 2, 2, 4]
    assert (run.mz.tolist(), run.intensity.tolist()) == ([100, 300] * 2, [1, 3] * 2)


def test_a_profile_peak_is_centroided_between_its_points():
    mz = 500 + np.arange(20) * 0.004
    assert centroid(mz, np.exp(-0.5 * ((mz - 500.0413) / 0.006) ** 2))[0] == pytest.approx(
        [500.0413], abs=1e-6
    )

import contextlib
import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rng, shared

from phosdia.errors import InputError
from phosdia.formats.runs import reader
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.reference import reference_scans
from phosdia.formats.runs.scans import Run, Scan, centroid
from phosdia.formats.runs.writer import write_mzml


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
    path = shared(f"data/{name}")
    ours = read_run(path, threads=2)
    assert len(ours.mz) > 1000
    assert_same_run(ours, Run.from_scans(list(reference_scans(path, "mzML" in name))))


def test_written_scans_come_back_from_both_readers_at_any_block_size(scans, mzml, monkeypatch):
    assert_same_run(Run.from_scans(list(reference_scans(mzml, True))), Run.from_scans(scans))
    for size in (97, 5000, 1 << 20):
        monkeypatch.setattr(reader, "BLOCK_BYTES", size)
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
        (lambda data: b"\x01\xa1F\0i\0n\0", "UNSUPPORTED_RUN", "msconvert"),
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


@pytest.mark.parametrize(
    ("name", "words"), [("diaPASEF.mzML", "ion mobility"), ("dia_msx_multiplexed.mzML", "MSX")]
)
def test_unsupported_acquisitions_are_refused(name, words):
    with pytest.raises(InputError, match=words):
        read_run(shared(f"data/formats/raw/{name}"))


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

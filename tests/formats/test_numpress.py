"""Our numpress decoder, against the format's definition, its reference library and a real file."""

import struct

import numpy as np
import pytest
from support import rng, shared

from phosdia.formats.runs.numpress import decode_numpress
from phosdia.formats.runs.reader import read_run

SCALE = struct.pack(">d", 10.0)


@pytest.mark.parametrize(
    ("scheme", "data", "values"),
    [
        ("pic", bytes.fromhex("8" + "671" + "0ffffffff" + "8"), [0, 0x17, 2**32 - 1, 0]),
        ("pic", bytes.fromhex("6710"), [0x17]),
        ("linear", SCALE, []),
        ("linear", SCALE + struct.pack("<I", 2**32 - 1), [429496729.5]),
        ("linear", SCALE + struct.pack("<2I", 100, 110) + bytes.fromhex("8ff730"), [10, 11, 12, 12.9, 14.1]),
        ("slof", SCALE + struct.pack("<2H", 0, 10), [0, np.e - 1]),
    ],
)
def test_streams_that_were_worked_out_from_the_definition(scheme, data, values):
    assert decode_numpress(data, scheme).tolist() == pytest.approx(values, rel=1e-12)


@pytest.mark.parametrize(
    ("scheme", "data"),
    [
        ("pic", bytes.fromhex("87")),
        ("pic", bytes.fromhex("00")),
        ("linear", SCALE[:7]),
        ("linear", SCALE + bytes(6)),
        ("linear", SCALE + bytes(8) + bytes.fromhex("5123 4123")),
        ("slof", SCALE + bytes(3)),
    ],
)
def test_a_stream_that_is_cut_short_is_refused(scheme, data):
    with pytest.raises(ValueError, match="cut short"):
        decode_numpress(data, scheme)


@pytest.mark.parametrize(("scheme", "scale"), [("linear", [100.0]), ("pic", []), ("slof", [3000.0])])
def test_values_of_every_size_decode_as_in_the_reference_library(scheme, scale):
    reference, random = pytest.importorskip("pynumpress"), rng()
    for count in range(2, 200):
        values = 10 ** random.uniform(-1, random.uniform(0, 9.3 if scheme == "pic" else 6.7), count)
        data = getattr(reference, f"encode_{scheme}")(values, *scale)
        expected = getattr(reference, f"decode_{scheme}")(data)
        np.testing.assert_allclose(decode_numpress(bytes(data), scheme), expected, rtol=1e-12)


def test_a_real_file_holds_the_ms2_peaks_of_its_uncompressed_twin():
    runs = [
        read_run(shared(f"data/formats/raw/{name}")) for name in ("small-numpressLS.mzML", "small.mzML.gz")
    ]
    is_ms2 = [np.repeat(run.level == 2, np.diff(run.starts)) for run in runs]
    assert is_ms2[0].sum() > 1000
    np.testing.assert_allclose(*(run.mz[own] for run, own in zip(runs, is_ms2)), rtol=1e-6)
    np.testing.assert_allclose(*(run.intensity[own] for run, own in zip(runs, is_ms2)), rtol=1e-3)

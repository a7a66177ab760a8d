"""Each stated limit refuses its file, and no XML entity is resolved."""

import base64
import bz2
import gzip
import io
import re
import tracemalloc
import zipfile
import zlib

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from phosdia.cli.config import read_config
from phosdia.errors import InputError
from phosdia.formats import limits
from phosdia.formats.dda import read_dda
from phosdia.formats.fasta import read_fasta
from phosdia.formats.libraries.reader import read_any_library
from phosdia.formats.peptide_list import read_peptide_list
from phosdia.formats.runs import blocks
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.scans import Scan
from phosdia.formats.runs.writer import write_mzml
from phosdia.formats.tables import workbook

ENTITY = '<!DOCTYPE a [<!ENTITY e "GGGK">]>'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.fixture
def mzml(path):
    write_mzml([Scan(2, 1.0, np.array([200.0]), np.array([5.0]), 400, 425)], path)
    return path.read_text()


def refusal(read, path, content):
    """The message; and however much the file would inflate to, little memory was taken."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=re.escape(str(path))) as caught:
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 200 << 20
    finally:
        tracemalloc.stop()
    return str(caught.value)


@pytest.mark.parametrize(
    ("read", "start"),
    [
        (lambda path: read_fasta([path]), b">a\n"),
        (read_peptide_list, b"peptide\n"),
        (read_any_library, b"Name: AK/2\nNum peaks: 1\n"),
        (read_any_library, b"SQLite format 3\0"),
        (read_run, b"<mzML>"),
    ],
)
def test_gzip_of_two_gigabytes_is_given_up_early(path, read, start):
    content = gzip.compress(start) + gzip.compress(b"A" * (1 << 20)) * 2048
    assert "inflates to over 200 times" in refusal(read, path, content)


def test_gzip_of_countless_rows_is_refused_before_one_is_kept(path):
    content = gzip.compress(b"peptide\n") + gzip.compress(b"AK\n" * (1 << 20)) * 100
    assert "inflates to over 200 times" in refusal(read_peptide_list, path, content)


def test_other_packing_is_named(path):
    assert "packed with bzip2" in refusal(read_peptide_list, path, bz2.compress(b"peptide\nAK"))


@pytest.mark.parametrize("read", [read_run, read_dda])
@pytest.mark.parametrize(
    ("size", "words"), [(limits.MAX_ARRAY_BYTES + 4, "over 64 MB"), (1 << 22, "peaks a byte")]
)
def test_peaks_that_inflate_too_far(path, mzml, read, size, words):
    text = base64.b64encode(zlib.compress(bytes(size))).decode()
    assert words in refusal(read, path, re.sub("<binary>[^<]*", f"<binary>{text}", mzml))


def test_a_scan_without_end(path, mzml, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_SCAN_BYTES", 1 << 20)
    assert "no scan ends within" in refusal(read_run, path, mzml.split("<binary>")[0] + "A" * (2 << 20))


@pytest.mark.parametrize(
    ("size", "uses", "words"), [(20_000, 1, "over 16 kB"), (10, 51, "over 50 parameter")]
)
def test_parameter_groups_cannot_multiply_a_file(path, mzml, size, uses, words):
    group = f'<referenceableParamGroup id="g">{" " * size}</referenceableParamGroup><softwareList'
    text = mzml.replace("<softwareList", group).replace(
        "<scan>", "<scan>" + '<referenceableParamGroupRef ref="g"/>' * uses
    )
    assert words in refusal(read_run, path, text)


def test_deep_xml_is_read_or_refused(path, mzml):
    nest = "<a>" * 100_000 + "</a>" * 100_000
    path.write_text(mzml.replace("<scan>", f"<scan>{nest}"))
    assert read_run(path).mz.tolist() == [200]
    assert "malformed" in refusal(
        read_any_library, path, f"<msms_pipeline_analysis>{nest}</msms_pipeline_analysis>"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("read", "root"),
    [
        (read_run, "mzML"),
        (read_run, "mzXML"),
        (read_dda, "mzML"),
        (read_any_library, "msms_pipeline_analysis"),
    ],
)
def test_a_doctype_is_refused_wherever_it_hides(path, read, root, encoding):
    text = f'<?xml version="1.0"?><!-- <{root} > -->\n{ENTITY}<{root} a="&e;"></{root}>'
    assert "entities are never resolved" in refusal(read, path, text.encode(encoding))


def book_with(change):
    book, file, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["peptide"], ["AAAK"]):
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            text = source.read(name).decode()
            target.writestr(name, change(text) if "AAAK" in text else text)
    return changed.getvalue()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: ENTITY + text.replace("AAAK", "&e;"), "entities are never resolved"),
        (lambda text: text + " " * (33 << 20), "inflates to over 200 times"),
        (lambda text: text[:-9], "no sound .xlsx"),
    ],
)
def test_a_workbook_is_checked_before_it_is_parsed(path, change, words):
    assert words in refusal(read_peptide_list, path, book_with(change))


@pytest.mark.parametrize("limit", ["MAX_WORKBOOK_CELLS", "MAX_WORKBOOK_BYTES"])
def test_a_workbook_too_large_should_be_text(path, monkeypatch, limit):
    monkeypatch.setattr(workbook, limit, 1)
    assert "Save the table as text" in refusal(read_peptide_list, path, book_with(str))


def test_parquet_of_countless_equal_rows(path):
    rows = pa.DictionaryArray.from_arrays(np.zeros(9_000_000, np.int8), ["AAAK"])
    pyarrow.parquet.write_table(pa.table({"peptide": rows}), path)
    assert "inflates" in refusal(read_peptide_list, path, path.read_bytes())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("library: " + "[" * 100, "nests deeper than 20"),
        ("a: &a [x, x]\nb: &b [*a, *a]\nlibrary: {model: [*b, *b]}", "line 2: an alias"),
        ("# " + "x" * 300_000, "over 256 kB"),
        ("preset: !!python/object/apply:builtins.len [[]]", "line 1: could not determine a constructor"),
    ],
    ids=["depth", "aliases", "size", "code"],
)
def test_settings_are_small_and_plain(path, text, words):
    assert words in refusal(read_config, path, text)


def test_an_endless_cell(path):
    assert "line 2: field larger" in refusal(read_peptide_list, path, "peptide\n" + "A" * 200_000)

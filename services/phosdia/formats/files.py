"""Opening a user's file: compression and text encodings are told by content, not by name."""

import codecs
import gzip
import io
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from phosdia.errors import InputError

log = logging.getLogger(__name__)

LEGACY_ENCODING = "cp1252"
COHORT_TABLES = (
    "report.parquet",
    "sites.parquet",
    "sites.tsv",
    "proteins.tsv",
    "proteins_top3.tsv",
    "library.parquet",
    "spectra.parquet",
)
_STATISTICS = (
    "site_tests",
    "sites_in_one_condition",
    "site_patterns",
    "clusters",
    "kinase_activities",
    "enrichment",
)
ANALYSIS_FILES = (
    "report.html",
    "msstats_ptm.csv",
    "perseus_sites.txt",
    "sites.tsv",
    *(f"statistics/{name}.tsv" for name in _STATISTICS),
)


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError("NOT_A_FILE", f"{path} is a folder. Name a file instead.")
    if not path.is_file():
        raise InputError("FILE_NOT_FOUND", f"{path} does not exist. Check the path.")


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedIOBase]:
    """The file's content, inflated if it is gzip."""
    require_file(path)
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as reason:
        message = f"{path} is a damaged or truncated gzip file ({reason}). Copy it again."
        raise InputError("TRUNCATED_FILE", message) from None
    except PermissionError:
        raise InputError("UNREADABLE_FILE", f"{path} may not be read. Check its permissions.") from None


def first_bytes(path: Path, count: int = 1 << 16) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def sniff_encoding(head: bytes) -> str:
    """By the byte-order mark or the pattern of zero bytes; else UTF-8 if it can be; else Windows-1252."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def warn_of_legacy_encoding(path: Path) -> None:
    log.warning(
        "%s is not UTF-8 and was read as Windows-1252. If accents look wrong, save it as UTF-8.", path
    )


def read_text(path: Path) -> str:
    with open_bytes(path) as file:
        content = file.read()
    encoding = sniff_encoding(content)
    if encoding == LEGACY_ENCODING:
        warn_of_legacy_encoding(path)
    return content.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a")

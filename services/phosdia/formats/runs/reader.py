"""Read a run in blocks, with the scanner that its content calls for."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from phosdia.errors import InputError
from phosdia.formats.files import first_bytes, open_bytes, require_file, sniff_encoding
from phosdia.formats.runs.mzml import MzmlScanner
from phosdia.formats.runs.mzxml import MzxmlScanner
from phosdia.formats.runs.reference import reference_scans
from phosdia.formats.runs.scans import Run, ScanError
from phosdia.parallel import thread_map

BLOCK_BYTES = 8 << 20
MAX_SCAN_BYTES = 1 << 29
_CONVERT = "Convert it to mzML with msconvert or ThermoRawFileParser."
_ROOT = re.compile(r"<(\w+:)?(?:indexed)?(mzML|mzXML)[\s>]")

Scanner = MzmlScanner | MzxmlScanner


def run_name(path: Path) -> str:
    """The file's name without folder and extension."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def read_run(path: Path, threads: int = 1) -> Run:
    """The MS1 and MS2 scans of an mzML or mzXML file, gzipped or not, centroided."""
    is_mzml, scanner = _scanner_for(path)
    if scanner is None:
        return _read_slowly(path, is_mzml)
    parts = [Run.from_scans([])]
    blocks = _blocks(path, scanner)
    while batch := list(islice(blocks, threads)):
        parts += thread_map(lambda block: _parse_block(path, scanner, block), batch, threads)
    return Run.concatenate(parts)


def isolation_range(path: Path) -> tuple[float, float] | None:
    """The lowest and highest m/z that the run isolates. None if that cannot be told; its search will say why."""
    try:
        is_mzml, scanner = _scanner_for(path)
        if scanner is None:
            run = _read_slowly(path, is_mzml)
            windows = set(zip(run.lower_mz[run.level == 2].tolist(), run.upper_mz[run.level == 2].tolist()))
        else:
            windows = {
                scanner.window(block, *span)
                for block in _blocks(path, scanner)
                for span in _spans(scanner, block)
            }
    except (InputError, ScanError):
        return None
    edges = [edge for window in windows for edge in window if not math.isnan(edge)]
    return (min(edges), max(edges)) if edges else None


def _scanner_for(path: Path) -> tuple[bool, Scanner | None]:
    """Whether the file is mzML, and a fast scanner if one can read it."""
    if path.is_dir():
        raise InputError("UNSUPPORTED_RUN", f"{path} is a folder, not an mzML or mzXML file. {_CONVERT}")
    require_file(path)
    head = first_bytes(path)
    encoding = sniff_encoding(head)
    text = head.decode(encoding, "replace")
    root = _ROOT.search(text)
    if root is None:
        what = "is empty" if not head else "is neither mzML nor mzXML"
        raise InputError("UNSUPPORTED_RUN", f"{path} {what}. {_CONVERT}")
    if "<!DOCTYPE" in text[: root.start()]:
        raise InputError("BAD_RUN", f"{path} has a DOCTYPE, which {root[2]} does not allow. {_CONVERT}")
    is_mzml = root[2] == "mzML"
    if root[1] or encoding.startswith(("utf-16", "utf-32")):
        return is_mzml, None
    return is_mzml, (MzmlScanner if is_mzml else MzxmlScanner)(first_bytes(path, 1 << 20).split(b"<scan")[0])


def _blocks(path: Path, scanner: Scanner) -> Iterator[bytes]:
    """Pieces of the file that each end on a scan's closing tag."""
    rest, size = b"", 0
    with open_bytes(path) as file:
        while piece := file.read(BLOCK_BYTES):
            size += len(piece)
            block = rest + piece
            last = block.rfind(scanner.closing)
            cut = last + len(scanner.closing) if last >= 0 else 0
            rest = block[cut:]
            if cut:
                yield block[:cut]
            if scanner.end_of_scans in rest:
                return
            if len(rest) > MAX_SCAN_BYTES:
                raise InputError(
                    "BAD_RUN", f"{path}: no scan ends within {MAX_SCAN_BYTES >> 20} MB. {_CONVERT}"
                )
    raise InputError(
        "TRUNCATED_FILE",
        f"{path} is truncated: it stops after {size:,} bytes, before its list of scans ends. "
        "Copy or convert it again.",
    )


def _spans(scanner: Scanner, block: bytes) -> Iterator[tuple[int, int]]:
    starts = [found.start() for found in scanner.opening.finditer(block)]
    return zip(starts, [*starts[1:], len(block)])


def _parse_block(path: Path, scanner: Scanner, block: bytes) -> Run:
    scans = []
    for start, stop in _spans(scanner, block):
        try:
            scans.append(scanner.parse(block, start, stop))
        except ScanError as error:
            name = (scanner.name_of(block[start : start + 1000]) or b"?").decode(errors="replace")
            raise InputError(error.code, f"{path}, scan {name!r}: {error}. {error.cure}") from None
    return Run.from_scans([scan for scan in scans if scan is not None])


def _read_slowly(path: Path, is_mzml: bool) -> Run:
    try:
        return Run.from_scans(list(reference_scans(path, is_mzml)))
    except ScanError as error:
        raise InputError(error.code, f"{path}: {error}. {error.cure}") from None
    except (SyntaxError, KeyError, ValueError) as reason:
        raise InputError("BAD_RUN", f"{path} is truncated or malformed ({reason}). {_CONVERT}") from None

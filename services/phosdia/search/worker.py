"""The process that searches one run. Its order comes as JSON, and its progress and end go back in JSON lines."""

import importlib
import json
import sys
from pathlib import Path
from typing import Any

from google.protobuf import json_format

from phosdia.formats.library import write_library
from phosdia.formats.runs.reader import read_run
from phosdia.formats.runs.scans import Run
from phosdia.formats.stored import write_stored
from phosdia.kernels import on_first_compile, start_compiler
from phosdia.runtime.memory import keep_freed_memory
from phosdia.runtime.notes import collect_notes
from phosdia.runtime.status import to_status
from phosdia.search.dreamdia.deep_scoring import NetworkUse
from phosdia.search.run_search import search_run


def _send(**message: Any) -> None:
    print(json.dumps(message), flush=True)


def _progress(stage: str, done: float) -> None:
    _send(stage=stage, done=done)


def _get_ready(path: str, threads: int) -> Run:
    """All that needs no library."""
    _progress("reading", 0.02)
    run = read_run(Path(path), threads)
    start_compiler()
    for name in ("xgboost", "scipy.optimize"):
        importlib.import_module(name)
    return run


def _search(
    run: Run, source: str, library: str, out: str, fdr: float, network: dict[str, Any], threads: int
) -> dict[str, Any]:
    with on_first_compile(lambda: _send(compiling=True)):
        result = search_run(run, Path(library), source, fdr, threads, _progress, NetworkUse(**network))
    write_stored(result.peaks, Path(out) / "peaks.parquet", "peaks")
    write_stored(result.decoy_calls, Path(out) / "decoy_calls.parquet", "decoy-calls")
    write_stored(result.winners, Path(out) / "winners.parquet", "winners")
    write_stored(result.chromatograms, Path(out) / "chromatograms.parquet", "chromatograms")
    if result.matrices is not None:
        write_stored(result.matrices, Path(out) / "matrices.parquet", "matrices")
    write_library(result.spectra, Path(out) / "spectra.arrow")
    return result.summary


def main() -> None:
    keep_freed_memory()
    try:
        with collect_notes() as notes:
            run = _get_ready(sys.argv[1], int(sys.argv[2]))
            if order := sys.stdin.read():
                _send(summary=_search(run, sys.argv[1], **json.loads(order)), notes=notes)
    except BrokenPipeError:
        pass  # The parent is gone.
    except Exception as error:
        _send(error=json_format.MessageToDict(to_status(error)))


if __name__ == "__main__":
    main()

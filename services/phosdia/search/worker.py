"""The process that searches one run. Its order comes as JSON, and its progress and end go back in JSON lines."""

import importlib
import json
import logging
import sys
import threading
from pathlib import Path
from typing import Any

from google.protobuf import json_format

from phosdia.formats.library import write_library
from phosdia.formats.stored import write_stored
from phosdia.kernels import on_first_compile
from phosdia.run_index.cache import open_index
from phosdia.run_index.layout import RunIndex
from phosdia.runtime.memory import keep_freed_memory
from phosdia.runtime.notes import collect_notes
from phosdia.runtime.status import to_status
from phosdia.search.dreamdia.deep_scoring import NetworkUse
from phosdia.search.run_search import search_run
from phosdia.search.schemas import DECOY_CALLS, PEAKS, WINNERS

log = logging.getLogger("phosdia.search.worker")

# Several threads report progress, and `print` writes a line and its end apart.
_SENDING = threading.Lock()


def _send(**message: Any) -> None:
    with _SENDING:
        print(json.dumps(message), flush=True)


def _progress(stage: str, done: float) -> None:
    _send(stage=stage, done=done)


def _get_ready(run: Path, indexes: Path, threads: int) -> RunIndex:
    """All that needs no library."""
    _progress("reading", 0.02)
    index = open_index(run, indexes, threads)
    for note in index.notes:
        log.warning("%s", note)
    # These would otherwise load later, while all threads wait for one.
    for name in ("xgboost", "scipy.optimize"):
        importlib.import_module(name)
    return index


def _search(
    run: RunIndex, source: str, library: str, out: str, fdr: float, network: dict[str, Any], threads: int
) -> dict[str, Any]:
    with on_first_compile(lambda: _send(compiling=True)):
        result = search_run(run, Path(library), source, fdr, threads, _progress, NetworkUse(**network))
    PEAKS.write(result.peaks, Path(out) / "peaks.parquet")
    DECOY_CALLS.write(result.decoy_calls, Path(out) / "decoy_calls.parquet")
    WINNERS.write(result.winners, Path(out) / "winners.parquet")
    write_stored(result.chromatograms, Path(out) / "chromatograms.parquet", "chromatograms")
    if result.matrices is not None:
        write_stored(result.matrices, Path(out) / "matrices.parquet", "matrices")
    write_library(result.spectra, Path(out) / "spectra.arrow")
    return result.summary


def _carry_out(run: RunIndex, source: str, order: dict[str, Any]) -> dict[str, Any]:
    if not order.get("screen_only"):
        return _search(run, source, **order)
    from phosdia.search.screen.survivors import screen_run

    with on_first_compile(lambda: _send(compiling=True)):
        return screen_run(run, Path(order["library"]), Path(order["out"]), order["threads"], _progress)


def main() -> None:
    keep_freed_memory()
    try:
        with collect_notes() as notes:
            run, indexes, threads = sys.argv[1:]
            index = _get_ready(Path(run), Path(indexes), int(threads))
            if order := sys.stdin.read():
                _send(summary=_carry_out(index, run, json.loads(order)), notes=notes)
    except BrokenPipeError:
        pass  # The parent is gone.
    except Exception as error:
        _send(error=json_format.MessageToDict(to_status(error)))


if __name__ == "__main__":
    main()

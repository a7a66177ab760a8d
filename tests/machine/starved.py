"""Does sound work under a real limit on its addresses, and prints how each failure would be reported."""

import json
import resource
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa

from phosdia.formats.stored import read_stored, write_stored
from phosdia.runtime.status import to_status
from phosdia_client import ServiceError

ROWS, ROOM_BYTES = 10_000_000, 20 << 20


def light_cases(folder):
    table = pa.table({"a": np.zeros(ROWS)})
    write_stored(table, folder / "library.arrow", "library")
    write_stored(table, folder / "peaks.parquet", "peaks")
    threading.stack_size(4 * ROOM_BYTES)
    return {
        "numpy": lambda: np.ones(ROWS),
        "mapped library": lambda: read_stored(folder / "library.arrow", "library"),
        "stored parquet": lambda: read_stored(folder / "peaks.parquet", "peaks"),
        "thread": lambda: threading.Thread(target=int).start(),
        "import": lambda: __import__("llvmlite.binding"),
    }


def heavy_cases(folder):
    import torch
    import xgboost

    features = np.ones((ROWS // 10, 40), np.float32)
    xgboost.DMatrix(features[:10], nthread=1)
    return {"torch": lambda: torch.ones(10 * ROWS), "xgboost": lambda: xgboost.DMatrix(features, nthread=1)}


def main(kind, folder):
    for name, work in {"light": light_cases, "heavy": heavy_cases}[kind](Path(folder)).items():
        limit = psutil.Process().memory_info().vms + ROOM_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
        try:
            work()
            print(json.dumps([name, "no error", ""]), flush=True)
        except Exception as error:
            reported = ServiceError.from_status(to_status(error))
            print(json.dumps([name, reported.code, str(reported)]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

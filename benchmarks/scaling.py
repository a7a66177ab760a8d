"""How the cost grows with the number of runs."""

import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from harness import WORK, run_parts, show
from search import whole_cohort

from phosdia.formats.stored import read_stored, write_stored
from phosdia.runtime.uris import to_path


def replicate(source: Path, folder: Path, rng: np.random.Generator) -> None:
    """A searched run again, with other times, areas and loading."""
    folder.mkdir(parents=True)
    for name in ("winners.parquet", "decoy_calls.parquet", "spectra.arrow"):
        (folder / name).hardlink_to(source / name)
    peaks = read_stored(source / "peaks.parquet", "peaks").combine_chunks()
    peak, areas = peaks["peak"].to_numpy(), pc.list_flatten(peaks["areas"]).to_numpy()
    rt_s = peaks["rt_s"].to_numpy() * rng.normal(1, 0.01) + rng.normal(0, 0.3, peak.max() + 1)[peak]
    areas = (areas * rng.lognormal(rng.normal(0, 0.2), 0.1, len(areas))).astype(np.float32)
    changed = {"rt_s": rt_s, "areas": pa.LargeListArray.from_arrays(peaks["areas"].chunk(0).offsets, areas)}
    write_stored(
        pa.table(dict(zip(peaks.column_names, peaks.columns)) | changed), folder / "peaks.parquet", "peaks"
    )


def many_runs() -> None:
    if not (WORK / "cohort" / "job.json").exists():
        whole_cohort()
    sources = [
        to_path(fate["result_uri"]) for fate in json.loads((WORK / "cohort" / "job.json").read_text())["runs"]
    ]
    shutil.rmtree(WORK / "many", ignore_errors=True)
    for number in range(1000):
        replicate(
            sources[number % len(sources)], WORK / "many" / f"run{number}", np.random.default_rng(number)
        )
    for count in (100, 1000):
        subprocess.check_call(
            [sys.executable, "-c", f"import scaling; scaling.combine({count})"], cwd=Path(__file__).parent
        )
    shutil.rmtree(WORK / "many")


def combine(count: int) -> None:
    """In a process of its own, for the sake of the peak memory."""
    from phosdia.formats.fasta import read_fasta
    from phosdia.quantification.site_matrix import Cutoff
    from phosdia.search.cohort.calls import SearchedRun
    from phosdia.search.cohort.combining import Rules, combine_runs

    [library], out = (
        (WORK / "cohort" / "store").glob("library/assembled/*/library.arrow"),
        WORK / "many" / f"out{count}",
    )
    runs = {f"run{number}": SearchedRun(WORK / "many" / f"run{number}") for number in range(count)}
    out.mkdir()
    started = time.monotonic()
    combine_runs(runs, library, read_fasta([]), Rules(0.01, "retention_time", True, Cutoff(0.75)), out)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    show(f"The cohort step on {count} runs", {"wall_s": time.monotonic() - started, "peak_gb": peak_gb})


if __name__ == "__main__":
    run_parts(__doc__, {"many-runs": many_runs})

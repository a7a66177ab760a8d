"""Run the real command as a user would, and measure it."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
WORK = ROOT / "build" / "benchmarks"


@dataclass(frozen=True)
class Cost:
    wall_s: float
    peak_gb: float


def bench_script(name: str, *arguments: object) -> str:
    return subprocess.check_output([sys.executable, SHARED / "bench" / name, *map(str, arguments)], text=True)


def yardstick_s() -> float:
    return float(bench_script("yardstick.py"))


def simulated_cohort(name: str, runs: int, seed: int = 1, **settings: Any) -> Path:
    folder = WORK / "cohorts" / name
    if not (folder / "design.tsv").exists():
        bench_script(
            "simulate.py", folder, "--runs", runs, "--seed", seed, "--settings", json.dumps(settings)
        )
    return folder


def phosdia(*arguments: object) -> Cost:
    return measured(sys.executable, "-m", "phosdia", *arguments)


def measured(*words: object) -> Cost:
    """The wall time, and the highest sum of the resident memory of all its processes."""
    started, peak, command = time.monotonic(), 0, [str(word) for word in words]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
        except psutil.Error:
            continue
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return Cost(time.monotonic() - started, peak / 1e9)


def run_parts(description: str | None, parts: dict[str, Callable[[], None]]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    for part in parser.parse_args().parts or parts:
        parts[part]()


def show(title: str, figures: dict[str, Any]) -> None:
    print(f"\n{title}")
    for name, value in figures.items():
        print(
            f"  {name:<48}{value:.4g}"
            if isinstance(value, float) and value < 1000
            else f"  {name:<48}{value}"
        )
    sys.stdout.flush()

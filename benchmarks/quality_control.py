"""What quality control finds in random triplicates of the nocodazole data: as they are, and with a fault planted."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
from harness import SHARED

from phosdia.formats.design import plain_design
from phosdia.quantification.normalisation import loading_offsets
from phosdia.statistics.report.replicates import agreement

TRIALS = 50
DESIGN = plain_design(list("012345"), list("aaabbb"))


def cases(logs: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Six runs for each case. A fault is planted in run 0, and a swap also concerns run 3."""
    a, b = random.permutation([random.permutation(10), 10 + random.permutation(10)])
    clean, alike = logs[:, [*a[:3], *b[:3]]], logs[:, a[:6]]
    is_regulated = (np.arange(len(logs)) % 20 == 0)[:, None]
    noise = random.normal(size=(len(logs), 1)) * [1, 0, 0, 0, 0, 0]
    return {
        "clean": clean,
        "one condition, split in two": alike,
        "mislabelled": logs[:, [b[3], *a[1:3], *b[:3]]],
        "swapped": clean[:, [3, 1, 2, 0, 4, 5]],
        "mislabelled, 5% of rows regulated": alike + is_regulated * [2, 0, 0, 2, 2, 2],
        "noise of 0.5": clean + 0.5 * noise,
        "noise of 1": clean + noise,
    }


def main() -> None:
    table = pd.read_csv(SHARED / "data/quant/naguider_u2os_nocodazole_dia.csv.gz")
    logs = np.log2(table.filter(like="Phos_").replace(0, np.nan).to_numpy(float))
    logs -= [curve.y[0] for curve in loading_offsets(logs, "median")]
    random, outcomes = np.random.default_rng(1), dict[str, Counter[str]]()
    for _ in range(TRIALS):
        for name, own in cases(logs, random).items():
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                findings = agreement(2**own, DESIGN).findings
            outcome = ", ".join(f"run {run} {finding.split()[0]}" for run, finding in findings)
            outcomes.setdefault(name, Counter())[outcome or "nothing"] += 1
    for name, counts in outcomes.items():
        print(f"{name}: {'; '.join(f'{count} times {outcome}' for outcome, count in counts.most_common())}")


if __name__ == "__main__":
    main()

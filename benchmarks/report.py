"""The size of the report on a large cohort, and what it takes to write."""

import numpy as np
import pandas as pd
from harness import WORK, phosdia, run_parts, show

RUNS, SITES, CONDITIONS = 500, 20_000, 50


def size() -> None:
    """Random quantities whose CV differs by site, around 20%. In each condition, a tenth of the sites have moved."""
    random, folder = np.random.default_rng(1), WORK / "report"
    folder.mkdir(parents=True, exist_ok=True)
    condition = np.arange(RUNS) % CONDITIONS
    changes = random.normal(0, 1, (SITES, CONDITIONS)) * (random.random((SITES, CONDITIONS)) < 0.1)
    noise = random.normal(0, 0.29, (SITES, RUNS)) * random.lognormal(0, 0.4, (SITES, 1))
    logs = random.normal(20, 2, (SITES, 1)) + changes[:, condition] + noise
    runs = [
        f"20240501_Exploris_Evo1_HeLa_drug{own}_plate{run // 96}_{run}_DIA"
        for run, own in enumerate(condition)
    ]
    table = pd.DataFrame(2 ** logs.astype(np.float32), columns=runs)
    table.insert(0, "Site", [f"P{number // 4:05}_S{number % 997 + 1}" for number in range(SITES)])
    table.to_parquet(folder / "sites.parquet")
    design = pd.DataFrame({"run": runs, "condition": [f"drug{own}" for own in condition]})
    design.to_csv(folder / "design.csv", index=False)
    cost = phosdia(
        "stats", folder / "sites.parquet", "--design", folder / "design.csv", "--out", folder / "out"
    )
    megabytes = (folder / "out" / "report.html").stat().st_size / 1e6
    show(
        f"{RUNS} runs of {CONDITIONS} conditions, {SITES:,} sites",
        {"report.html, MB": megabytes, **vars(cost)},
    )


if __name__ == "__main__":
    run_parts(__doc__, {"size": size})

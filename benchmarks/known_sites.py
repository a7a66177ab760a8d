"""Localisation in real DIA runs, whose ordinary peptides are posed as methylated ones with a known site."""

import json

from harness import SHARED, WORK, bench_script, phosdia, run_parts, show

DIA = SHARED / "data" / "dia"
SITE_MODIFICATION = "Methyl@GSDNV"


def masked(title: str, run: str, seed: int = 1) -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    peptides, out = WORK / f"masked_{seed}.tsv", WORK / f"masked_{seed}_{run.partition('.')[0]}"
    bench_script("masked.py", "write", peptides, "--seed", seed)
    flags = ("--preset", "proteome", "--peptides", peptides, "--site-modification", SITE_MODIFICATION)
    phosdia("run", DIA / run, *flags, "--out", out)
    figures = bench_script("masked.py", "score", out / "report.parquet", "--seed", seed)
    show(f"Known sites in {title}, seed {seed}", json.loads(figures))


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "hela": lambda: masked("the HeLa run", "hela_orbitrap_staggered.mzML"),
            "three-species": lambda: masked("the three-species run", "three_species_ttof6600.mzXML"),
            "other-seed": lambda: masked("the three-species run", "three_species_ttof6600.mzXML", seed=2),
        },
    )

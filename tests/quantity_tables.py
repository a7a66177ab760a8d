"""Small tables in other tools' layouts, and what phosdia makes of them."""

import pandas as pd

from phosdia.formats.design import plain_design
from phosdia.formats.fasta import read_fasta
from phosdia.quantification.site_matrix import Cutoff
from phosdia.statistics.sources import Source, read_proteins, read_sites


def source_of(folder, text, runs=(), normalisation="none"):
    """`text` has cells between bars. Each of `runs` is a condition of its own."""
    lines = ["\t".join(cell.strip() for cell in line.split(" | ")) for line in text.strip().splitlines()]
    (folder / "table.tsv").write_text("\n".join(lines) + "\n")
    return Source(folder / "table.tsv", plain_design(runs, runs), "detect", normalisation)


def by_run(names, quantities):
    """Each name's quantities, without the missing ones."""
    rows = pd.DataFrame(quantities.values, names, quantities.runs).round()
    assert rows.index.is_unique
    return {name: row.dropna().to_dict() for name, row in rows.iterrows()}


def sites_in(folder, text, runs=(), normalisation="none", scope="run"):
    """A site on peptides with two phosphates is named like `P1_S5 x2`."""
    source = source_of(folder, text, runs, normalisation)
    sites = read_sites(source, Cutoff(0.75, scope=scope), read_fasta([])).sites
    count = sites.features.Multiplicity
    return by_run(sites.features.Site + (" x" + count.astype(str)).where(count > 1, ""), sites)


def proteins_in(folder, text, runs=()):
    proteins, _ = read_proteins(source_of(folder, text, runs))
    return by_run(proteins.features["Protein.Group"], proteins)

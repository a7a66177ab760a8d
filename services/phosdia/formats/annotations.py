"""What is known of sites and genes: tables of kinases and their substrates, and gene sets."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.files import UNREADABLE, read_text, unreadable
from phosdia.formats.site_list import split_sites
from phosdia.formats.tables import Column, read_table

_optional = partial(Column, required=False)
# PhosphoSitePlus, OmniPath and SIGNOR, then plainer names.
_COLUMNS = (
    Column("kinase", ("GENE", "enzyme_genesymbol", "ENTITYA", "kinase", "source", "enzyme")),
    _optional("kinase name", ("KINASE", "kinase gene")),
    Column(
        "site", ("SUB_MOD_RSD", "residue_offset", "residue_number", "position", "site", "RESIDUE", "target")
    ),
    _optional("residue", ("residue_type", "residue_letter", "amino acid")),
    _optional("protein", ("SUB_ACC_ID", "IDB", "substrate_acc", "accession", "protein", "substrate")),
    _optional(
        "gene",
        ("SUB_GENE", "substrate_genesymbol", "ENTITYB", "target_protein", "substrate gene", "substrate"),
    ),
    _optional("window", ("SITE_+/-7_AA", "sequence", "sequence window")),
    _optional("mechanism", ("modification", "MECHANISM")),
    _optional("sign", ("mor",), True),
    _optional("organism", ("SUB_ORGANISM",)),
)


def read_substrates(path: Path) -> pd.DataFrame:
    """`kinase`, `protein`, `gene`, `position`, `residue` and `window`. Only phosphorylations of a stated site."""
    table = read_table(path, _COLUMNS)
    is_wanted = table.strings("mechanism").str.lower().isin(["", "phosphorylation"]) & ~(
        table.numbers("sign") < 0
    )
    table = table.take(np.flatnonzero(is_wanted & (table.strings("site") != "")))
    if not len(table):
        raise InputError(
            "BAD_TABLE", f"{path} lists no phosphorylated site. Check that it is the right file."
        )
    kinase, name, gene = (table.strings(column) for column in ("kinase", "kinase name", "gene"))
    # In a plain table, `gene` beside `kinase` is the substrate's.
    if "kinase name" in table and not ("gene" in table or "organism" in table):
        kinase, gene = name, kinase.where(kinase != name, "")
    rows = pd.DataFrame({"kinase": kinase.where(kinase != "", name).str.upper(), "gene": gene})
    rows = rows.assign(
        protein=table.strings("protein"),
        residue=table.strings("residue"),
        window=table.strings("window").str.upper(),
        text=table.strings("site").str.split(";"),
    ).explode("text")
    sites = split_sites(rows.text.astype("str").str.strip())
    for row in sites.index[sites.position.isna()][:1]:
        raise table.error(row, f"{table.texts('site')[row]!r} is not a site. Write it like 15 or S15.")
    rows["gene"] = rows.gene.where(rows.gene != "", sites.protein)
    for row in rows.index[
        (rows.kinase == "") | ((rows.gene == "") & (rows.protein == "") & (rows.window == ""))
    ][:1]:
        raise table.error(
            row, "it lacks its kinase or its substrate. Fill in the columns kinase and substrate."
        )
    residue = sites.residue.where(sites.residue != "", rows.residue.str.upper())
    return rows.drop(columns="text").assign(position=sites.position, residue=residue).reset_index(drop=True)


def read_gene_sets(path: Path) -> pd.DataFrame:
    """`term` and `gene`, from GMT: on each line a name, a description and the genes."""
    lines = read_text(path).replace("\xa0", " ").replace("\0", "").split("\n")
    separator = next((mark for mark in "\t;," if any(line.count(mark) > 1 for line in lines)), "\t")
    pairs: list[tuple[str, str]] = []
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), [])
        except csv.Error:
            cells = line.split(separator)  # GMT itself knows no quoting
        if len(cells) > 2 and not line.startswith("#"):
            if UNREADABLE in "".join([cells[0], *cells[2:]]):
                raise unreadable(path, f"line {number}", line)
            pairs += [(cells[0].strip(), gene) for gene in map(str.strip, cells[2:]) if gene]
    if not pairs:
        cure = "Each line of GMT has a name, a description and the genes, separated by tabs."
        raise InputError("BAD_TABLE", f"{path} holds no gene set. {cure}")
    return pd.DataFrame(pairs, columns=["term", "gene"], dtype="str")

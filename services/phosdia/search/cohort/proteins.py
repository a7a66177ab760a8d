"""Protein groups by parsimony, and their picked FDR (Savitski 2015)."""

import heapq
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from phosdia.fdr import best_of_each
from phosdia.search.cohort.scores import CohortScores


def protein_groups(
    backbones: pd.DataFrame, scores: CohortScores, proteins: pd.DataFrame, fdr: float
) -> pd.DataFrame:
    """The report's protein columns, from each backbone's `proteins`, `genes` and `family`.

    Groups are formed from the pairs that pass, whether the target won or the decoy, so that both fare alike.
    """
    accepted = backbones[scores.winner_q() <= fdr].drop_duplicates(["proteins", "family"])
    leaders = parsimony(accepted.proteins.value_counts().to_dict())
    listed = backbones[["proteins", "genes"]].drop_duplicates("proteins")
    gene_of = dict(zip(proteins.accession.tolist(), proteins.gene.tolist())) | _stated_genes(listed)
    names, genes = [], []
    for text, own_genes in zip(listed.proteins.tolist(), listed.genes.tolist()):
        name = min(
            (leaders[protein] for protein in text.split(";") if protein in leaders), default=(0, text)
        )[1]
        known = ";".join(dict.fromkeys(filter(None, map(gene_of.get, name.split(";")))))
        names.append(name)
        genes.append(known or own_genes * (name == text))
    table = pd.DataFrame(
        {"Protein.Group": names, "Protein.Ids": listed.proteins.tolist(), "Genes": genes}, dtype="str"
    )
    table["Genes"] = table.groupby("Protein.Group").Genes.transform("max")
    table = table.take(pd.Index(listed.proteins).get_indexer(backbones.proteins)).reset_index(drop=True)
    group, distinct = pd.factorize(table["Protein.Group"])
    best = (values[best_of_each(group, values)] for values in (scores.targets, scores.decoys))
    q = CohortScores(np.arange(len(distinct)), *best).target_q()[group]
    return table.assign(**{"PG.Q.Value": np.where(table["Protein.Group"] == "", np.nan, q)})


def parsimony(peptides: Mapping[str, int]) -> dict[str, tuple[int, str]]:
    """The few proteins that explain the peptides, each with the rank and the name of its group.

    `peptides` counts them by their list of proteins, such as `P1;P2`. The protein that explains most of what is
    left goes first. Proteins with the very same peptides are one group.
    """
    lists: dict[str, set[str]] = defaultdict(set)
    for text in peptides:
        for protein in filter(None, text.split(";")):
            lists[protein].add(text)
    alike: dict[frozenset[str], list[str]] = defaultdict(list)
    for protein in sorted(lists):
        alike[frozenset(lists[protein])].append(protein)
    queue = [(-sum(peptides[text] for text in own), members, own) for own, members in alike.items()]
    heapq.heapify(queue)
    explained: set[str] = set()
    leaders: dict[str, tuple[int, str]] = {}
    while queue:
        stale, members, own = heapq.heappop(queue)
        count = sum(peptides[text] for text in own - explained)
        if count == -stale:
            leaders |= dict.fromkeys(members, (len(leaders), ";".join(members)))
            explained |= own
        elif count:
            heapq.heappush(queue, (-count, members, own))
    return leaders


def _stated_genes(listed: pd.DataFrame) -> dict[str, str]:
    """From the entries that list as many genes as proteins."""
    lists = (
        (a.split(";"), b.split(";")) for a, b in zip(listed.proteins.tolist(), listed.genes.tolist()) if b
    )
    return {
        protein: gene for own, genes in lists if len(own) == len(genes) for protein, gene in zip(own, genes)
    }

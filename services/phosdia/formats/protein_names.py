"""What FASTA headers and other tools call a protein, and the way back from such a name to its entry."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from phosdia.formats.contaminants import is_contaminant, leading_prefix

_DECOY = re.compile(r"(?i)(?:[a-z]{2}\|)?(?:rev|reversed?|decoy|xxx|random|shuffled)_|\S*_REVERSED\b")
# In order of preference. WormBase has the symbol in `locus=`, and its own number in `gene=`.
_GENES = [
    re.compile(pattern)
    for pattern in (
        r"(?:\bGN=|\\GName=|\bgene_symbol:|\bGene_Symbol=)(\S+)",  # UniProt, PEFF, Ensembl, IPI
        r"^ENS\w+(?:\.\d+)?(?:\|[^|]*){5}\|([^|\s]+)\|\d+",  # GENCODE
        r"\| ?Symbols: *(?!no symbol)([^\s,|]+)",  # TAIR and Araport
        r"^\S+ (\S+) (?:[SC]GDID:|\[organism=)",  # SGD, CGD, NCBI Datasets
        r"\bwormpep=.*?\blocus=(\S+)",
        r"^FBpp.*?\bname=(\S+?)-P[A-Z]+;",  # FlyBase
        r"\bgene=([^\s\]]+)",  # NCBI's coding sequences, VEuPathDB, WormBase
    )
]
# A number after the dot is a version in these, and an isoform in others, such as TAIR's AT1G01010.2.
_VERSIONED = re.compile(r"((?:ENS[A-Z]*|[A-Z]P_|[A-Z]{3}|[OPQ]\d[A-Z\d]{3})\d+)\.\d+")
_ENTRY_NAME = re.compile(r"(?:sp|tr)\|([^|]+)\|([^|;]+)")
_NEIGHBOURS = re.compile(r"\(pre=[^,()]*,post=[^,()]*\)")
_SYMBOL_AND_DESCRIPTION = re.compile(r"([A-Za-z][\w.-]{1,14})\|[^|]* ")


def is_decoy_name(name: str) -> bool:
    return bool(_DECOY.match(name))


def are_all_decoys(names: str) -> bool:
    """For names between semicolons."""
    return all(map(is_decoy_name, names.split(";")))


def are_proteotypic(proteins: pd.Series) -> pd.Series:
    """Whether each peptide's list of proteins, between semicolons, has exactly one."""
    return (proteins != "") & ~proteins.str.contains(";", regex=False)


def accession_in(header: str) -> str:
    """The first word. Of `sp|P04637|P53_HUMAN` and `gi|120407068|ref|NP_000537.3|`, the database's accession.

    A contaminant's prefix stays, so `contam_sp|P00761|TRYP_PIG` gives `contam_P00761`.
    """
    if prefix := leading_prefix(header):
        accession = accession_in(header.removeprefix(prefix))
        return accession if is_contaminant(accession) else prefix + accession
    fields = (header.split() or [""])[0].split("|")
    if fields[0] in ("gi", "gnl") and len(fields) > 2:
        # NCBI's own number, or the name of a private database, comes first.
        rest = fields[3 if fields[0] == "gi" else 2 :]
        fields = [fields[0], *rest] if any(rest) else fields
    is_database = re.fullmatch(r"(?:[A-Za-z]+_+)?[a-z]+", fields[0])
    return next(filter(None, fields[1 if is_database else 0 :]), fields[0]).replace(";", "_")


def entry_names(proteins: pd.DataFrame) -> dict[str, str]:
    """By accession, such as P53_HUMAN of `sp|P04637|P53_HUMAN`, for the `proteins` whose `identifier` has one.

    A contaminant is left without, so that it is still known by the prefix of its accession.
    """
    identifiers = zip(proteins.accession.tolist(), proteins.get("identifier", pd.Series()).tolist())
    found = ((accession, _ENTRY_NAME.fullmatch(identifier)) for accession, identifier in identifiers)
    return {
        accession: own[2]
        for accession, own in found
        if own and own[1] == accession and not is_contaminant(accession)
    }


def gene_in(header: str) -> str:
    """Empty if the header gives none. A semicolon would part it in two, so PIP2;1 is PIP2-1, as in UniProt."""
    found = next(filter(None, (pattern.search(header) for pattern in _GENES)), None)
    return found[1].rstrip(";").replace(";", "-") if found else ""


def telling_names(shared: str, headers: Sequence[str]) -> list[tuple[str, str]]:
    """An accession and a gene for each of the headers that begin with the same name, such as their species.

    The accession comes from the first field or word that tells the most of them apart. In headers like
    `species|7|G001-T1|KIN1|protein kinase`, the field between it and the description is the gene.
    """
    split = [re.split(r"\s*\|\s*|\s+", header) for header in headers]
    columns = list(zip(*split))
    at = max(range(len(columns)), key=lambda at: len(set(columns[at])))
    are_alike = len(set(columns[at])) == 1
    names = []
    for header, parts in zip(headers, split):
        name = parts[at].replace(";", "_")
        is_accession = re.search(r"\d", name) and re.search("[A-Za-z]", name)
        gene = _SYMBOL_AND_DESCRIPTION.match(header.partition(f"|{name}|")[2])
        if are_alike or not name:
            name = shared
        elif not is_accession:
            name = f"{shared}_{name}"
        names.append((name, gene[1] if gene else ""))
    return names


def listed_proteins(text: str) -> str:
    """A spectral library's protein field as names between semicolons.

    SpectraST counts them, as in `2/P1/P2`. MS-GF+, and so NIST, add the peptide's neighbours, as in
    `P1(pre=K,post=A)`. Many libraries add each protein's description.
    """
    if "(pre=" in text:
        names = [name.strip("; ") for name in _NEIGHBOURS.split(text)]
    else:
        first_word = text.strip().split(" ")[0]
        counted = re.fullmatch(r"(?:\d+/)+(.+)", first_word)
        names = re.split("[/;]", counted[1]) if counted else first_word.split(";")
    return ";".join(dict.fromkeys(name.split(" ")[0] for name in names if name))


class ProteinIndex:
    """Finds a FASTA's entries by the names that lists and other tools give them.

    `proteins` has `accession` and `gene`, and may have `identifier`, the first word of each header.
    """

    def __init__(self, proteins: pd.DataFrame) -> None:
        self._proteins = proteins
        self._exact = {name: row for row, name in enumerate(proteins.accession.tolist())}

    def rows(self, name: str) -> list[int]:
        """By the accession; else by the header's first word or a field of it; else whatever the version."""
        if name in self._exact:
            return [self._exact[name]]
        accession = accession_in(name)
        versioned = _VERSIONED.fullmatch(accession)
        # The first isoform is what the plain accession stands for.
        for key in (name, accession, accession.removesuffix("-1"), versioned[1] if versioned else ""):
            if rows := [self._exact[key]] if key in self._exact else self._other_names.get(key):
                return rows
        return []

    def rows_of_gene(self, name: str) -> list[int]:
        """In the same letter case if there are any, as that tells man from mouse."""
        alike = self._genes.get(name.upper(), [])
        return [row for row, gene in alike if gene == name] or [row for row, _ in alike]

    @cached_property
    def _other_names(self) -> dict[str, list[int]]:
        unversioned, fields = defaultdict(list), defaultdict(list)
        for accession, row in self._exact.items():
            if plain := re.fullmatch(r"(.+)\.\d+", accession):
                unversioned[plain[1]].append(row)
        for row, identifier in enumerate(self._proteins.get("identifier", pd.Series()).tolist()):
            for field in {identifier, *identifier.split("|")}:
                # A short number is a length or a count.
                if not re.fullmatch(r"\d{0,4}", field):
                    fields[field].append(row)
                if plain := _VERSIONED.fullmatch(field):
                    fields[plain[1]].append(row)
        return {field: rows for field, rows in fields.items() if len(rows) == 1} | unversioned

    @cached_property
    def _genes(self) -> dict[str, list[tuple[int, str]]]:
        genes = defaultdict(list)
        for row, gene in enumerate(self._proteins.gene.tolist()):
            if gene:
                genes[gene.upper()].append((row, gene))
        return genes

"""The one definition of a contaminant: a protein whose name has one of the usual prefixes.

The mark is part of the name, so that it survives in every library and table that is written.
"""

import re

import numpy as np
import pandas as pd

# MaxQuant's CON__, FragPipe's contam_, the Hao lab's Cont_, DIA-NN's cRAP-, the CONTAMINANT_ of quantms, and their
# variants. Letter case counts, and CON_ and CONT_ do not: a UniProt entry's name could begin so.
_PREFIX = r"(?:CON__|[Cc]ontam_|CONTAM_|[Cc]ontaminant_|CONTAMINANT_|Cont_|cRAP[-_])"
# The Cambridge version of cRAP numbers its entries, as in sp|cRAP001|P00330|ADH1_YEAST.
NAMES_A_CONTAMINANT = rf"(?:^|[;|] ?)(?:{_PREFIX}|cRAP\d)"
"""Matches a name, any field of one between bars, and names between semicolons if any of them does."""
_OUR_PREFIX = "Cont_"


def is_contaminant(names: str) -> bool:
    return bool(re.search(NAMES_A_CONTAMINANT, names))


def are_contaminants(names: pd.Series) -> np.ndarray:
    return names.astype("str").str.contains(NAMES_A_CONTAMINANT).to_numpy(bool)


def as_contaminant(accession: str) -> str:
    return accession if is_contaminant(accession) else _OUR_PREFIX + accession


def leading_prefix(name: str) -> str:
    """As `contam_` in `contam_sp|P00761|TRYP_PIG`; empty if there is none."""
    found = re.match(_PREFIX + "+", name)
    return found[0] if found else ""

"""Leave out, and count, the rows that a table itself calls false, foreign or doubtful."""

import logging
from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.contaminants import NAMES_A_CONTAMINANT
from phosdia.formats.quantities.values import NO_QUANTITY
from phosdia.formats.tables import Table

log = logging.getLogger(__name__)

MAX_Q = 0.01
DOUBTED = f"above {MAX_Q:.0%} or missing"
_OF_PRECURSORS = ("global q-value", "library q-value", "channel q-value")
# These concern a peptide's modifications, on which a protein's quantity does not depend; and the reverse.
Q_VALUES_FOR_SITES = (
    *_OF_PRECURSORS,
    *(f"{scope}peptidoform q-value" for scope in ("", "global ", "library ")),
)
Q_VALUES_FOR_PROTEINS = (
    *_OF_PRECURSORS,
    *(f"{scope}protein q-value" for scope in ("", "global ", "library ")),
)
# MaxQuant's REV__ and FragPipe's rev_. A group is a decoy by its first member, and a contaminant by any.
_DECOY = r"^(REV__|rev_|DECOY_|decoy_)"
# Histidine is searched for too. On a lysine or a cysteine, another modification is far more likely than a phosphate.
_PHOSPHO_RESIDUES = "STYH"


def without(table: Table, is_left_out: np.ndarray, reason: str) -> Table:
    """As `Table.without`, but a table of which nothing would be left is refused."""
    if len(table) and is_left_out.all():
        raise nothing_left(table, reason)
    return table.without(is_left_out, reason)


def nothing_left(table: Table, reason: str) -> InputError:
    cure = "Check that it is the right table, and how it was filtered."
    return InputError("BAD_TABLE", f"{table.path}: nothing in it can be used: {reason}. {cure}")


def without_flagged(table: Table, site_modification: SiteModification = PHOSPHORYLATION) -> Table:
    """Without decoys, contaminants, other modifications and what the tool made up."""
    table = without(table, table.flags("decoy") | _named_like(table, _DECOY), "they are decoys")
    is_contaminant = table.flags("contaminant") | _named_like(table, NAMES_A_CONTAMINANT)
    table = without(table, is_contaminant, "they are contaminants")
    table = without(table, table.flags("only by site"), "only a modified site identified the protein")
    table = without(table, table.flags("imputed"), "their quantities were imputed")
    if (is_identified := table.flags("identified")).any():
        table = without(table, ~is_identified, "their precursor was not identified in that run")
    is_other = _holds(table, "modification", ".") & ~names_modification(table, site_modification)
    return without(table, is_other, f"their modification is no {site_modification.in_words}")


def names_modification(table: Table, site_modification: SiteModification) -> np.ndarray:
    """An acetyl on a protein's N-terminus is no acetyl lysine."""
    is_terminal = _holds(table, "modification", r"(?i)\b[NC]-?term")
    return _holds(table, "modification", site_modification.name_pattern) & ~is_terminal


def without_doubted(
    table: Table,
    further_q_values: tuple[str, ...],
    leave_out: Callable[[Table, np.ndarray, str], Table] = without,
) -> Table:
    """The run's own q-value must pass, where the table has any. The further ones fail only where they are stated."""
    table = leave_out(
        table, fails_q_value(table.numbers("q-value", NO_QUANTITY)), f"their q-value is {DOUBTED}"
    )
    for name in further_q_values:
        q = table.numbers(name, NO_QUANTITY)
        if len(q) > 1 and (q == 1).all():
            log.warning("%s: the %s is 1 in every row, and was taken as not computed.", table.path, name)
        else:
            table = leave_out(table, _is_above_limit(q), f"their {name} is above {MAX_Q:.0%}")
    return table


def fails_q_value(q: np.ndarray) -> np.ndarray:
    return _is_above_limit(q) | (np.isnan(q) & ~np.isnan(q).all())


def is_other_residue(residues: np.ndarray, site_modification: SiteModification) -> np.ndarray:
    """For tables that do not name their modification. An empty text is an unknown residue."""
    return ~np.isin(
        residues, ["", *site_modification.acceptors, *_PHOSPHO_RESIDUES * site_modification.is_phosphate]
    )


def other_residue_in_words(site_modification: SiteModification) -> str:
    if site_modification == PHOSPHORYLATION:
        return "their residue is no S, T, Y or H, so they are no phosphosites"
    acceptors, name = site_modification.acceptors_in_words, site_modification.name
    return f"their residue is no {acceptors}, so they are no sites of {name}"


def _is_above_limit(q: np.ndarray) -> np.ndarray:
    """In single precision, as Parquet reports hold it."""
    return q.astype(np.float32) > np.float32(MAX_Q)


def _named_like(table: Table, pattern: str) -> np.ndarray:
    return np.any([_holds(table, role, pattern) for role in ("protein", "entry", "site")], axis=0)


def _holds(table: Table, role: str, pattern: str) -> np.ndarray:
    codes, texts = table.categories(role)
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)[codes]

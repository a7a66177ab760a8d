"""The one peptidoform parser, and our own notation, which is DIA-NN's: `(UniMod:1)AS(UniMod:21)K`.

It reads ProForma, DIA-NN, OpenMS, Spectronaut, MaxQuant, pepXML, Skyline and DeepPhospho. All rows are
scanned together as bytes, and each distinct modification is looked up once.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from phosdia import ragged
from phosdia.chemistry.masses import RESIDUE_MASS, is_one_of
from phosdia.chemistry.modifications import (
    ACETYL,
    N_TERMINUS,
    AmbiguousMassError,
    can_carry,
    find_modification,
    fits_mass,
    split_summed_mass,
)
from phosdia.chemistry.peptides import Peptides, string_array, string_bytes
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification

MAX_LENGTH, MAX_TOKEN_LENGTH = 255, 200

_DECORATION = "_.- "
_DEEPPHOSPHO = {"@": "", "*": "(ac)", "1": "M(ox)", "2": "S(ph)", "3": "T(ph)", "4": "Y(ph)"}
_BRACKETED = r"\[[^]]*\]?|\([^)]*\)?"
_IS_RESIDUE = RESIDUE_MASS > 0


class _Rules(NamedTuple):
    checks_sites: bool
    site_modification: SiteModification


def parse_peptides(
    texts: pa.Array | Sequence[str],
    checks_sites: bool = True,
    site_modification: SiteModification = PHOSPHORYLATION,
) -> tuple[Peptides, dict[int, str]]:
    """The peptides, row for row, and the reason for each row that cannot be read and must not be used.

    Without `checks_sites` a modification may sit on a residue that cannot carry it, as it may in a decoy. The
    `site_modification` may always sit on its acceptors, whatever UniMod lists.
    """
    rules = _Rules(checks_sites, site_modification)
    if not isinstance(texts, pa.Array | pa.ChunkedArray):
        texts = pa.array(texts, pa.large_string())
    parts = []
    problems: dict[int, str] = {}
    for piece in ragged.pieces(len(texts)):
        peptides, own = _parse(texts[piece], rules)
        parts.append(peptides)
        problems |= {piece.start + row: reason for row, reason in sorted(own.items())}
    return Peptides.concatenate(parts).localising(site_modification), problems


def _parse(texts: pa.Array, rules: _Rules) -> tuple[Peptides, dict[int, str]]:
    peptides, problems = _parse_brackets(texts, rules)
    if problems:
        rewritten = texts.to_pylist()
        for row in problems:
            rewritten[row] = _to_brackets(rewritten[row] or "")
        peptides, problems = _parse_brackets(pa.array(rewritten, pa.large_string()), rules)
    return peptides, problems


def parse_valid(
    texts: pa.Array | Sequence[str], site_modification: SiteModification = PHOSPHORYLATION
) -> Peptides:
    """For peptides that were checked before, such as those of our own tables."""
    peptides, problems = parse_peptides(texts, checks_sites=False, site_modification=site_modification)
    for row, reason in problems.items():
        raise ValueError(f"peptide {texts[row]}: {reason}")
    return peptides


def format_peptides(peptides: Peptides) -> pa.Array:
    """Each peptide in our notation."""
    modified, capped = np.flatnonzero(peptides.modifications), np.flatnonzero(peptides.n_terminal)
    # A residue's label goes before the next peptide's N-terminal one, which is inserted at the same place.
    places = np.concatenate([modified + 1, peptides.starts[capped]])
    owners = np.concatenate([np.searchsorted(peptides.starts, modified, "right") - 1, capped])
    accessions = np.concatenate([peptides.modifications[modified], peptides.n_terminal[capped]])
    distinct, label = np.unique(accessions, return_inverse=True)
    label_starts, label_bytes = string_bytes(pa.array([f"(UniMod:{a})" for a in distinct], pa.string()))
    starts, index = ragged.select(label_starts, label)
    widths = np.diff(starts)
    characters = np.insert(peptides.residues, np.repeat(places, widths), label_bytes[index])
    added = np.bincount(owners, widths, len(peptides)).astype(np.int64)
    return string_array(ragged.starts_of(peptides.lengths + added), characters)


def _to_brackets(text: str) -> str:
    """Rewrite the notations that put something other than residues outside brackets."""
    text = re.sub(r"/\d+$", "", unicodedata.normalize("NFKC", text).strip())
    text = re.sub(r"^[A-Z-]\.(.+)\.[A-Z-]$", r"\1", text)
    # Among capitals, a small letter marks a modification.
    if re.sub(_BRACKETED, "", text).islower():
        text = re.sub(f"{_BRACKETED}|([a-z])", lambda m: m[1].upper() if m[1] else m[0], text)
    # A lone digit at the end may as well be a charge, as in DIA-NN's Precursor.Id.
    if re.fullmatch(r"(?![A-Z]+\d$)[@*]?[A-Z1-4]+", text) and re.search("[A-Z]", text):
        return "".join(_DEEPPHOSPHO.get(character, character) for character in text)
    text = re.sub(r"^n(?=\[)", "", text)
    return re.sub(f"{_BRACKETED}|p([STY])", lambda m: f"{m[1]}(ph)" if m[1] else m[0], text)


def _parse_brackets(texts: pa.Array, rules: _Rules) -> tuple[Peptides, dict[int, str]]:
    text_starts, characters = string_bytes(texts)
    opens, closes, unbalanced = _outer_brackets(text_starts, characters)
    problems = dict.fromkeys(unbalanced.tolist(), "its brackets do not match")

    # The text is stretches outside and inside brackets in turn.
    stretches = np.diff(np.column_stack([opens, closes + 1]).ravel(), prepend=0, append=len(characters))
    is_bare = np.repeat(np.arange(len(stretches)) % 2 == 0, stretches)
    is_residue = _IS_RESIDUE.take(characters) & is_bare
    stray = np.flatnonzero(is_bare & ~is_residue)
    for place in stray[~is_one_of(characters[stray], _DECORATION)]:
        what = repr(chr(characters[place])) if characters[place] < 128 else "a character outside ASCII"
        problems.setdefault(int(_row_of(text_starts, place)), f"{what} is not an amino acid of known mass")

    dots = stray[characters[stray] == ord(".")]
    dotted = _row_of(text_starts, dots)
    for row in dotted[dots == text_starts[dotted] + 1].tolist():
        if characters[text_starts[row]] != ord("_"):
            problems.setdefault(row, "a dot follows its first residue; write it like K.PEPTIDE.R or PEPTIDE")

    places = np.flatnonzero(is_residue)
    starts = np.searchsorted(places, text_starts)
    peptides = Peptides(
        starts, characters[places], np.zeros(len(places), np.int16), np.zeros(len(starts) - 1, np.int16)
    )
    for row in np.flatnonzero((peptides.lengths < 2) | (peptides.lengths > MAX_LENGTH)):
        problems.setdefault(int(row), f"a peptide needs 2 to {MAX_LENGTH} residues")

    token_starts = ragged.starts_of(closes - opens - 1)
    index = np.repeat(opens + 1, np.diff(token_starts)) + ragged.positions(token_starts)
    tokens = string_array(token_starts, characters[index])
    rows, after = _row_of(text_starts, opens), np.searchsorted(places, opens) - 1
    return peptides, _attach(peptides, tokens, rows, after, rules) | problems


def _row_of(starts: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, places, "right") - 1


def _outer_brackets(starts: np.ndarray, characters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the outermost brackets open and close, and the rows whose brackets do not match."""
    places = np.flatnonzero(is_one_of(characters, "()[]"))
    steps = np.where(is_one_of(characters[places], "(["), 1, -1)
    row_starts = np.searchsorted(places, starts)
    rows = ragged.owners(row_starts)
    running = np.concatenate([[0], np.cumsum(steps)])
    depth = running[1:] - running[row_starts[rows]]
    broken = np.diff(running[row_starts]) != 0
    broken[rows[depth < 0]] = True
    sound = ~broken[rows]
    return places[sound & (steps > 0) & (depth == 1)], places[sound & (depth == 0)], np.flatnonzero(broken)


def _attach(
    peptides: Peptides, tokens: pa.Array, rows: np.ndarray, after: np.ndarray, rules: _Rules
) -> dict[int, str]:
    """Put each token's modification on the residue that it follows, or on the N-terminus. Returns what failed."""
    leading = after < peptides.starts[rows]
    sites = np.full(len(rows), ord(N_TERMINUS))
    sites[~leading] = peptides.residues[after[~leading]]
    encoded = tokens.dictionary_encode()
    # A case is a token, its residue, and whether that is the first and whether it is the last.
    shape = (max(len(encoded.dictionary), 1), 256, 2, 2)
    ends = after == peptides.starts[rows], after == peptides.starts[rows + 1] - 1
    cases, case = np.unique(
        np.ravel_multi_index((encoded.indices.to_numpy(), sites, *ends), shape), return_inverse=True
    )
    accessions, reasons = np.zeros((len(cases), 2), np.int16), {}
    for number, (token, site, is_first, is_last) in enumerate(zip(*np.unravel_index(cases, shape))):
        try:
            accessions[number] = _resolve(
                encoded.dictionary[token].as_py(), chr(site), is_first, is_last, rules
            )
        except ValueError as reason:
            reasons[number] = str(reason)
    problems: dict[int, str] = {}
    for place in np.flatnonzero(accessions.max(axis=1)[case] == 0).tolist():
        problems.setdefault(int(rows[place]), reasons[case[place]])
    for target, slots, own in zip(
        (peptides.n_terminal, peptides.modifications), (rows, after), accessions[case].T
    ):
        chosen = own > 0
        target[slots[chosen]] = own[chosen]
        for row in rows[chosen][1:][np.diff(slots[chosen]) == 0].tolist():
            problems.setdefault(row, "two modifications sit on one residue")
    return problems


def _resolve(token: str, site: str, is_first: bool, is_last: bool, rules: _Rules) -> tuple[int, int]:
    """The accessions for the N-terminus and for the residue, or 0. Some tools write both after residue 1."""
    if len(token) > MAX_TOKEN_LENGTH:
        raise ValueError(f"a modification's name has over {MAX_TOKEN_LENGTH} characters")
    sought = rules.site_modification
    is_acceptor = site in sought.acceptors and "n-term" not in token.lower()
    try:
        found = find_modification(token, site)
    except ValueError as reason:
        if is_acceptor and fits_mass(token, site, sought.mass):
            return 0, sought.unimod
        if not is_first:
            raise
        with suppress(ValueError):
            return find_modification(token, N_TERMINUS).unimod, 0
        if not isinstance(reason, AmbiguousMassError) and (both := split_summed_mass(token, site)):
            return both
        raise
    if is_acceptor and found.unimod == sought.unimod:
        return 0, sought.unimod
    is_terminal = (
        site not in found.sites or "n-term" in token.lower() or (found.unimod == ACETYL and site != "K")
    )
    if is_first and is_terminal and N_TERMINUS in found.sites:
        return found.unimod, 0
    if rules.checks_sites and not can_carry(site, found, is_first, is_last):
        raise ValueError(f"{found.name} cannot sit on {'the N-terminus' if site == N_TERMINUS else site}")
    return (found.unimod, 0) if site == N_TERMINUS else (0, found.unimod)

"""Users' names as labels. Nothing that tells two names apart is ever cut off."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

# A word of a name, with the marks that follow it.
_WORD = re.compile(r"[^\s_\-./\\]+[\s_\-./\\]*|[\s_\-./\\]+")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
# Names of up to so many characters fit beside a figure as they are.
_SHORT = 24


class ShortNames(NamedTuple):
    """`pattern` is such as `20240501_Exploris_…_DIA`, or empty if the names are whole."""

    names: list[str]
    pattern: str


def shortened(names: Sequence[str]) -> ShortNames:
    """Long names lose the whole words at their start and their end that all of them share."""
    words = [_WORD.findall(name) for name in names]
    if len(names) < 2 or max(map(len, names)) <= _SHORT:
        return ShortNames(list(names), "")
    # Each name keeps a word at least.
    first = _shared_words([own[:-1] for own in words])
    last = _shared_words([own[:first:-1] for own in words])
    middles = ["".join(own[first : len(own) - last]) for own in words]
    if not first + last:
        return ShortNames(list(names), "")
    mark = ""
    if last and len({middle[-1] for middle in middles}) == 1:
        mark, middles = middles[0][-1], [middle[:-1] for middle in middles]
    start, end = "".join(words[0][:first]), "".join(words[0][len(words[0]) - last :])
    return ShortNames(middles, f"{start}…{mark}{end}")


def _shared_words(names: list[list[str]]) -> int:
    """How many words all the names begin with."""
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*names))))


def wrapped(text: str, width: int) -> str:
    """In lines that break between words. Only a word that is longer than a line is divided."""
    lines = [""]
    for word in _WORD.findall(_UNPRINTABLE.sub(" ", text)):
        if lines[-1] and len(lines[-1]) + len(word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
        while len(lines[-1].rstrip()) > width:
            lines[-1:] = [lines[-1][:width], lines[-1][width:]]
    return "\n".join(line.rstrip() for line in lines)


def site_label(site: str, gene: str, multiplicity: int = 1) -> str:
    """Such as `NPM1 S125`. A multiplicity above one follows a multiplication sign."""
    place = re.search(r"^[^_]+_([A-Z]\d+)$", site)
    name = f"{gene} {place[1] if place else site}" if gene and gene != site.partition("_")[0] else site
    return f"{name} \N{MULTIPLICATION SIGN}{multiplicity}" if multiplicity > 1 else name


def file_stem(text: str) -> str:
    """A part of a file's name that every system takes."""
    return "_".join(re.findall("[A-Za-z0-9]+", text))[:60]


def natural_key(name: str) -> list[str | int]:
    """By which run_2 precedes run_10. A site's position counts before its residue, so T30 lies between S25 and S201."""
    parts = re.split(r"([0-9]+)", re.sub(r"_([A-Z])([0-9]+)$", r"_\2\1", name).casefold())
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]

"""The names of runs, and the headers that are plainly none."""

import re
from collections import defaultdict
from collections.abc import Sequence

from phosdia.formats.run_names import without_folder

# What search engines and statistics programs report beside quantities. A short word counts only as the whole header,
# since RT_1 may well be a run.
_NO_RUN = re.compile(
    r"probabilit|locali[sz]ation|confidence|(?<![a-z])[pq]\W?val|score|(?<![a-z])fdr(?![a-z])|retention|coverage"
    r"|spectral.?count|ms.?ms.?count|mol\w*.? ?weight|(?:^|\.)(?-i:R|PG|PEP|EG|FG|F|PTM)\.[a-z]{2}"
    r"|^(?:i?rt|pep|m.?z|mass|mw|z|charges?|length|start|end|positions?|scan(?:.?number)?|index|count|padj|p|q"
    r"|fraction|replicate|unnamed.*|#\s?[a-z].*|(?:number.of.)?(?:psms|peptides|missed.cleavages))$",
    re.IGNORECASE,
)
_QUALITY = re.compile(r"probabilit|locali[sz]ation|(?<![a-z])q\W?val", re.IGNORECASE)
_FOLD_CHANGE = re.compile(r"fold.?change|log\W?2?\W?fc", re.IGNORECASE)


def short_names(stated: Sequence[str]) -> list[str]:
    """Without folder and extension, unless only those tell two runs apart."""
    spellings = defaultdict(set)
    for text in stated:
        spellings[without_folder(text)].add(text)
    return [without_folder(text) if len(spellings[without_folder(text)]) == 1 else text for text in stated]


def is_plainly_no_run(name: str, may_be_fold_change: bool) -> bool:
    return bool(_NO_RUN.search(name) or (_FOLD_CHANGE.search(name) and not may_be_fold_change))


def is_quality_of_a_run(name: str, runs: Sequence[str]) -> bool:
    """Such as `control_1 site probability` or `q-value control_1`."""
    if not _QUALITY.search(name) or name in runs:
        return False
    return any(re.match(rf"{re.escape(run)}[\W_]|.*[\W_]{re.escape(run)}$", name) for run in runs)

"""The design table: the condition of each run."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from phosdia.errors import InputError
from phosdia.formats.tables import Column, read_table

_COLUMNS = (
    Column("run", ("run", "file", "file name", "raw file", "run name", "R.FileName", "sample")),
    Column("condition", ("condition", "group", "treatment", "R.Condition")),
)
_FOLDER_OR_EXTENSION = re.compile(r"^.*[/\\]|\.(mzml|mzxml|raw|wiff|d)(\.gz)?$", re.IGNORECASE)


def read_design(path: Path, runs: Sequence[str]) -> dict[str, str]:
    """Each run's condition, in the table's order. The table must name exactly `runs`."""
    table = read_table(path, _COLUMNS)
    known = {_plain(run): run for run in runs}
    conditions: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for row, (text, condition) in enumerate(zip(table.texts("run"), table.texts("condition"))):
        name = _plain(text)
        run = (
            (text if text in runs else None)
            or known.get(name)
            or known.get(_FOLDER_OR_EXTENSION.sub("", name))
        )
        if run is None:
            nearest = difflib.get_close_matches(name, known, 1, 0.4)
            cure = (
                f"Did you mean {nearest[0]!r}?" if nearest else "Add its file to the job or remove the row."
            )
            raise table.error(row, f"{text!r} is not among the job's runs. {cure}", "BAD_DESIGN")
        if run in conditions:
            raise table.error(row, f"the run {text!r} is listed twice. Remove one row.", "BAD_DESIGN")
        if not condition:
            raise table.error(row, f"the run {text!r} has no condition. Fill it in.", "BAD_DESIGN")
        condition = _plain(condition)
        if (first := spellings.setdefault(condition.casefold(), condition)) != condition:
            reason = (
                f"the conditions {first!r} and {condition!r} differ only in case. Spell them alike or apart."
            )
            raise table.error(row, reason, "BAD_DESIGN")
        conditions[run] = condition
    if missing := sorted(set(runs) - set(conditions)):
        raise InputError(
            "BAD_DESIGN", f"{path} has no row for {', '.join(missing[:5])}. Give each run a row."
        )
    return conditions


def _plain(text: str) -> str:
    """With ordinary spaces, and accents composed: macOS stores those of file names decomposed."""
    return unicodedata.normalize("NFC", " ".join(text.split()))

"""A run's name as people and tools write it: with or without its folder and extension, in any letter case."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

# A run that is a folder is also written with a slash at its end, or as the database in it.
_INTO_RUN_FOLDER = re.compile(r"[/\\]+(analysis\.tdf(_bin)?)?$", re.IGNORECASE)
_FOLDER_OR_EXTENSION = re.compile(
    r"^.*[/\\]|\.(mzml|mzxml|raw|wiff|htrms|dia|d)(\.(gz|zip|7z|rar|tar|tar\.gz|tgz))?$|\.zip$", re.IGNORECASE
)
# How alike, from 0 to 1, a run's name must be to be offered in place of an unknown one.
_LEAST_LIKENESS = 0.4


def without_folder(name: str) -> str:
    """And without a raw file's extension."""
    return _FOLDER_OR_EXTENSION.sub("", _INTO_RUN_FOLDER.sub("", name))


def sample_name(run: str, channel: str) -> str:
    """Of one channel in a multiplexed run."""
    return f"{run}:{channel}"


def plain_text(text: str) -> str:
    """With ordinary spaces, and accents composed: macOS stores those of file names decomposed."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


class RunNames:
    """Finds which of `runs` a text means. Letter case matters only between runs that differ in nothing else."""

    def __init__(self, runs: Sequence[str]) -> None:
        self._exact = {plain_text(run): run for run in runs} | {run: run for run in runs}
        self._in_any_case: dict[str, list[str]] = {}
        for run in runs:
            self._in_any_case.setdefault(plain_text(run).casefold(), []).append(run)

    def find(self, text: str) -> str | None:
        spellings = (text, plain_text(text), without_folder(plain_text(text)))
        for spelling in spellings:
            if spelling in self._exact:
                return self._exact[spelling]
        for spelling in spellings:
            if len(alike := self._in_any_case.get(spelling.casefold(), [])) == 1:
                return alike[0]
        return None

    def nearest(self, text: str) -> str | None:
        """The run to suggest for a text that means none."""
        wanted = without_folder(plain_text(text)).casefold()
        found = difflib.get_close_matches(wanted, self._in_any_case, n=1, cutoff=_LEAST_LIKENESS)
        return self._in_any_case[found[0]][0] if found else None

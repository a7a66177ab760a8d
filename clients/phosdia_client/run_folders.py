"""A run that is a folder: a timsTOF's `.d`.

Two of its files are the run. The others are the method, logs, and whatever programs have left there since, so they are
never hashed, fetched or sent.
"""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

PARTS = ("analysis.tdf", "analysis.tdf_bin")


def parts_of(folder: Path) -> list[Path]:
    """Whether they exist or not."""
    return [folder / name for name in PARTS]


def is_run_folder(path: Path) -> bool:
    """A `.d` may lack a part, as while it is copied. Another folder with one part merely holds a stray file."""
    present = map(os.path.exists, parts_of(path))
    return any(present) if path.suffix.lower() == ".d" else all(present)


def folder_sha256(parts: Mapping[Path, str]) -> str:
    """From each part's SHA-256. It is what `sha256sum analysis.tdf analysis.tdf_bin | sha256sum` prints."""
    listing = "".join(f"{digest}  {path.name}\n" for path, digest in sorted(parts.items()))
    return hashlib.sha256(listing.encode()).hexdigest()

"""The design: each run's condition, replicate, batch, pair and reference, from a simple table or SDRF."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.tables import Column, Table, columns_present, header_of, read_table
from phosdia.formats.tables.table import FALSE, TRUE

DESIGN_COLUMNS = ["run", "condition", "replicate", "batch", "pair", "reference"]
_RUNS = ("run", "file", "file name", "raw file", "run name", "R.FileName", "sample")
_SIMPLE = (
    Column("run", _RUNS),
    Column("condition", ("condition", "group", "treatment", "R.Condition")),
    Column("replicate", ("replicate", "BioReplicate", "biological replicate", "R.Replicate"), required=False),
    Column("batch", ("batch", "block"), required=False),
    Column("pair", ("pair", "subject", "patient", "donor", "individual"), required=False),
    Column("reference", ("reference", "versus", "compare to"), required=False),
)
_SDRF = (
    Column("run", ("comment[data file]",)),
    Column("replicate", ("source name",), required=False),
    Column(
        "batch",
        ("comment[batch]", "characteristics[batch]", "comment[sample preparation batch]"),
        required=False,
    ),
    Column("pair", ("characteristics[individual]",), required=False),
)
_UNSTATED = ("not available", "not applicable")
_FOLDER_OR_EXTENSION = re.compile(r"^.*[/\\]|\.(mzml|mzxml|raw|wiff|htrms|dia|d)(\.gz)?$", re.IGNORECASE)


def read_design(path: Path, runs: Sequence[str], complete: bool = True) -> pd.DataFrame:
    """The DESIGN_COLUMNS as texts, in the table's order. It may name only `runs`; all, if it must be `complete`."""
    table, design = _read_sdrf(path) if columns_present(path, _SDRF[:1]) else _read_simple(path)
    design["run"] = _matched_runs(table, design.run.tolist(), runs)
    for name in ("condition", "batch", "pair"):
        if name == "condition" or (design[name] != "").any():
            _check_labels(table, design, name)
    design["reference"] = _references(table, design)
    if (missing := sorted(set(runs) - set(design.run))) and (complete or design.empty):
        raise InputError(
            "BAD_DESIGN", f"{path} has no row for {', '.join(missing[:5])}. Give each run a row."
        )
    return design


def plain_design(runs: Sequence[str], conditions: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame({"run": runs, "condition": conditions}, dtype="str")
    return table.reindex(columns=DESIGN_COLUMNS, fill_value="")


def without_folder(name: str) -> str:
    """And without a raw file's extension."""
    return _FOLDER_OR_EXTENSION.sub("", name)


def plain_text(text: str) -> str:
    """With ordinary spaces, and accents composed: macOS stores those of file names decomposed."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _read_simple(path: Path) -> tuple[Table, pd.DataFrame]:
    table = read_table(path, _SIMPLE)
    columns = {name: [plain_text(text) for text in table.texts(name)] for name in DESIGN_COLUMNS}
    return table, pd.DataFrame(columns | {"run": table.texts("run")}, dtype="str")


def _read_sdrf(path: Path) -> tuple[Table, pd.DataFrame]:
    """A condition is named by all its factor values."""
    factors = [
        Column(f"factor {index}", (name,), index=index)
        for index, name in enumerate(header_of(path, _SDRF))
        if re.match(r"\s*factor\s*value", name, re.IGNORECASE)
    ]
    if not factors:
        raise InputError("BAD_DESIGN", f"{path} has no column such as factor value[treatment]. Add one.")
    table = read_table(path, (*_SDRF, *factors))

    def stated(name: str) -> list[str]:
        texts = (re.sub(r"^(?:.*;)?NT=([^;]*).*", r"\1", plain_text(text)) for text in table.texts(name))
        return ["" if text.lower() in _UNSTATED else text for text in texts]

    values = zip(*(stated(factor.name) for factor in factors))
    design = plain_design(table.texts("run"), [", ".join(filter(None, own)) or "none" for own in values])
    design = design.assign(**{name: stated(name) for name in ("replicate", "batch", "pair")})
    # Individuals make pairs only if each is known and some are measured in several conditions.
    if (design.pair == "").any() or (design.groupby("pair").condition.nunique() == 1).all():
        design["pair"] = ""
    return table, design


def _matched_runs(table: Table, texts: list[str], runs: Sequence[str]) -> list[str]:
    known = {plain_text(run): run for run in runs} | {run: run for run in runs}
    matched: dict[str, None] = {}
    for row, text in enumerate(texts):
        name = plain_text(text)
        run = known.get(text) or known.get(name) or known.get(without_folder(name))
        if not name:
            raise table.error(row, "it names no run. Fill that in, or remove the row.", "BAD_DESIGN")
        if run is None:
            nearest = difflib.get_close_matches(name, known, 1, 0.4)
            cure = (
                f"Did you mean {nearest[0]!r}?" if nearest else "Add its file to the job or remove the row."
            )
            raise table.error(row, f"{text!r} is not among the job's runs. {cure}", "BAD_DESIGN")
        if run in matched:
            raise table.error(row, f"the run {text!r} is listed twice. Remove one row.", "BAD_DESIGN")
        matched[run] = None
    return list(matched)


def _check_labels(table: Table, design: pd.DataFrame, name: str) -> None:
    spellings: dict[str, str] = {}
    for row, (run, label) in enumerate(zip(design.run, design[name])):
        if not label:
            raise table.error(row, f"the run {run!r} has no {name}. Fill it in.", "BAD_DESIGN")
        if (first := spellings.setdefault(label.casefold(), label)) != label:
            reason = f"{first!r} and {label!r} differ only in case. Spell each {name} alike or apart."
            raise table.error(row, reason, "BAD_DESIGN")


def _references(table: Table, design: pd.DataFrame) -> pd.Series:
    """A cell names a condition; or, as in Spectronaut, says whether its own is the reference of all others."""
    conditions, flags = {name.casefold(): name for name in design.condition}, design.reference.str.casefold()
    if flags.isin([*TRUE, *FALSE, ""]).all() and not flags.isin(list(conditions)).any():
        chosen = design.condition[flags.isin(TRUE)].unique()
        if len(chosen) > 1:
            raise InputError(
                "BAD_DESIGN", f"{table.path} marks several conditions as the reference. Mark one."
            )
        flags = pd.Series(chosen[0].casefold() if len(chosen) else "", design.index)
    for row, flag in enumerate(flags):
        if flag and flag not in conditions:
            reason = f"the reference {design.reference[row]!r} is no condition. Name one, or leave it empty."
            raise table.error(row, reason, "BAD_DESIGN")
    references = flags.map(conditions).fillna("").astype("str")
    return references.where(references != design.condition, "")

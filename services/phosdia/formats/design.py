"""The design: each run's condition, replicate, batch, pair, fraction, reference and covariates."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.accounting import listed, note_unused
from phosdia.formats.covariates import (
    COVARIATE,
    OWN_HEADERS,
    columns_of,
    covariates_of,
    implied_conditions,
    with_covariates,
)
from phosdia.formats.formula import Formula
from phosdia.formats.run_names import RunNames, plain_text, sample_name
from phosdia.formats.sdrf import is_sdrf, read_sdrf
from phosdia.formats.tables import Column, Table, columns_present, header_of, read_table
from phosdia.formats.tables.headers import header_key
from phosdia.formats.tables.table import FALSE, TRUE
from phosdia_client.v1.common_pb2 import Sample

log = logging.getLogger(__name__)

DESIGN_COLUMNS = ["run", "condition", "replicate", "batch", "pair", "fraction", "reference"]
# Ends the note on the covariates of a design that has no formula.
NO_FORMULA = "only a formula can use them, such as '~ condition + age'"
_RUNS = ("run", "file", "file name", "raw file", "run name", "R.FileName", "sample")
_SIMPLE = (
    Column("run", _RUNS),
    *(Column(name, headers, required=name == "condition") for name, headers in OWN_HEADERS.items()),
    Column("fraction", ("fraction", "fraction identifier", "fraction number", "R.Fraction"), required=False),
    Column("reference", ("reference", "versus", "compare to"), required=False),
)
# These say which fractions belong together, if the replicates do not.
_SAMPLE = Column(
    "sample", ("fraction group", "sample", "sample name", "sample id", "experiment"), required=False
)
_CHANNEL = Column("channel", ("channel", "label"), required=False)
_MSSTATS_SUBJECT = Column("subject", ("BioReplicate",), required=False)
# A replicate that is named so is only counted, and is no subject.
_COUNTER = re.compile(r"((bio)?[\W_]*(r|rep|replicate))?[\W_]*\d+|[a-z]", re.IGNORECASE)


def read_design(
    path: Path, runs: Sequence[str], complete: bool = True, formula: Formula | None = None
) -> pd.DataFrame:
    """The DESIGN_COLUMNS and the covariates as texts, in the table's order. A `complete` one must name all `runs`.

    A simple table may name no others. `fraction` is empty unless some sample has several. With a `formula` it needs
    no column of conditions.
    """
    names, is_simple = RunNames(runs), not is_sdrf(path)
    table, design = _read_simple(path, names, formula) if is_simple else read_sdrf(path, names, bool(formula))
    covariates = covariates_of(design)
    design = design.reindex(columns=[*DESIGN_COLUMNS, "sample", *covariates.values()], fill_value="")
    _check_runs(table, design.run.tolist(), names)
    if formula and is_simple and "condition" not in table:
        design["condition"] = implied_conditions(design, formula)
    for name in ("condition", "batch", "pair"):
        if name == "condition" or (design[name] != "").any():
            _check_labels(table, design, name)
    design["reference"] = _references(table, design)
    if (missing := sorted(set(runs) - set(design.run))) and (complete or design.empty):
        raise InputError(
            "BAD_DESIGN", f"{path} has no row for {', '.join(missing[:5])}. Give each run a row."
        )
    used, replicates = set(columns_present(path, _SIMPLE).values()), design.replicate
    design = _with_fractions(table, design)
    if is_simple:
        if design.replicate.equals(design["sample"]) and not design.replicate.equals(replicates):
            used |= set(columns_present(path, [*_SIMPLE, _SAMPLE]).values())
        if any(run.endswith(sample_name("", own)) for run, own in zip(design.run, table.texts("channel"))):
            used |= set(columns_present(path, [*_SIMPLE, _CHANNEL]).values())
        design, used = _with_subjects(table, design, used)
        unused = [
            cell for index, cell in enumerate(header_of(path, _SIMPLE)) if index not in used and cell.strip()
        ]
        note_unused(path, [] if formula else unused, "column", NO_FORMULA)
        covariates = {header: own for header, own in covariates.items() if header in map(plain_text, unused)}
    return design[[*DESIGN_COLUMNS, *covariates.values()]]


def as_samples(design: pd.DataFrame) -> list[Sample]:
    covariates = covariates_of(design)
    return [
        Sample(
            **{name: row[name] for name in DESIGN_COLUMNS},
            covariates={header: row[name] for header, name in covariates.items()},
        )
        for row in design.to_dict("records")
    ]


def design_of_samples(samples: Sequence[Sample]) -> pd.DataFrame:
    rows = [[getattr(sample, name) for name in DESIGN_COLUMNS] for sample in samples]
    design = pd.DataFrame(rows, columns=DESIGN_COLUMNS, dtype="str")
    if design.run.duplicated().any() or (design.condition == "").any():
        raise InputError("BAD_DESIGN", "Each of the samples needs a run of its own and a condition.")
    return with_covariates(design, [sample.covariates for sample in samples])


def plain_design(runs: Sequence[str], conditions: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame({"run": runs, "condition": conditions}, dtype="str")
    return table.reindex(columns=DESIGN_COLUMNS, fill_value="")


def _read_simple(path: Path, runs: RunNames, formula: Formula | None) -> tuple[Table, pd.DataFrame]:
    wanted = [replace(own, required=own.name == "run") if formula else own for own in _SIMPLE]
    table = read_table(path, (*wanted, _SAMPLE, _MSSTATS_SUBJECT, _CHANNEL))
    columns = {name: [plain_text(text) for text in table.texts(name)] for name in [*DESIGN_COLUMNS, "sample"]}
    named = [runs.find(text) or text for text in table.texts("run")]
    # A channel counts only if the quantities have it.
    columns["run"] = [runs.find(sample_name(*own)) or own[0] for own in zip(named, table.texts("channel"))]
    design = pd.DataFrame(columns, dtype="str")
    for name in ("replicate", "fraction", "sample"):
        design[name] = design[name].groupby(design[name].map(label_gist)).transform("first")
    own = list(design)
    design = design.join(_read_covariates(table, formula))
    is_repeat = design.duplicated([*own, *(columns_of(design, formula) if formula else [])]).to_numpy()
    return table.without(is_repeat, "an earlier row says the same"), design[~is_repeat].reset_index(drop=True)


def _read_covariates(table: Table, formula: Formula | None) -> pd.DataFrame:
    """The other columns, for the rows of the `table`. A fault in one matters only if the `formula` names it."""
    path, covariates = table.path, pd.DataFrame(index=range(len(table)))
    header, used = header_of(path, _SIMPLE), columns_present(path, _SIMPLE).values()
    named = {header_key(own.column) for own in formula.variables} if formula else set()
    columns = {}
    for index, cell in enumerate(header):
        if header.count(cell) > 1 and header_key(cell) in named:
            raise InputError("BAD_TABLE", f"{path} has two columns named {cell!r}. Remove one.")
        if index not in used and plain_text(cell) and header.count(cell) == 1:
            columns[COVARIATE + plain_text(cell)] = Column(plain_text(cell) + " column", (cell,), index=index)
    needed = {name: own for name, own in columns.items() if header_key(own.headers[0]) in named}
    rows = np.flatnonzero(table.strings("run") != "")
    for chosen in filter(None, (columns, needed)):
        try:
            further = read_table(path, (_SIMPLE[0], *chosen.values()))
        except InputError:
            if chosen is needed:
                raise
            continue
        has_run = (further.strings("run") != "").to_numpy()
        for name, column in chosen.items():
            covariates[name] = pd.Series(further.strings(column.name)[has_run].map(plain_text).array, rows)
        break
    return covariates.astype("str").fillna("")


def _check_runs(table: Table, texts: list[str], runs: RunNames) -> None:
    seen = set()
    for row, text in enumerate(texts):
        if not plain_text(text):
            raise table.error(row, "it names no run. Fill that in, or remove the row.", "BAD_DESIGN")
        if runs.find(text) is None:
            nearest = runs.nearest(text)
            cure = f"Did you mean {nearest!r}?" if nearest else "Add its file to the job or remove the row."
            raise table.error(row, f"{text!r} is not among the job's runs. {cure}", "BAD_DESIGN")
        if text in seen:
            raise table.error(row, f"the run {text!r} is listed twice. Remove one row.", "BAD_DESIGN")
        seen.add(text)


def _with_fractions(table: Table, design: pd.DataFrame) -> pd.DataFrame:
    """Sees to it that the fractions of one sample have one replicate."""
    # Spectronaut and R write NA for a run that is no fraction, and a spreadsheet may write 1 as 1.0.
    labels = design.fraction.replace("NA", "").str.normalize("NFKC")
    design = design.assign(fraction=labels.str.replace(r"^0*(\d+)(?:[.,]0+)?$", r"\1", regex=True))
    fractions, groups = design.fraction.replace("", None), [design.condition, design.pair]
    kinds = fractions.groupby(groups).transform("nunique")
    if not (kinds > 1).any():
        if fractions.nunique() > 1:
            note_unused(table.path, ["fraction"], "column", "no sample has several fractions to sum")
        return design.assign(fraction="")
    is_one_sample_each = (design.replicate == "").all() and not design.duplicated(
        ["condition", "pair", "fraction"]
    ).any()
    for names in (
        design.replicate,
        design["sample"],
        pd.Series("1" if is_one_sample_each else "", design.index),
    ):
        is_named = (names != "") | fractions.isna()
        if is_named.all() and (fractions.groupby([*groups, names]).nunique() > 1).any():
            is_split = fractions.groupby([*groups, names]).transform("count") > 0
            for row in np.flatnonzero(is_split & fractions.isna()).tolist()[:1]:
                reason = f"the run {design.run[row]!r} has no fraction, though others of its sample have."
                raise table.error(
                    row, f"{reason} Fill it in, or give it a replicate of its own.", "BAD_DESIGN"
                )
            return design.assign(replicate=names.astype("str"))
    row = int(np.argmax(kinds > 1))
    reason = f"{design.condition[row]!r} has several fractions, but nothing says which belong to one sample."
    cure = "Give each sample's fractions one replicate (in SDRF, one source name), or remove their column."
    raise table.error(row, f"{reason} {cure}", "BAD_DESIGN")


def _with_subjects(table: Table, design: pd.DataFrame, used: set[int]) -> tuple[pd.DataFrame, set[int]]:
    """To MSstats, a BioReplicate that is in several conditions is one subject, measured in each of them.

    Under another header, replicates are often numbered anew in each condition, and make no pairs.
    """
    is_msstats = "subject" in table
    names = table.strings("subject" if is_msstats else "replicate").map(plain_text).astype("str")
    subjects = names.groupby(names.map(label_gist)).transform("first")
    spans = (design.condition.groupby(subjects).transform("nunique") > 1) & (subjects != "")
    if (design.pair != "").any() or not spans.any():
        return design, used
    shown = listed(subjects[spans].unique().tolist())
    if (
        is_msstats
        and (subjects != "").all()
        and spans.mean() > 0.5
        and _links_all(subjects, design.condition)
    ):
        log.warning(
            "%s: the samples are paired by BioReplicate, as in MSstats, because several conditions have %s. If those "
            "are different subjects, give each its own name, or call the column replicate.",
            table.path,
            shown,
        )
        return design.assign(pair=subjects), used | set(
            columns_present(table.path, [*_SIMPLE, _MSSTATS_SUBJECT]).values()
        )
    if is_msstats or not all(map(_COUNTER.fullmatch, subjects[spans])):
        log.warning(
            "%s: the samples are not paired, though several conditions have the replicates %s. If each is one subject, "
            "call the column pair.",
            table.path,
            shown,
        )
    return design, used


def _links_all(subjects: pd.Series, conditions: pd.Series) -> bool:
    """Whether shared subjects lead from the first condition to all others. If not, pairing would forbid contrasts."""
    is_reached = conditions == conditions.iloc[0]
    for _ in range(conditions.nunique()):
        is_reached = conditions.isin(conditions[subjects.isin(subjects[is_reached])])
    return bool(is_reached.all())


def label_gist(label: str) -> str:
    """Without what a keyboard or a spreadsheet varies: case, full-width letters, a last full stop, and 1.0 for 1."""
    plain = unicodedata.normalize("NFKC", label).casefold()
    return re.sub(r"(?<=\w)\.$", "", re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", plain))


def _check_labels(table: Table, design: pd.DataFrame, name: str) -> None:
    spellings: dict[str, str] = {}
    for row, (run, label) in enumerate(zip(design.run, design[name])):
        if not label:
            raise table.error(row, f"the run {run!r} has no {name}. Fill it in.", "BAD_DESIGN")
        if (first := spellings.setdefault(label_gist(label), label)) != label:
            how = "case" if first.casefold() == label.casefold() else "how they were typed"
            reason = f"{first!r} and {label!r} differ only in {how}. Spell each {name} alike or apart."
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

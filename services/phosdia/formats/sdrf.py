"""SDRF-Proteomics, which has a row for each sample in each data file.

The specification is at github.com/bigbio/proteomics-sample-metadata. Its values are the same in any letter case.
"""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.formats.accounting import counted, listed, note_unused
from phosdia.formats.covariates import COVARIATE
from phosdia.formats.run_names import RunNames, plain_text
from phosdia.formats.tables import Column, Table, columns_present, header_of, read_table

log = logging.getLogger(__name__)

_FILE = Column("run", ("comment[data file]",))
_COLUMNS = (
    _FILE,
    *(
        Column(name, headers, required=False)
        for name, headers in {
            "replicate": ("source name",),
            "batch": ("comment[batch]", "characteristics[batch]", "comment[sample preparation batch]"),
            "pair": ("characteristics[individual]",),
            "fraction": ("comment[fraction identifier]",),
            "sample": ("characteristics[biological replicate]",),
            "technical replicate": ("comment[technical replicate]",),
        }.items()
    ),
)
_UNSTATED = ("not available", "not applicable", "anonymized")
_HEADER = re.compile(
    r"\s*(factor\s*value|characteristics|comment)[\s\[]*([^\]]*).*", re.IGNORECASE | re.DOTALL
)
# These describe a donor or a file, and are never taken for what the study compares.
_NO_CONDITIONS = ("age", "sex", "ancestry category", "developmental stage", "biosample accession number")
_OF_FILES = ("file uri", "associated file uri", "associated data file")


def is_sdrf(path: Path) -> bool:
    return bool(columns_present(path, [_FILE]))


def read_sdrf(path: Path, runs: RunNames, has_formula: bool = False) -> tuple[Table, pd.DataFrame]:
    """Each run's first row, and its `run`, `condition`, `replicate`, `batch`, `pair`, `fraction` and `sample`.

    `sample` is the biological replicate. An SDRF describes a whole deposit, so rows of other files are left out.
    The columns in which the runs differ follow as covariates, named by what stands in their headers' brackets.
    """
    known = columns_present(path, _COLUMNS)
    others = [
        Column(f"column {index + 1}", (header,), required=False, index=index)
        for index, header in enumerate(header_of(path, _COLUMNS))
        if _HEADER.fullmatch(header) and index not in known.values()
    ]
    table = read_table(path, (*_COLUMNS, *others))
    is_other_file = np.array([bool(text) and not runs.find(text) for text in table.texts("run")], bool)
    if not is_other_file.all():
        table = table.without(is_other_file, "their data files are not among the runs")
    rows = pd.DataFrame(
        {column.name: _values(table, column.name) for column in (*_COLUMNS, *others)}, dtype="str"
    )
    rows["run"] = pd.array([runs.find(text) or text for text in table.texts("run")], "str")
    by_run = _by_run(rows, order=[column.name for column in others])
    table = table.take(by_run.index.to_numpy())
    by_run = by_run.reset_index(drop=True)

    varying = [column for column in others if by_run[column.name].nunique() > 1]
    factors = _factors(path, others, varying)
    values = by_run[[column.name for column in factors]].to_numpy()
    by_run["condition"] = pd.array([", ".join(filter(None, own)) or "none" for own in values], "str")
    _check_mixtures(table, rows, by_run, factors=factors, labels=[c for c in others if _topic(c) == "label"])
    _note_technical_replicates(path, by_run)
    said = {_topic(column) for column in factors} | set(_OF_FILES)
    unused = dict.fromkeys(column.headers[0] for column in varying if _topic(column) not in said)
    reason = "the runs differ there, but only a factor value makes conditions"
    note_unused(path, [] if has_formula else list(unused), "column", reason)
    # Of two columns on one topic, the factor value counts.
    covariates = {
        COVARIATE + _topic(column): by_run[column.name]
        for column in sorted(varying, key=lambda own: own in factors)
        if _topic(column) not in _OF_FILES
    }
    # Individuals make pairs only if each is known and some are measured in several conditions.
    if (by_run.pair == "").any() or (by_run.groupby("pair").condition.nunique() == 1).all():
        if (by_run.pair[by_run.pair != ""]).duplicated().any():
            log.warning(
                "%s: the samples are not paired, as an individual is unknown or none spans conditions.", path
            )
        by_run["pair"] = ""
    own = ["run", "condition", "replicate", "batch", "pair", "fraction", "sample"]
    return table, by_run[own].assign(**covariates)


def _kind(column: Column) -> str:
    """What stands before the header's brackets, without spaces."""
    return "".join(_HEADER.sub(r"\1", column.headers[0]).lower().split())


def _topic(column: Column) -> str:
    """What stands within them."""
    return _HEADER.sub(r"\2", column.headers[0]).strip().lower()


def _values(table: Table, name: str) -> list[str]:
    """A term is known by its name, `NT=`, and spelt as it first is."""
    spellings = dict.fromkeys(_UNSTATED, "")
    texts = (re.sub(r"^(?:.*; ?)?NT=([^;]*).*", r"\1", plain_text(text)) for text in table.texts(name))
    return [spellings.setdefault(text.casefold(), text) for text in texts]


def _by_run(rows: pd.DataFrame, order: list[str]) -> pd.DataFrame:
    """A row for each run, under the number of its first. What the samples of a mixture differ in is joined by +."""
    by_run = rows.drop_duplicates("run").copy()
    repeated = rows[rows.duplicated("run", keep=False)].drop_duplicates().sort_values([*order, "replicate"])
    for run, own in repeated.groupby("run"):
        by_run.loc[by_run.run == run] = [
            " + ".join(filter(None, cells if len(set(cells)) > 1 else cells[:1]))
            for cells in own.to_numpy().T
        ]
    return by_run


def _factors(path: Path, columns: list[Column], varying: list[Column]) -> list[Column]:
    """The factor values, which are optional. Characteristics stand in if none tells the runs apart."""
    factors = [column for column in columns if _kind(column) == "factorvalue"]
    if set(factors) & set(varying):
        return factors
    stand_ins = [c for c in varying if _kind(c) == "characteristics" and _topic(c) not in _NO_CONDITIONS]
    source = f"The conditions come from {listed([c.headers[0] for c in stand_ins])}" if stand_ins else ""
    log.warning(
        "%s: no factor value tells the runs apart. %s. To choose them, add a column such as factor value[treatment].",
        path,
        source or "They are all one condition",
    )
    return stand_ins or factors


def _check_mixtures(
    table: Table, rows: pd.DataFrame, by_run: pd.DataFrame, *, factors: list[Column], labels: list[Column]
) -> None:
    """Rows of one run may differ in a factor if they are the parts of a mixture, which replicates then repeat."""
    kinds = rows.groupby("run", sort=False).nunique()
    is_mixed = (kinds[[column.name for column in factors]] > 1).any(axis=1).to_numpy()
    is_multiplexed = (kinds[[column.name for column in labels]] > 1).any(axis=1).to_numpy()
    for row in np.flatnonzero(is_mixed & is_multiplexed)[:1]:
        reason = f"the run {by_run.run[row]!r} holds several conditions under different labels."
        raise table.error(
            row, f"{reason} Give a design with a row for each channel, such as run:H.", "BAD_DESIGN"
        )
    is_stated = any(_kind(column) == "factorvalue" for column in factors)
    is_contradicted = (is_stated & is_mixed & ~by_run.condition.duplicated(keep=False)) | (
        kinds[["batch", "fraction"]] > 1
    ).any(axis=1).to_numpy()
    for row in np.flatnonzero(is_contradicted)[:1]:
        reason = f"the run {by_run.run[row]!r} is listed twice, with different factor values, batches or fractions."
        raise table.error(row, f"{reason} Make its rows agree.", "BAD_DESIGN")
    if repeated := rows.run[rows.duplicated("run")].nunique():
        log.warning(
            "%s: joined the several rows of %s, as those of the samples in a mixture.",
            table.path,
            counted(repeated, "run"),
        )


def _note_technical_replicates(path: Path, by_run: pd.DataFrame) -> None:
    """The specification gives them one source name, but deposits often number the source names by row."""
    is_repeat = ~by_run["technical replicate"].isin(["", "1"])
    is_alone = by_run.groupby("replicate")["technical replicate"].transform("nunique") == 1
    if count := int((is_repeat & is_alone & (by_run.fraction.nunique() == 1)).sum()):
        log.warning(
            "%s: %s marked as technical replicates have source names of their own, and count as separate samples. "
            "To average them, give them one source name.",
            path,
            counted(count, "run"),
        )

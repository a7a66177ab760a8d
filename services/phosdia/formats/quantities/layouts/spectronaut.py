"""Spectronaut's reports, long or pivoted. Its users choose the columns, whose prefixes name their level.

R is the run, PG the protein group, PEP the peptide, EG the precursor, FG one channel of it, and PTM a site.
"""

from collections.abc import Sequence
from dataclasses import replace

from phosdia.errors import InputError
from phosdia.formats.quantities.labels import has_labels
from phosdia.formats.quantities.layouts.layout import PEPTIDE, PRECURSOR_ROLES, RUN, Layout
from phosdia.formats.quantities.values import NO_QUANTITY
from phosdia.formats.tables import Table

_PEPTIDE = tuple(name for name in PEPTIDE if name.startswith("EG."))
_PROTEIN = ("PG.ProteinGroups", "PG.ProteinAccessions", "PG.UniProtIds", "PG.Genes")
_SITE = ("PTM.CollapseKey", "PTM.SiteLocation")
_OF_CHANNEL = ("FG.Quantity", "FG.MS2Quantity")
_QUANTITY = ("EG.TotalQuantity (Settings)", *_OF_CHANNEL)
_RAW_QUANTITY = ("FG.MS2RawQuantity",)
_RUN_ROLES = {"run": ("R.FileName", *RUN), "condition": ("R.Condition",), "fraction": ("R.Fraction",)}
_SITE_ROLES = {
    "site": ("PTM.CollapseKey",),
    # A group has a row for each of its proteins, and the position is on this one.
    "protein": ("PTM.ProteinId", *_PROTEIN[:-1]),
    "position": ("PTM.SiteLocation",),
    "residue": ("PTM.SiteAA",),
    "multiplicity": ("PTM.Multiplicity",),
    "window": ("PTM.FlankingRegion",),
    "modification": ("PTM.ModificationTitle",),
    "probability": ("PTM.SiteProbability",),
}
_PRECURSOR_ROLES = {
    **PRECURSOR_ROLES,
    "labelled peptide": ("FG.LabeledSequence",),
    "probability": ("EG.PTMAssayProbability",),
}
_PROTEIN_ROLES = {"protein": _PROTEIN, "global protein q-value": ("PG.Qvalue",)}


def _pivoted(*fields: str) -> list[str]:
    """As in `[1] control_1.raw.PTM.Quantity`, or R's `X.1..control_1.raw.PTM.Quantity`.

    The words of a field are given with spaces, and may be parted by anything or nothing.
    """
    return [r"(\[\d+\]\s|X\.\d+\.\.)?(?P<run>.+?) " + field.replace(" ", r"[\W_]?") for field in fields]


def _with_channels(table: Table, header: Sequence[str]) -> Table:
    """In a labelled experiment an EG quantity is the sum of the channels, and only FG columns tell them apart."""
    is_labelled = "labelled peptide" in table and has_labels(table.categories("labelled peptide")[1])
    # Without labels, Spectronaut writes 1 or nothing for the second channel.
    has_second = (table.numbers("second channel", NO_QUANTITY) > 1).any()
    if not (is_labelled or has_second):
        return table
    if not is_labelled or ("run" in table and "quantity of the channel" not in table):
        raise InputError(
            "BAD_TABLE",
            f"{table.path} is of a labelled experiment, and its quantities add up the channels. "
            "Export it with FG.LabeledSequence and FG.Quantity.",
        )
    columns = {name: table.data[name] for name in table.data.column_names}
    columns["peptide"] = columns["labelled peptide"]
    if "run" in table:
        columns["quantity"] = columns["quantity of the channel"]
    return replace(table, data=table.data.from_pydict(columns))


SITE_REPORT = Layout(
    name="Spectronaut's site report",
    marks=[RUN, _SITE, ("PTM.Quantity",)],
    roles={**_RUN_ROLES, **_SITE_ROLES, "quantity": ("PTM.Quantity",)},
)
REPORT = Layout(
    name="Spectronaut's precursor report",
    marks=[RUN, (*_PEPTIDE, "ModifiedPeptide"), (*_QUANTITY, *_RAW_QUANTITY)],
    level="precursor",
    roles={
        **_RUN_ROLES,
        **_PRECURSOR_ROLES,
        "quantity": _QUANTITY,
        "quantity of the channel": (*_OF_CHANNEL, *_RAW_QUANTITY),
        "second channel": ("EG.Channel2Quantity", "EG.ReferenceQuantity (Settings)"),
        "raw quantity": _RAW_QUANTITY,
        "normalisation factor": ("EG.NormalizationFactor",),
        "imputed": ("EG.IsImputed",),
        "identified": ("EG.Identified",),
        "q-value": ("EG.Qvalue", "Q.Value"),
        "global protein q-value": ("PG.Qvalue",),
    },
    lists_isomers=True,
    prepare=_with_channels,
)
PROTEIN_REPORT = Layout(
    name="Spectronaut's protein report",
    marks=[RUN, _PROTEIN, ("PG.Quantity",)],
    lacks=(*_PEPTIDE, *_SITE),
    level="protein",
    roles={**_RUN_ROLES, **_PROTEIN_ROLES, "quantity": ("PG.Quantity",)},
)
SITE_PIVOT = Layout(
    name="Spectronaut's pivoted site report",
    marks=[_SITE],
    roles=_SITE_ROLES,
    per_run={"quantity": _pivoted("PTM Quantity"), "probability": _pivoted("PTM Site Probability")},
)
PRECURSOR_PIVOT = Layout(
    name="Spectronaut's pivoted precursor report",
    marks=[_PEPTIDE],
    level="precursor",
    roles={**_PRECURSOR_ROLES, "global protein q-value": ("PG.Qvalue",)},
    per_run={
        "quantity": _pivoted("EG Total Quantity.*", "FG Quantity", r"(EG|FG|PEP) (MS\d )?(Raw )?Quantity"),
        "q-value": _pivoted("EG Q value"),
        "imputed": _pivoted("EG Is Imputed"),
        "probability": _pivoted("EG PTM Assay Probability"),
        "site probabilities": _pivoted("EG PTM Localization Probabilities"),
        "normalisation factor": _pivoted("EG Normalization Factor"),
    },
    lists_isomers=True,
    prepare=_with_channels,
)
PROTEIN_PIVOT = Layout(
    name="Spectronaut's pivoted protein report",
    marks=[_PROTEIN],
    lacks=(*_PEPTIDE, *_SITE),
    level="protein",
    roles=_PROTEIN_ROLES,
    per_run={"quantity": _pivoted("PG Quantity", r"PG MS\d Quantity")},
)
LAYOUTS = (SITE_REPORT, REPORT, PROTEIN_REPORT, SITE_PIVOT, PRECURSOR_PIVOT, PROTEIN_PIVOT)

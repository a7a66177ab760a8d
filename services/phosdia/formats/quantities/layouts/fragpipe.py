"""FragPipe's tables: IonQuant's combined ones, and the reports of TMT-Integrator and of its DIA workflows."""

from collections.abc import Sequence

from phosdia.errors import InputError
from phosdia.formats.quantities.layouts.layout import PRECURSOR_ROLES, Layout
from phosdia.formats.tables import Table

_INDEX, _ACCESSION = ("Index",), ("Protein ID",)
# `Protein` is the FASTA entry's whole name, which alone has the prefix of a decoy or a contaminant.
_PROTEIN_ROLES = {"protein": (*_ACCESSION, "Protein"), "entry": ("Protein",)}
_SITE_ROLES = {
    "site": _INDEX,
    **_PROTEIN_ROLES,
    "window": ("SequenceWindow",),
    "multiplicity": ("Multiplicity",),
    "probability": ("Best Localization Probability", "Best Localization"),
}
_INTENSITY = r"(?P<run>.+)(?<! MaxLFQ)(?<! Unique)(?<! Total)(?<! Razor) Intensity"
_MAXLFQ_INTENSITY = r"(?P<run>.+) MaxLFQ Intensity"
_OF_TMT_INTEGRATOR = ("MaxPepProb", "ReferenceIntensity", "NumberPSM", "Spectrum Number")
_OTHERS = (*_OF_TMT_INTEGRATOR, "Start", "End", "Best Scan for Localization", "Best Precursor for Quant")


def _of_single_sites(table: Table, header: Sequence[str]) -> Table:
    """The reports of peptides and of several sites at once have the same columns, and differ in their index."""
    names = table.strings("site")
    if len(table) and names.str.fullmatch(r".+_[A-Za-z]\d+").mean() < 0.5:
        raise InputError(
            "BAD_TABLE",
            f"{table.path} is FragPipe's table of peptides or of several sites a row, such as {names[0]!r}. "
            "Give its single-site table.",
        )
    return table


MATCHES = Layout(
    name="FragPipe's psm.tsv",
    marks=[("Spectrum",), ("Assigned Modifications",)],
    refusal="it lists spectra. Give combined_site_STY_79.9663.tsv, combined_ion.tsv or a single-site table.",
)
COMBINED_SITES = Layout(
    name="FragPipe's combined site table",
    marks=[_INDEX, _ACCESSION],
    roles=_SITE_ROLES,
    per_run={
        "quantity": [rf"(?!Reference Intensity){_INTENSITY}", _MAXLFQ_INTENSITY],
        "probability": [r"(?!Best Localization Probability)(?P<run>.+) Localization Probability"],
    },
    prepare=_of_single_sites,
)
COMBINED_IONS = Layout(
    name="FragPipe's combined table of ions or modified peptides",
    marks=[("Modified Sequence",), ("Peptide Sequence",)],
    level="precursor",
    # `Charges` is a list, in the table of modified peptides.
    roles={**PRECURSOR_ROLES, **_PROTEIN_ROLES, "charge": ("Charge",), "start": ("Start",)},
    per_run={
        "quantity": [_INTENSITY, _MAXLFQ_INTENSITY],
        "site probabilities": [r"(?P<run>.+) Localization"],
    },
)
COMBINED_PEPTIDES = Layout(
    name="FragPipe's combined_peptide.tsv",
    marks=[("Peptide Sequence",), ("Prev AA",)],
    lacks=("Modified Sequence",),
    refusal="it has no modifications. Give combined_site_STY_79.9663.tsv for sites, or combined_protein.tsv.",
)
COMBINED_PROTEINS = Layout(
    name="FragPipe's combined protein table",
    marks=[_ACCESSION, ("Protein Probability", "Entry Name")],
    lacks=("Peptide", "Modified Sequence"),
    level="protein",
    roles=_PROTEIN_ROLES,
    per_run={"quantity": [_MAXLFQ_INTENSITY, _INTENSITY]},
)
SITE_REPORT = Layout(
    name="FragPipe's single-site table",
    marks=[
        _INDEX,
        ("Peptide", "SequenceWindow"),
        ("SequenceWindow", "Best Localization", *_OF_TMT_INTEGRATOR),
    ],
    roles=_SITE_ROLES,
    others=_OTHERS,
    prepare=_of_single_sites,
)
# Its index is the accession, or the gene in the table of genes.
PROTEIN_REPORT = Layout(
    name="TMT-Integrator's protein table",
    marks=[_INDEX, _OF_TMT_INTEGRATOR],
    level="protein",
    roles={"protein": _INDEX, "entry": ("Protein",)},
    others=_OTHERS,
)
LAYOUTS = (
    MATCHES,
    COMBINED_SITES,
    COMBINED_IONS,
    COMBINED_PEPTIDES,
    COMBINED_PROTEINS,
    SITE_REPORT,
    PROTEIN_REPORT,
)

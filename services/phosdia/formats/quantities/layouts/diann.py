"""DIA-NN's tables, as its README describes them (github.com/vdemichev/DiaNN, versions 1.8 to 2)."""

from phosdia.formats.quantities.layouts.layout import PEPTIDE, PRECURSOR_ROLES, RUN, Layout

_QUANTITY = ("Precursor.Normalised", "EG.TotalQuantity (Settings)", "FG.Quantity")
_RAW_QUANTITY = ("Precursor.Quantity",)
_OF_SITES_OR_PEPTIDES = (*PEPTIDE, "Peptide", "Peptides", "Site", "Phosphosite", "site_id", "Position")

# phosdia's own long tables have DIA-NN's headers.
OWN_SITES = Layout(
    name="phosdia's sites.parquet",
    marks=[RUN, ("Site",), ("Is.Called",)],
    refusal="it belongs with the job's other files. Give the folder that holds it.",
)
SITE_REPORT = Layout(
    name="DIA-NN's site report",
    marks=[RUN, ("Residue",), ("Site",), ("Probability",)],
    refusal="DIA-NN does not document its columns. Give the main report, report.parquet, which has the same "
    "site probabilities and the q-values too.",
)
REPORT = Layout(
    name="DIA-NN's main report",
    marks=[RUN, PEPTIDE, (*_QUANTITY, *_RAW_QUANTITY)],
    level="precursor",
    roles={
        "run": RUN,
        **PRECURSOR_ROLES,
        "quantity": _QUANTITY,
        "raw quantity": _RAW_QUANTITY,
        "probability": ("PTM.Site.Confidence",),
        "q-value": ("Q.Value",),
        "global q-value": ("Global.Q.Value",),
        # With match between runs, the library's q-values take the place of the global ones. Otherwise they are 0.
        "library q-value": ("Lib.Q.Value",),
        "channel q-value": ("Channel.Q.Value",),
        # DIA-NN 1.8 calls it PTM.Q.Value.
        "peptidoform q-value": ("Peptidoform.Q.Value", "PTM.Q.Value"),
        "global peptidoform q-value": ("Global.Peptidoform.Q.Value",),
        "library peptidoform q-value": ("Lib.Peptidoform.Q.Value",),
        "protein q-value": ("PG.Q.Value",),
        "global protein q-value": ("Global.PG.Q.Value",),
        "library protein q-value": ("Lib.PG.Q.Value",),
    },
)
# phosphosites_90.tsv and phosphosites_99.tsv, which DIA-NN has cut at those probabilities. `Site` is a bare position.
SITE_MATRIX = Layout(
    name="DIA-NN's site matrix",
    marks=[("Protein",), ("Residue",), ("Site",), ("Sequence",)],
    lacks=RUN,
    roles={"protein": ("Protein",), "site": ("Site",), "residue": ("Residue",), "window": ("Sequence",)},
    others=("Protein.Names",),
)
# FragPipe adds its site probabilities to this table.
PRECURSOR_MATRIX = Layout(
    name="DIA-NN's precursor matrix",
    marks=[("Modified.Sequence",), ("Precursor.Id",)],
    lacks=RUN,
    level="precursor",
    roles={
        **PRECURSOR_ROLES,
        "probability": tuple(
            f"{name} Best Localization" for name in PRECURSOR_ROLES["site probabilities"][3:]
        ),
    },
    others=("Proteotypic", "M:15.9949 Best Localization", "M:15.99491 Best Localization"),
)
PROTEIN_MATRIX = Layout(
    name="DIA-NN's protein matrix",
    marks=[("Protein.Group", "Genes"), ("First.Protein.Description", "N.Sequences")],
    lacks=(*RUN, *_OF_SITES_OR_PEPTIDES),
    level="protein",
    others=("N.Sequences", "N.Proteotypic.Sequences"),
)
LAYOUTS = (OWN_SITES, SITE_REPORT, REPORT, SITE_MATRIX, PRECURSOR_MATRIX, PROTEIN_MATRIX)

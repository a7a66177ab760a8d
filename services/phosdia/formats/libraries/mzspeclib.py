"""HUPO-PSI's mzSpecLib 1.0, in its text form."""

import re
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from phosdia.chemistry.fragments import LOSSES, SERIES, Fragments
from phosdia.chemistry.notation import format_peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.formats.files import read_text
from phosdia.formats.library import Library, Origin, mobilities_of, origins_of
from phosdia.formats.peak_lists import NO_PEAKS, Identified, peak_table
from phosdia.formats.protein_names import are_all_decoys, listed_proteins

HEADER = "<mzSpecLib>\nMS:1003186|library format version=1.0\nMS:1003188|library name=phosdia\n"
_PEPTIDES = ("MS:1003270", "MS:1003169", "MS:1000889")  # with its charge, without, and an older term
_TIMES = ("MS:1000896", "MS:1000894", "MS:1003174")  # normalised, as measured, and at the apex
_PRECURSOR_MZ = ("MS:1003053", "MS:1003208", "MS:1000744")  # computed, measured, and as selected
_MOBILITY, _CCS = "MS:1002815", "MS:1002954"
_CHARGE, _PROTEIN, _PEAK_COUNT, _ORIGIN, _SET = (
    "MS:1000041",
    "MS:1000885",
    "MS:1003059",
    "MS:1003072",
    "MS:1003212",
)
_ATTRIBUTE = re.compile(r"^(?:\[\d+\])?(MS:\d+)\|[^=\n]*=(.*)$", re.MULTILINE)
_SECTION = re.compile(r"^<(Spectrum=|AttributeSet Spectrum=|AttributeSet |Cluster=)([^>\n]*)>", re.MULTILINE)


def read_mzspeclib(path: Path, site_modification: SiteModification = PHOSPHORYLATION) -> Identified:
    parts = _SECTION.split(read_text(path))
    rows: list[tuple[object, ...]] = []
    peaks, sets = [], {}
    for kind, name, block in zip(parts[1::3], parts[2::3], parts[3::3]):
        head, _, body = block.partition("<Peaks>")
        pairs = [(accession, value.strip()) for accession, value in _ATTRIBUTE.findall(head)]
        if kind == "AttributeSet Spectrum=":
            sets[name] = pairs
        if kind != "Spectrum=":
            continue
        inherited = [
            pair for own in ("all", *(v for a, v in pairs if a == _SET)) for pair in sets.get(own, [])
        ]
        # The first analyte stands for a spectrum of several.
        values = dict(inherited) | dict(reversed(pairs))
        try:
            table = peak_table(body)
            if len(table) != int(values.get(_PEAK_COUNT, len(table))):
                raise ValueError(f"it has {len(table)} of its {values[_PEAK_COUNT]} peaks")
            peptide = next((values[term] for term in _PEPTIDES if term in values), "")
            if not peptide:
                raise ValueError("it names no peptide")
            text, _, charge = peptide.partition("/")
            rt = float(next((values[term] for term in _TIMES if term in values), "nan"))
            stated_charge = int(charge or values.get(_CHARGE, 0))
        except ValueError as reason:
            is_cut = bool(rows) and block is parts[-1]
            problem = f"{reason}{', so the file looks truncated' * is_cut}"
            rows.append(("", 0, None, np.nan, "", False, Origin.MEASURED, None, None, problem))
            peaks.append(NO_PEAKS)
            continue
        proteins = ";".join(dict.fromkeys(listed_proteins(v.strip('"')) for a, v in pairs if a == _PROTEIN))
        origins = " ".join(value for accession, value in inherited + pairs if accession == _ORIGIN)
        origin = Origin.PREDICTED if "predicted" in origins else Origin.MEASURED
        mz = next((values[term] for term in _PRECURSOR_MZ if term in values), None)
        is_decoy = "decoy" in origins or are_all_decoys(proteins)
        mobility, ccs = values.get(_MOBILITY), values.get(_CCS)
        rows.append((text, stated_charge, mz, rt, proteins, is_decoy, origin, mobility, ccs, None))
        peaks.append((table[:, 0], table[:, 1]))
    columns = [
        "peptide",
        "charge",
        "mz",
        "rt",
        "proteins",
        "decoy",
        "origin",
        "ion_mobility",
        "ccs",
        "problem",
    ]
    return Identified.parsed(pd.DataFrame(rows, columns=columns), peaks, path, site_modification)


def write_entries(library: Library, file: TextIO, before: int) -> None:
    """`before` spectra were written already."""
    texts = (
        format_peptides(library.peptides)
        .to_pandas()
        .str.replace(r"\(UniMod:(\d+)\)", r"[UNIMOD:\1]", regex=True)
    )
    texts = texts.str.replace(r"^(\[UNIMOD:\d+\])", r"\1-", regex=True)
    ions, sequences, origins = (
        library.fragments,
        library.peptides.sequences().to_pylist(),
        origins_of(library),
    )
    lines = [
        f"{x:.5f}\t{y * 10_000:.2f}\t{z}\n" for x, y, z in zip(ions.mz, ions.intensity, mzpaf_labels(ions))
    ]
    mobilities = [
        f"{_MOBILITY}|inverse reduced ion mobility={value:.5f}\n" if value > 0 else ""
        for value in mobilities_of(library).tolist()
    ]
    for row, entry in enumerate(library.precursors.itertuples()):
        own = ions.starts[row] + np.argsort(ions.mz[ions.starts[row] : ions.starts[row + 1]])
        is_computed = origins[row] in (Origin.PREDICTED, Origin.SIMULATED)
        origin = "MS:1003074|predicted spectrum" if is_computed else "MS:1003073|observed spectrum"
        proteins = [re.sub(r"\s", "_", name) for name in entry.proteins.split(";") if name]
        file.write(
            f"<Spectrum={before + row + 1}>\n"
            f"MS:1003061|library spectrum name={texts[row]}/{entry.charge}\n"
            f"MS:1003208|experimental precursor monoisotopic m/z={entry.mz:.5f}\n"
            f"{_CHARGE}|charge state={entry.charge}\n"
            f"MS:1003065|spectrum aggregation type=MS:1003066|singleton spectrum\n"
            f"{_ORIGIN}|spectrum origin type={origin}\n"
            f"[1]{_TIMES[0]}|normalized retention time={entry.irt:.3f}\n"
            f"[1]UO:0000000|unit=UO:0000031|minute\n"
            f"{mobilities[row]}{_PEAK_COUNT}|number of peaks={len(own)}\n"
            f"<Analyte=1>\n"
            f"MS:1000888|stripped peptide sequence={sequences[row]}\n"
            f"{_PEPTIDES[0]}|proforma peptidoform ion notation={texts[row]}/{entry.charge}\n"
            + "".join(f"[{n}]{_PROTEIN}|protein accession={name}\n" for n, name in enumerate(proteins, 1))
            + "<Peaks>\n"
            + "".join(lines[ion] for ion in own)
            + "\n"
        )


def mzpaf_labels(ions: Fragments) -> list[str]:
    """Such as `y7-H3PO4^2`."""
    losses = [f"-{formula}" * bool(formula) for formula in LOSSES.values()]
    return [
        f"{SERIES[series]}{ordinal}{losses[loss]}" + f"^{charge}" * (charge > 1)
        for series, ordinal, charge, loss in zip(
            *(v.tolist() for v in (ions.series, ions.ordinal, ions.charge, ions.loss))
        )
    ]

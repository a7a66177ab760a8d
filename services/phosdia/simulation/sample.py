"""An invented phosphoproteome, with spectra and retention from a few rules of thumb."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.digestion import Digestion, digest
from phosdia.chemistry.fragments import H3PO4_LOSS, NO_LOSS, B, Fragments, Ladders, Y
from phosdia.chemistry.masses import is_one_of
from phosdia.chemistry.modifications import PHOSPHO
from phosdia.chemistry.notation import parse_valid
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification

# Residue: its rough share of a protein in percent, and its rough pull on reversed-phase retention.
_RESIDUES = {
    "A": (7, 2.5), "C": (1, 0.5), "D": (5, 1.0), "E": (7, 1.5), "F": (3, 21.0),
    "G": (6, 0.0), "H": (2, -10.0), "I": (4, 15.0), "K": (6, -10.0), "L": (9, 18.0),
    "M": (2, 12.0), "N": (4, -1.0), "P": (6, 3.5), "Q": (5, 0.0), "R": (6, -7.0),
    "S": (10, 0.0), "T": (5, 2.0), "V": (6, 9.0), "W": (1, 24.0), "Y": (3, 10.0),
}  # fmt: skip
_RETENTION = np.zeros(256)
_RETENTION[[ord(residue) for residue in _RESIDUES]] = [pull for _, pull in _RESIDUES.values()]
_PHOSPHATE_RETENTION = 7.0
_PROTEIN_LENGTH = 400
_DIGESTION = Digestion("[KR](?!P)", 0, 8, 22, excise_methionine=False)
_PHOSPHORYLATED_SHARE, _CHANGED_SHARE = 0.8, 0.2
_RATIOS = (0.25, 0.5, 2.0, 4.0)


@dataclass(frozen=True)
class Sample:
    """`analytes` has `charge`, `mz`, `retention` (0 to 1), `ions` at the apex, and `ratio` between conditions."""

    peptides: Peptides
    analytes: pd.DataFrame
    spectra: Fragments


def invent_proteins(count: int, rng: np.random.Generator) -> list[str]:
    shares = np.array([share for share, _ in _RESIDUES.values()])
    return [
        "M" + "".join(rng.choice(list(_RESIDUES), _PROTEIN_LENGTH, p=shares / shares.sum()))
        for _ in range(count)
    ]


def invent_sample(
    proteins: list[str],
    rng: np.random.Generator,
    most_phosphates: int = 1,
    site_modification: SiteModification = PHOSPHORYLATION,
) -> Sample:
    """Most peptides that can carry a phosphate do so; a few of the others come along.

    A phosphopeptide has any number of phosphates from one to `most_phosphates` with equal chance, as far as its
    serines, threonines and tyrosines allow. Another site modification is placed in the same way. If it prevents
    cleavage, peptides have up to two uncut sites, and are not modified on their last residue.
    """
    label, is_uncut = f"(UniMod:{site_modification.unimod})", bool(site_modification.uncut_residues)
    texts = []
    for sequence in digest(proteins, replace(_DIGESTION, missed_cleavages=2 * is_uncut)):
        open_ = sequence[:-1] if is_uncut else sequence
        sites = [at for at, residue in enumerate(open_) if residue in site_modification.acceptors]
        if sites and rng.random() < _PHOSPHORYLATED_SHARE:
            phosphates = 1 + rng.integers(min(most_phosphates, len(sites)))
            carriers = [sites.pop(rng.integers(len(sites))) for _ in range(phosphates)]
            sequence = "".join(residue + label * (at in carriers) for at, residue in enumerate(sequence))
        elif rng.random() < 0.5:
            continue
        texts.append(sequence.replace("C", "C(UniMod:4)"))
    peptides = parse_valid(texts, site_modification)
    count = len(peptides)
    charges = 2 + (
        (peptides.lengths > 17) | (ragged.sums(is_one_of(peptides.residues, "HKR"), peptides.starts) > 1)
    )
    pull = (
        ragged.sums(_RETENTION[peptides.residues], peptides.starts)
        + _PHOSPHATE_RETENTION * peptides.modified_site_counts()
    )
    analytes = pd.DataFrame(
        {
            "charge": charges,
            "mz": peptides.mz(charges),
            "retention": 1 / (1 + np.exp(-(pull + rng.normal(0, 2, count) - 55) / 32)),
            "ions": rng.lognormal(4.0, 1.2, count),
            "ratio": np.where(rng.random(count) < _CHANGED_SHARE, rng.choice(_RATIOS, count), 1.0),
        }
    )
    return Sample(peptides, analytes, spectra_of(peptides, charges, rng))


def spectra_of(peptides: Peptides, charges: np.ndarray, rng: np.random.Generator) -> Fragments:
    """y ions beat b ions, bonds break readily before proline and hardly after it, and pS and pT shed H3PO4."""
    bonds = np.delete(np.arange(len(peptides.residues)), peptides.starts[1:] - 1)
    owner, prefix = ragged.owners(peptides.starts)[bonds], ragged.positions(peptides.starts)[bonds] + 1
    suffix = peptides.lengths[owner] - prefix
    is_proline = peptides.residues == ord("P")
    ease = np.where(is_proline[bonds + 1], 4.0, np.where(is_proline[bonds], 0.15, 1.0)) * rng.lognormal(
        0, 0.4, len(bonds)
    )
    labile = ragged.starts_of((peptides.modifications == PHOSPHO) & (peptides.residues != ord("Y")))
    sheds = {
        B: labile[bonds + 1] > labile[peptides.starts[owner]],
        Y: labile[peptides.starts[owner + 1]] > labile[bonds + 1],
    }
    doubly = np.where((charges[owner] > 2) & (suffix > 8), 0.5, 0.0)
    y_height = ease * np.exp(-(((suffix - 7) / 7) ** 2))
    kinds = [
        (B, prefix, 1, 0.6 * ease * np.exp(-prefix / 6) * (prefix > 1)),
        (Y, suffix, 1, y_height * (1 - doubly)),
    ]
    kinds.append((Y, suffix, 2, ease * doubly))
    columns = [
        np.broadcast_arrays(
            owner, height * np.where(sheds[series], 0.5, loss == NO_LOSS), series, ordinal, charge, loss
        )
        for series, ordinal, charge, height in kinds
        for loss in (NO_LOSS, H3PO4_LOSS)
    ]
    rows, height, *annotation = np.concatenate(columns, axis=1)
    order = np.lexsort((-height, rows))
    order = order[height[order] > 0]
    starts = np.searchsorted(rows[order], np.arange(len(peptides) + 1))
    intensity = height[order] / np.repeat(height[order][starts[:-1]], np.diff(starts))
    kind = [values[order].astype(np.uint8) for values in annotation]
    mz = Ladders(peptides).mz(ragged.owners(starts), *kind)
    return Fragments(starts, mz.astype(np.float32), intensity.astype(np.float32), *kind)

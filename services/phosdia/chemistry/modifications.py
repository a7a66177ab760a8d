"""The modifications that we know, by their UniMod accession (www.unimod.org)."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from phosdia.chemistry.masses import ELEMENTS, RESIDUE_MASS, STANDARD_RESIDUES, composition, formula_mass
from phosdia.chemistry.unimod import unimod_entries

N_TERMINUS = "^"
ACETYL, CARBAMIDOMETHYL, PHOSPHO, OXIDATION, GLYGLY = 1, 4, 21, 35, 121
PHOSPHO_ACCEPTORS = "STY"
ATOMS = "CHNOPS"


class AmbiguousMassError(ValueError):
    """A mass has too few decimals to tell two modifications apart."""


@dataclass(frozen=True)
class Modification:
    """`sites` are the usual ones, and settle which modification a bare mass means. `can_carry` knows the rest."""

    unimod: int
    name: str
    formula: str
    sites: str
    aliases: tuple[str, ...] = ()

    @property
    def mass(self) -> float:
        return float(MODIFICATION_MASS[self.unimod])


# The common ones. Only these can be told by their mass; the rest of UniMod goes by name or accession.
MODIFICATIONS = (
    Modification(1, "Acetyl", "C2H2O", "^KST", ("ac", "acetylation")),
    Modification(2, "Amidated", "HNO-1", STANDARD_RESIDUES),
    Modification(4, "Carbamidomethyl", "C2H3NO", "^C", ("cam", "carbamidomethylation")),
    Modification(5, "Carbamyl", "CHNO", "^KR"),
    Modification(7, "Deamidated", "H-1N-1O", "NQR", ("de", "deamidation")),
    Modification(21, "Phospho", "HO3P", "STYHDKRC", ("ph", "p", "phosphorylation")),
    Modification(24, "Propionamide", "C3H5NO", "C"),
    Modification(26, "Pyro-carbamidomethyl", "C2O", "^C"),
    Modification(27, "Glu->pyro-Glu", "H-2O-1", "^E"),
    Modification(28, "Gln->pyro-Glu", "H-3N-1", "^Q"),
    Modification(34, "Methyl", "CH2", "KRHDE", ("me",)),
    Modification(35, "Oxidation", "O", "MWPHC", ("ox",)),
    Modification(36, "Dimethyl", "C2H4", "^KR"),
    Modification(37, "Trimethyl", "C3H6", "K"),
    Modification(39, "Methylthio", "CH2S", "C"),
    Modification(40, "Sulfo", "O3S", ""),
    Modification(43, "HexNAc", "C8H13NO5", "STN"),
    Modification(64, "Succinyl", "C4H4O3", "K"),
    Modification(108, "Nethylmaleimide", "C6H7NO2", "C"),
    Modification(121, "GG", "C4H6N2O2", "K", ("glygly", "gl")),
    Modification(122, "Formyl", "CO", "^K"),
    Modification(188, "Label:13C(6)", "C-6[13C]6", "KR", ("lys6", "arg6")),
    Modification(199, "Dimethyl:2H(4)", "C2[2H]4", "^K"),
    Modification(259, "Label:13C(6)15N(2)", "C-6[13C]6N-2[15N]2", "K", ("lys8",)),
    Modification(267, "Label:13C(6)15N(4)", "C-6[13C]6N-4[15N]4", "R", ("arg10",)),
    Modification(312, "Cysteinyl", "C3H5NO2S", "C"),
    Modification(354, "Nitro", "H-1NO2", "YW"),
    Modification(385, "Ammonia-loss", "H-3N-1", "CN"),
    Modification(425, "Dioxidation", "O2", "MWC"),
    Modification(481, "Label:2H(4)", "H-4[2H]4", "K", ("lys4",)),
    Modification(737, "TMT6plex", "C8[13C]4H20N[15N]O2", "^K"),
    Modification(888, "mTRAQ", "C7H12N2O", "^K"),
    Modification(2016, "TMTpro", "C8[13C]7H25N[15N]2O3", "^K"),
)

# Indexed by accession; accession 0 is "not modified". Heavy isotopes count as their element.
MODIFICATION_MASS = np.append(0.0, np.full(4095, np.nan))
MODIFICATION_ATOMS = np.zeros((len(MODIFICATION_MASS), len(ATOMS)), np.float32)
MODIFICATION_NAMES: dict[int, str] = {}
_BY_NAME: dict[str, Modification] = {}
_UNIMOD_SITES: dict[int, set[str]] = {}
# Pyroglutamate and its like are changes of the first residue itself, which then carries nothing else.
_RINGS = (26, 27, 28)
_MASS = re.compile(r"[+-]?\d+(\.\d*)?")


def _add(modification: Modification, mass: float, atoms: Counter[str]) -> None:
    unimod = modification.unimod
    MODIFICATION_ATOMS[unimod], MODIFICATION_NAMES[unimod] = (
        [atoms[symbol] for symbol in ATOMS],
        modification.name,
    )
    MODIFICATION_MASS[unimod] = mass
    for name in (modification.name, f"unimod:{unimod}", *modification.aliases):
        _BY_NAME.setdefault(name.lower(), modification)


for _common in MODIFICATIONS:
    _atoms = Counter[str]()
    for _symbol, _count in composition(_common.formula).items():
        _atoms[_symbol.strip("[]0123456789")] += _count
    _add(_common, formula_mass(_common.formula), _atoms)


@cache
def _add_rest_of_unimod() -> None:
    common = {modification.unimod for modification in MODIFICATIONS}
    for unimod, name, mass, atoms, sites in unimod_entries():
        _UNIMOD_SITES[unimod] = sites
        if unimod not in common and unimod < len(MODIFICATION_MASS):
            _add(Modification(unimod, name, "", ""), mass, atoms)


def make_known(accessions: np.ndarray) -> None:
    """For accessions that come from a stored table, and not through `find_modification`."""
    if np.isnan(MODIFICATION_MASS[accessions[accessions > 0]]).any():
        _add_rest_of_unimod()


def find_modification(token: str, site: str) -> Modification:
    """The modification that a bracket's content means on `site`. Raises ValueError with the reason."""
    text = token.strip().lower().removeprefix("u:")
    if _MASS.fullmatch(text):
        return _find_by_mass(text, site)
    without_sites = re.sub(r"\s*\([a-z -]+\)$", "", text)
    if text not in _BY_NAME and without_sites not in _BY_NAME:
        _add_rest_of_unimod()
    found = _BY_NAME.get(text) or _BY_NAME.get(without_sites)
    if found is None:
        raise ValueError(f"unknown modification {token!r}")
    return found


def can_carry(site: str, modification: Modification, is_first: bool, is_last: bool) -> bool:
    """Whether UniMod lists the modification for this residue, or for the end of the peptide at which it stands."""
    if site in modification.sites:
        return True
    if site == N_TERMINUS:
        # Some notations put a change of the first residue before it, but none does so for a phosphate.
        return modification.unimod != PHOSPHO
    _add_rest_of_unimod()
    listed = _UNIMOD_SITES.get(modification.unimod, set())
    return site in listed or (is_first and "N-term" in listed) or (is_last and "C-term" in listed)


def split_summed_mass(token: str, residue: str) -> tuple[int, int] | None:
    """The accessions on the N-terminus and on the first residue (or 0) whose masses add up to the token's.

    EncyclopeDIA and Skyline write `S[+121.977]` for acetyl and phosphate. None if no pair fits, or if the token
    is too rough to tell two sums apart. Pairs of the same atoms give the same ions; of those, the first is taken.
    """
    if not _MASS.fullmatch(text := token.strip()):
        return None
    plain = [m for m in MODIFICATIONS if m.unimod not in _RINGS]
    caps = [m.unimod for m in plain if N_TERMINUS in m.sites]
    others = [0, *(m.unimod for m in plain if residue in m.sites)]
    fits = [
        (cap, other)
        for shift in _shifts(text, residue)
        for cap, other in product(caps, others)
        if abs(MODIFICATION_MASS[cap] + MODIFICATION_MASS[other] - shift) <= _tolerance(text)
    ]
    sums = {round(MODIFICATION_MASS[cap] + MODIFICATION_MASS[other], 4) for cap, other in fits}
    return fits[0] if len(sums) == 1 else None


def fits_mass(token: str, site: str, mass: float) -> bool:
    """Whether a bracket's content is a number that stands for this mass on `site`."""
    if not _MASS.fullmatch(text := token.strip()):
        return False
    return any(abs(mass - shift) <= _tolerance(text) for shift in _shifts(text, site))


def _shifts(text: str, site: str) -> list[float]:
    """A signed number is a shift. An unsigned one includes the residue, as in pepXML, or else is a shift."""
    carrier = ELEMENTS["H"] if site == N_TERMINUS else RESIDUE_MASS[ord(site)]
    return [float(text)] if text[0] in "+-" else [float(text) - carrier, float(text)]


def _tolerance(text: str) -> float:
    """A little over what rounding to the written decimals can have changed."""
    return max(0.6 * 10.0 ** -len(text.partition(".")[2]), 0.002)


def _find_by_mass(text: str, site: str) -> Modification:
    for shift in _shifts(text, site):
        fits = [m for m in MODIFICATIONS if site in m.sites and abs(m.mass - shift) <= _tolerance(text)]
        if len(fits) > 1:
            raise AmbiguousMassError(
                f"the mass {text} fits both {fits[0].name} and {fits[1].name}; name the one meant"
            )
        if fits:
            return fits[0]
    where = "the N-terminus" if site == N_TERMINUS else site
    raise ValueError(f"the mass {text} fits no known modification of {where}")

"""The library settings, in chemistry's terms."""

from dataclasses import dataclass

from phosdia.chemistry.digestion import Digestion, cleavage_rules
from phosdia.chemistry.masses import STANDARD_RESIDUES
from phosdia.chemistry.modifications import N_TERMINUS, find_modification
from phosdia.chemistry.site_modification import SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import counted
from phosdia.library.search_space import Forms
from phosdia.runtime.settings import choice_name, suggestion
from phosdia_client.v1.settings_pb2 import LibrarySettings, Settings


@dataclass(frozen=True)
class Recipe:
    digestion: Digestion
    forms: Forms
    decoys: str
    entrapment: str
    prefer: str
    model: str
    fragments: int
    max_precursors: int
    imitates: bool  # whether a network imitates a given library's decoys; else the sketch model does


def recipe_of(settings: Settings) -> Recipe:
    library = settings.library
    site_modification = SiteModification.parse(library.site_modification)
    return Recipe(
        digestion=_digestion_of(library, site_modification),
        forms=_forms_of(library, site_modification),
        decoys=choice_name(library, "decoys"),
        entrapment=choice_name(library, "entrapment"),
        prefer=choice_name(library, "prefer"),
        model=library.model,
        fragments=library.fragments,
        max_precursors=library.max_precursors,
        imitates=settings.search.passes > 1,
    )


def in_words(settings: LibrarySettings) -> str:
    """Which peptides and forms a digest gives, for the user and for a paper's methods."""

    def span(name: str) -> str:
        least, most = getattr(settings, f"min_{name}"), getattr(settings, f"max_{name}")
        return f"{least} to {most}" if least < most else str(least)

    def named(modifications: str) -> str:
        items = [item.strip().partition("@") for item in modifications.split(",") if item.strip()]
        places = {N_TERMINUS: "the N-terminus"}
        return ", ".join(
            f"{name} on {' or '.join(places.get(own, own) for own in where)}" for name, _, where in items
        )

    variable = named(settings.variable_modifications) if settings.max_variable_modifications else ""
    variable = variable.replace("the N-terminus", "the protein's N-terminus")
    variable = f"up to {settings.max_variable_modifications} of {variable}" if variable else "none"
    missed = counted(settings.missed_cleavages, "missed cleavage")
    sought = SiteModification.parse(settings.site_modification)
    if sought.uncut_residues:
        missed += f", not counting the lysines that carry {sought.name}, which are never cut"
    sites = f"{'Phosphates' if sought.is_phosphate else sought.name} on {sought.acceptors_in_words}"
    return (
        f"The search space is a digest by {settings.enzyme} with up to {missed}. Residues: {span('length')}. "
        f"Charges: {span('charge')}. {sites}: {span('phosphates')}. "
        f"Fixed modifications: {named(settings.fixed_modifications) or 'none'}. Variable modifications: {variable}."
    )


def _digestion_of(settings: LibrarySettings, site_modification: SiteModification) -> Digestion:
    name = settings.enzyme.strip().lower()
    rules = cleavage_rules(name)
    if name not in rules:
        raise InputError(
            "BAD_SETTING", f"library.enzyme cannot be {settings.enzyme!r}. {suggestion(name, rules)}"
        )
    return Digestion(
        rules[name],
        settings.missed_cleavages,
        settings.min_length,
        settings.max_length,
        settings.excise_methionine,
        site_modification,
        most_modified=settings.max_phosphates,
    )


def _forms_of(settings: LibrarySettings, site_modification: SiteModification) -> Forms:
    fixed = _modifications(settings.fixed_modifications, "library.fixed_modifications", site_modification)
    taken = {residue for _, residues in fixed for residue in residues}
    if settings.max_phosphates and taken >= set(site_modification.acceptors):
        raise InputError(
            "BAD_SETTING",
            f"library.fixed_modifications leaves no {site_modification.acceptors_in_words} free for "
            f"{site_modification.name}, and a residue carries one modification only. Make the fixed one variable.",
        )
    return Forms(
        fixed=fixed,
        variable=_modifications(
            settings.variable_modifications, "library.variable_modifications", site_modification
        ),
        max_variable=settings.max_variable_modifications,
        phosphates=range(settings.min_phosphates, settings.max_phosphates + 1),
        charges=range(settings.min_charge, settings.max_charge + 1),
        lowest_mz=settings.min_mz,
        highest_mz=settings.max_mz,
        max_isomers=settings.max_isomers,
    )


def _modifications(
    text: str, setting: str, site_modification: SiteModification
) -> tuple[tuple[int, str], ...]:
    """The site modification may be listed for the N-terminus alone, which is no site."""
    found = []
    for item in filter(None, map(str.strip, text.split(","))):
        name, _, residues = item.partition("@")
        try:
            if not residues or set(residues) - set(STANDARD_RESIDUES + N_TERMINUS):
                raise ValueError("it names no residues")
            unimod = find_modification(name, residues[0]).unimod
        except ValueError as reason:
            raise InputError(
                "BAD_SETTING", f"{setting}: {item!r}: {reason}. Write it like Oxidation@M."
            ) from None
        if unimod == site_modification.unimod and (residues != N_TERMINUS or site_modification.is_phosphate):
            cure = "Set library.max_phosphates instead."
            if not site_modification.is_phosphate:
                cure = "It is the site modification, so set that list without it, even if it is the default."
            raise InputError("BAD_SETTING", f"{setting} lists {site_modification.in_words}. {cure}")
        found.append((unimod, residues))
    return tuple(found)

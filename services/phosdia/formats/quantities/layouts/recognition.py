"""Tell a table's layout by its header."""

import re
from dataclasses import replace
from pathlib import Path

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.quantities.layouts import diann, fragpipe, maxquant, plain, spectronaut
from phosdia.formats.quantities.layouts.layout import Layout
from phosdia.formats.quantities.probabilities import mass_label
from phosdia.formats.tables import Column, header_of

# The first that fits is taken. The last fits any table.
_LAYOUTS = (*spectronaut.LAYOUTS, *fragpipe.LAYOUTS, *maxquant.LAYOUTS, *diann.LAYOUTS, *plain.LAYOUTS)
# The header is the row that holds the most of these.
_TELLING = [
    *dict.fromkeys(Column("mark", headers) for layout in _LAYOUTS for headers in layout.marks),
    *plain.SITES.columns,
]


def recognise(path: Path, site_modification: SiteModification = PHOSPHORYLATION) -> tuple[Layout, list[str]]:
    """The layout and the header. A layout that is not read is refused by its name."""
    header = header_of(path, _TELLING)
    layout = next(layout for layout in _LAYOUTS if layout.fits(header))
    if layout.refusal:
        raise InputError("BAD_TABLE", f"{path} is {layout.name}, which is not read: {layout.refusal}")
    if layout is maxquant.SITES:
        maxquant.require_modification(path, header, site_modification)
    return _with_probabilities_of(layout, header, site_modification), header


def _with_probabilities_of(layout: Layout, header: list[str], site_modification: SiteModification) -> Layout:
    """MaxQuant and FragPipe name the column of site probabilities after the modification. Layouts have phosphate's."""
    if site_modification.is_phosphate or "site probabilities" not in layout.roles:
        return layout
    own = rf"{site_modification.name_pattern}.*\WProbabilities$|{mass_label(site_modification)}$"
    general = (name for name in layout.roles["site probabilities"] if "STY" not in name)
    headers = (*general, *(cell for cell in header if re.search(own, cell.strip())))
    return replace(layout, roles={**layout.roles, "site probabilities": headers})

"""Tell a table's layout by its header."""

from pathlib import Path

from phosdia.errors import InputError
from phosdia.formats.quantities.layouts import diann, fragpipe, maxquant, plain, spectronaut
from phosdia.formats.quantities.layouts.layout import Layout
from phosdia.formats.tables import Column, header_of

# The first that fits is taken. The last fits any table.
_LAYOUTS = (*spectronaut.LAYOUTS, *fragpipe.LAYOUTS, *maxquant.LAYOUTS, *diann.LAYOUTS, *plain.LAYOUTS)
# The header is the row that holds the most of these.
_TELLING = [
    *dict.fromkeys(Column("mark", headers) for layout in _LAYOUTS for headers in layout.marks),
    *plain.SITES.columns,
]


def recognise(path: Path) -> tuple[Layout, list[str]]:
    """The layout and the header. A layout that is not read is refused by its name."""
    header = header_of(path, _TELLING)
    layout = next(layout for layout in _LAYOUTS if layout.fits(header))
    if layout.refusal:
        raise InputError("BAD_TABLE", f"{path} is {layout.name}, which is not read: {layout.refusal}")
    return layout, header

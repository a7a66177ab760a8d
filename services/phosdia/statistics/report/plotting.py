"""Draw one site of finished results into a file."""

from collections.abc import Sequence
from pathlib import Path

from phosdia.errors import InputError
from phosdia.runtime.store import replacing
from phosdia.statistics.report.figures.canvas import print_style, save_figure
from phosdia.statistics.report.figures.site import site_figure
from phosdia.statistics.report.folder import open_folder
from phosdia.statistics.report.lookup import SiteView, site_named, view_site

_SUFFIXES = (".svg", ".pdf", ".png")


def plot_site(
    results: Path,
    site: str,
    out: Path,
    *,
    multiplicity: int = 0,
    precursor: str = "",
    runs: Sequence[str] = (),
) -> SiteView:
    """Writes the site's quantities, mirror spectrum and chromatograms, as far as the folder of `results` has them.

    `site` is a name such as `P06748_S125` or `NPM1 S125`, and the suffix of `out` chooses the format. The other
    arguments are those of `view_site`. Returns what was drawn.
    """
    if out.suffix.lower() not in _SUFFIXES:
        raise InputError("BAD_OUTPUT", f"{out} names no format. End it in one of {', '.join(_SUFFIXES)}.")
    if out.is_dir():
        raise InputError("BAD_OUTPUT", f"{out} is a folder. Give --out a file.")
    files = open_folder(results).sites
    view = view_site(
        files, site_named(files, site), multiplicity=multiplicity, precursor=precursor, runs=runs
    )
    with print_style(), replacing(out) as partial:
        save_figure(site_figure(view), partial)
    return view

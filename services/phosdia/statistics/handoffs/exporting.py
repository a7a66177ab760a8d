"""Write finished results in another tool's format."""

from pathlib import Path

from phosdia.errors import InputError
from phosdia.runtime.settings import suggestion
from phosdia.runtime.store import replacing
from phosdia.statistics.handoffs.libraries import export_diann_library, export_skyline
from phosdia.statistics.handoffs.ptm_sea import export_ptm_sea
from phosdia.statistics.report.folder import ResultsFolder

# Each tool knows its format by the file's ending.
_SUFFIXES = {"skyline": ".blib", "ptm-sea": ".gct", "diann-library": ".parquet"}


def export_results(format_: str, results: ResultsFolder, out: Path, by_contrast: bool = False) -> str:
    """Returns what was written, in words. `out` appears only when it is whole."""
    if format_ not in _SUFFIXES:
        raise InputError("BAD_SETTING", f"There is no export {format_!r}. {suggestion(format_, _SUFFIXES)}")
    if out.suffix.lower() != _SUFFIXES[format_] or out.is_dir():
        cure = f"Give --out a file that ends in {_SUFFIXES[format_]}."
        raise InputError("BAD_OUTPUT", f"{out} is no name for the export {format_}. {cure}")
    if by_contrast and format_ != "ptm-sea":
        raise InputError(
            "BAD_SETTING", "Only the export ptm-sea has a column for each contrast. Leave --contrasts out."
        )
    with replacing(out) as partial:
        if format_ == "ptm-sea":
            return export_ptm_sea(results, partial, by_contrast)
        return (export_skyline if format_ == "skyline" else export_diann_library)(results, partial)

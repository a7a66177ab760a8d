"""DIA phosphoproteomics: runs in, localised and quantified sites out.

    results = phosdia.run("runs/*.mzML", fasta="human.fasta", design="design.tsv", out="results")
    results.tests().head()

The verbs are `read_run`, `predict`, `build_library`, `run`, `open_results`, `stats`, `plot` and `export`. They take
paths and DataFrames, need no server, and raise `InputError` for bad input. All of the package's modules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Results",
    "Settings",
    "build_library",
    "export",
    "open_results",
    "plot",
    "predict",
    "read_run",
    "run",
    "stats",
]

if TYPE_CHECKING:
    from phosdia.api import (
        InputError,
        Results,
        Settings,
        build_library,
        export,
        open_results,
        plot,
        predict,
        read_run,
        run,
        stats,
    )
else:

    def __getattr__(name: str) -> Any:
        """The API is loaded on first use, so that the command and the searches' processes start without it."""
        if name not in __all__:
            raise AttributeError(f"module 'phosdia' has no attribute {name!r}")
        return getattr(importlib.import_module("phosdia.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""What `import phosdia` offers. Each verb fills in the arguments of a command, and has that command do the work."""

from phosdia.api.results import Results, export, open_results, plot
from phosdia.api.verbs import build_library, predict, read_run, run, stats
from phosdia.errors import InputError
from phosdia_client.v1.settings_pb2 import Settings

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

"""Account for everything that comes in: what a reader does not use, it counts in a note that says why.

A note is a warning that is logged by the step's thread or its `parallel.Workers`. `runtime.notes` stores it with
the step's result, and from there it reaches the terminal, job.json, the report and the console.
"""

import logging
from collections.abc import Sequence

log = logging.getLogger(__name__)

_NAMES_SHOWN = 8


def note_left_out(source: object, count: int, unit: str, reason: str, example: str = "") -> None:
    """As in "run.tsv: left out 3 rows, such as line 7: they are decoys." Silent if `count` is 0.

    `unit` is a singular noun, and `reason` a clause with no full stop.
    """
    if count:
        shown = f", {'such as ' if count > 1 else ''}{example}" if example else ""
        log.warning("%s: left out %s%s: %s.", source, counted(count, unit), shown, reason)


def note_unused(source: object, names: Sequence[str], unit: str, reason: str) -> None:
    """For things that have names, such as columns or runs. Silent if there are none."""
    if len(names):
        log.warning("%s: did not use %s (%s): %s.", source, counted(len(names), unit), listed(names), reason)


def counted(count: int, unit: str) -> str:
    plural = unit + "s"
    if unit.endswith("y") and unit[-2] not in "aeiou":
        plural = unit[:-1] + "ies"
    elif unit.endswith("spectrum"):
        plural = unit.removesuffix("um") + "a"
    return f"{count:,} {unit if count == 1 else plural}"


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many follow."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more

"""One odd entry costs only itself. A file that is mostly odd was misunderstood, and is refused."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from phosdia.errors import InputError
from phosdia.formats.accounting import counted, note_left_out

_REASONS_SHOWN = 5


def sound_entries(
    source: object,
    total: int,
    problems: Mapping[int, str],
    place: Callable[[int], str],
    unit: str = "entry",
    code: str = "BAD_LIBRARY",
    tolerated: float = 0.5,
) -> np.ndarray:
    """The numbers of the entries that have no problem. The others get a note for each reason.

    `problems` has the reason by the entry's number, and `place` says where and what that entry is. Raises
    InputError if more than the `tolerated` share has one.
    """
    by_reason = defaultdict(list)
    for number in sorted(problems):
        by_reason[problems[number]].append(number)
    commonest = sorted(by_reason.items(), key=lambda pair: -len(pair[1]))
    if len(problems) > tolerated * total:
        reason, numbers = commonest[0]
        extent = f"That leaves too little: {len(problems):,} of its {counted(total, unit)} cannot be used."
        raise InputError(code, f"{source}, {place(numbers[0])}: {reason}. {extent} Correct or remove them.")
    for reason, numbers in commonest[:_REASONS_SHOWN]:
        note_left_out(source, len(numbers), unit, reason, place(numbers[0]))
    if rarer := commonest[_REASONS_SHOWN:]:
        reason, numbers = rarer[0]
        count = sum(len(own) for _, own in rarer)
        note_left_out(
            source,
            count,
            f"further {unit}",
            reason + ", or another rare fault" * (len(rarer) > 1),
            place(numbers[0]),
        )
    return np.delete(np.arange(total), list(problems))

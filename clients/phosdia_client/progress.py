"""Progress on standard error: bars on a terminal or in a notebook, and lines in a log."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

from phosdia_client.v1.common_pb2 import Progress

_MOST_BARS, _ENDED_BARS = 16, 6
_QUIET_STAGES = ("", "starting", "queued")
# A log gets a line on the steps at work after this much silence, or after the longer time if they have not moved.
_PACE_S, _PACE_WITHOUT_CHANGE_S = 30.0, 300.0
_MOST_IN_A_LINE = 4


class _Log:
    """A line for each new stage, and between those a line now and then on how far the steps have come."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write, self._stages = write, dict[str, str]()
        self._started = self._written = time.monotonic()
        self._figures = ""

    def update(self, steps: Sequence[tuple[str, str, float]]) -> None:
        """Each step is its label, its stage, and the share of it that is done."""
        now = time.monotonic()
        for label, stage, _ in steps:
            if stage not in (*_QUIET_STAGES, self._stages.get(label)):
                self._write(f"{label}: {stage}")
                self._written = now
            self._stages[label] = stage
        at_work = [
            f"{label}: {stage} ({int(100 * done)}%)" for label, stage, done in steps if stage and done < 1
        ]
        more = f"; and {len(at_work) - _MOST_IN_A_LINE:,} more" if len(at_work) > _MOST_IN_A_LINE else ""
        figures = "; ".join(at_work[:_MOST_IN_A_LINE]) + more
        if figures and now - self._written >= (
            _PACE_WITHOUT_CHANGE_S if figures == self._figures else _PACE_S
        ):
            minutes, seconds = divmod(int(now - self._started), 60)
            self._write(f"{figures}, after {minutes} min {seconds} s")
            self._written, self._figures = now, figures


@contextmanager
def show_progress(name: str) -> Iterator[Callable[[Progress], None]]:
    """`name` labels the whole. Its steps, if it has any, come below it."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    is_live = console.is_terminal or console.is_jupyter
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(24),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
        bars.TextColumn("{task.fields[stage]}", markup=False),
    )
    display = bars.Progress(*columns, console=console, disable=not is_live, speed_estimate_period=3600)
    shown: dict[str, bars.TaskID] = {}
    log = _Log(lambda line: console.print(line, soft_wrap=True))

    def update(progress: Progress) -> None:
        steps = [(step.name, step.stage, step.done) for step in progress.steps if step.stage != "queued"]
        whole = (name, progress.stage, progress.done)
        if not is_live:
            log.update(steps or [whole])
            return
        at_work = [label for label, _, done in steps if done < 1][:_MOST_BARS]
        visible = {name, *at_work, *[label for label, _, done in steps if done >= 1][-_ENDED_BARS:]}
        for label, stage, done in [whole, *steps]:
            if label not in shown:
                shown[label] = display.add_task(label, total=1.0, stage="")
            display.update(shown[label], completed=done, stage=stage, visible=label in visible)

    with display if is_live else nullcontext():
        yield update

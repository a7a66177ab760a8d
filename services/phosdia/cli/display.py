"""Progress on standard error: bars on a terminal, and a line for each new stage elsewhere."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

from phosdia_client.v1.common_pb2 import Progress, StepProgress

_MOST_BARS = 16


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


@contextmanager
def show_progress(name: str) -> Iterator[Callable[[Progress], None]]:
    """`name` labels an operation that has no steps of its own."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(24),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[stage]}", markup=False),
    )
    display = bars.Progress(*columns, console=console, disable=not console.is_terminal)
    shown: dict[str, bars.TaskID] = {}
    stages: dict[str, str] = {}

    def update(progress: Progress) -> None:
        steps = progress.steps or [StepProgress(name=name, stage=progress.stage, done=progress.done)]
        for number, step in enumerate(steps):
            if step.name not in shown:
                shown[step.name] = display.add_task(step.name, total=1.0, stage="")
            is_visible = step.done < 1 or number >= len(steps) - _MOST_BARS
            display.update(shown[step.name], completed=step.done, stage=step.stage, visible=is_visible)
            if not console.is_terminal and step.stage not in ("", "starting", stages.get(step.name)):
                console.print(f"{step.name}: {step.stage}", soft_wrap=True)
            stages[step.name] = step.stage

    with display if console.is_terminal else nullcontext():
        yield update

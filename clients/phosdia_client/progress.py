"""Progress on standard error: bars on a terminal or in a notebook, and a line for each new stage elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

from phosdia_client.v1.common_pb2 import Progress

_MOST_BARS, _ENDED_BARS = 16, 6
_QUIET_STAGES = ("", "starting", "queued")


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
    stages: dict[str, str] = {}

    def update(progress: Progress) -> None:
        steps = [(step.name, step.stage, step.done) for step in progress.steps if step.stage != "queued"]
        whole = (name, progress.stage, progress.done)
        at_work = [label for label, _, done in steps if done < 1][:_MOST_BARS]
        visible = {name, *at_work, *[label for label, _, done in steps if done >= 1][-_ENDED_BARS:]}
        for label, stage, done in [whole, *steps] if is_live else steps or [whole]:
            if is_live:
                if label not in shown:
                    shown[label] = display.add_task(label, total=1.0, stage="")
                display.update(shown[label], completed=done, stage=stage, visible=label in visible)
            elif stage not in (*_QUIET_STAGES, stages.get(label)):
                console.print(f"{label}: {stage}", soft_wrap=True)
            stages[label] = stage

    with display if is_live else nullcontext():
        yield update

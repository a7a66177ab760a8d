"""Where a build keeps its steps: in the job's store, or in the user's cache."""

from functools import partial
from pathlib import Path
from typing import Any

from phosdia.formats.fasta import read_fasta
from phosdia.formats.stored import write_stored
from phosdia.runtime.host import Host
from phosdia.runtime.operations import Task
from phosdia.runtime.store import Output
from phosdia_client.v1.common_pb2 import Provenance


class StoredSteps:
    """`provenance` grows with each step, whether it was made or reused."""

    def __init__(self, host: Host) -> None:
        self.host = host
        self.provenance: list[Provenance] = []

    def proteins(self, fastas: list[Path], contaminants: list[Path], task: Task) -> Path:
        def read(out: Path) -> dict[str, Any]:
            proteins = read_fasta(fastas, with_identifiers=True, contaminants=contaminants)
            write_stored(proteins, out / "proteins.arrow", "proteins")
            return {}

        inputs: list[Any] = [fastas, contaminants]
        if not (fastas or contaminants):
            return self.produce("proteins", inputs, read).folder / "proteins.arrow"
        if self.host.cache:
            # The step's notes name the files, and one job's report must not show another's folders.
            inputs.append([str(path) for path in (*fastas, *contaminants)])
        return self.produce_for_any_job("proteins", inputs, read, task).folder / "proteins.arrow"

    def produce_for_any_job(self, step: str, inputs: Any, make: Any, task: Task) -> Output:
        """For a step that depends only on FASTA files and settings. It goes to the user's cache, if there is one."""
        if not (cache := self.host.cache):
            return self.produce(step, inputs, make)
        waiting = partial(task.report, "waiting for another command that builds the same library", 0.02)
        output = cache.produce(f"library/{step}", inputs, make, waiting)
        self.provenance.append(output.provenance)
        return output

    def produce(self, step: str, inputs: Any, make: Any) -> Output:
        output = self.host.store.produce(f"library/{step}", inputs, make)
        self.provenance.append(output.provenance)
        return output

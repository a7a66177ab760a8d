"""The one policy for a search's cores and memory. The command, the server and Kubernetes Jobs all ask it.

    memory = SEARCH_BYTES + LIBRARY_FACTOR * min(library, LIBRARY_AT_ONCE_BYTES)
             + BYTES_A_PEAK * peaks + BYTES_A_THREAD * threads
    index  = INDEX_BYTES_A_PEAK * peaks

Memory is what the kernel cannot reclaim. The index is a file, whose cached pages it can.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple

from phosdia.machine.limits import available_cores, available_memory

# The model of a search. Its process took 0.5 GB for each benchmark run of 10 to 206 million centroids, with a stored
# library of 0.17 GB and two threads. The constants give about twice that, since real runs have more candidates.
SEARCH_BYTES = 300e6
"""Python, the compiled kernels and the classifier."""
LIBRARY_FACTOR = 2.0
"""For each byte of the stored library: its arrays, and the candidates that it gives."""
LIBRARY_AT_ONCE_BYTES = 500e6
"""A larger library is screened a shard at a time."""
BYTES_A_PEAK = 0.5
"""The run's share: its scans' headers, and the claims on the centroids of the windows that are being worked on."""
BYTES_A_THREAD = 100e6
"""Each thread has a process that reads a stretch of the file, and later a window, of its own."""
INDEX_BYTES_A_PEAK = 10.0
"""On disk: eight for the centroid, and its share of the bins and of the band that is being sorted."""
FILE_BYTES_A_PEAK = {".raw": 12.0, ".gz": 7.5, ".d": 5.0, ".zip": 5.0, "": 10.0}
"""By the end of a run's name. The benchmark's Astral mzML has 11, and gzip undoes base64's third. The scans of the
Stellar sample take 12. The real diaPASEF sample has 6, and its centroids take a quarter more in the index."""

# Around a search.
SERVICE_BYTES = 300e6
"""The process that starts searches, and waits for them."""
USUAL_PEAKS, USUAL_LIBRARY_BYTES = 200e6, 300e6
"""A short Astral run and a library of 400,000 precursors, for a server that has seen no job yet."""

# A Kubernetes Job, which is killed if it outgrows what it asked for.
JOB_MARGIN = 1.25
PEAKS_A_CORE = 25e6
"""Fewer would leave a core idle for much of the Job, whose start takes as long whatever its size."""
TRAINING_BYTES = 4 * 2**30

_WAITING_S = 0.3


@dataclass(frozen=True)
class Demand:
    """What one search needs."""

    peaks: float
    library_bytes: float

    @classmethod
    def of_file(cls, run: PurePath, run_bytes: float, library_bytes: float) -> "Demand":
        """Before the run has been read, or even fetched."""
        return cls(
            run_bytes / FILE_BYTES_A_PEAK.get(run.suffix.lower(), FILE_BYTES_A_PEAK[""]), library_bytes
        )

    def memory_bytes(self, threads: int = 1) -> float:
        library = LIBRARY_FACTOR * min(self.library_bytes, LIBRARY_AT_ONCE_BYTES)
        return SEARCH_BYTES + library + BYTES_A_PEAK * self.peaks + BYTES_A_THREAD * threads

    @property
    def index_bytes(self) -> float:
        return INDEX_BYTES_A_PEAK * self.peaks


class Share(NamedTuple):
    """How many searches run at once, and the threads of each."""

    at_once: int
    threads: int


class Grant(NamedTuple):
    """What a search asks for when it gets a container of its own."""

    cores: int
    memory_bytes: float
    scratch_bytes: float


def share_out(demands: Sequence[Demand], cores: int, memory_bytes: float) -> Share:
    """As many searches at once as fit, since whole runs in parallel waste the least. The largest run decides.

    One search with one thread is always tried: the model may be wrong, and a true shortage is reported.
    """
    largest = max(demands, key=Demand.memory_bytes)
    fitting = int(memory_bytes // largest.memory_bytes(threads=1))
    at_once = max(min(len(demands), cores, fitting), 1)
    fitting_threads = int((memory_bytes / at_once - largest.memory_bytes(threads=0)) // BYTES_A_THREAD)
    return Share(at_once, max(min(cores // at_once, fitting_threads), 1))


def server_memory_bytes() -> float:
    """What a server has for all its searches. It counts on its whole limit, whatever is free at the moment."""
    return available_memory().limit_bytes - SERVICE_BYTES


def usual_searches_at_once() -> int:
    """The default of a server's --max-runs. Larger searches than usual wait at the search service's `Admission`."""
    cores = available_cores()
    return share_out([Demand(USUAL_PEAKS, USUAL_LIBRARY_BYTES)] * cores, cores, server_memory_bytes()).at_once


def grant(demand: Demand, most_cores: int, copied_bytes: float = 0) -> Grant:
    """`copied_bytes` is what the container must fetch to its own disk."""
    cores = min(max(math.ceil(demand.peaks / PEAKS_A_CORE), 1), most_cores)
    return Grant(
        cores=cores,
        memory_bytes=JOB_MARGIN * (demand.memory_bytes(cores) + SERVICE_BYTES),
        scratch_bytes=JOB_MARGIN * (demand.index_bytes + copied_bytes),
    )


class Admission:
    """Lets searches begin, in order of arrival, while there is a core for each and their memory fits."""

    def __init__(self, cores: int, memory_bytes: float) -> None:
        self._cores, self._memory_bytes = cores, memory_bytes
        self._changed = threading.Condition()
        self._searches: dict[object, float] = {}  # Running and waiting, in order of arrival.

    @contextmanager
    def admitted(self, memory_bytes: float, while_waiting: Callable[[], None]) -> Iterator[None]:
        """One that is too large for the machine runs alone. `while_waiting` may raise, to give up."""
        ticket = object()
        with self._changed:
            self._searches[ticket] = memory_bytes
        try:
            while not self._wait_for_turn(ticket):
                while_waiting()
            yield
        finally:
            with self._changed:
                del self._searches[ticket]
                self._changed.notify_all()

    def _wait_for_turn(self, ticket: object) -> bool:
        def fits() -> bool:
            count = list(self._searches).index(ticket) + 1
            together = sum(list(self._searches.values())[:count])
            return count == 1 or (count <= self._cores and together <= self._memory_bytes)

        with self._changed:
            return self._changed.wait_for(fits, _WAITING_S)

import json
import time

from phosdia.parallel import thread_map
from phosdia.search import worker


class SlowStream:
    """It lets other threads run after each write."""

    def __init__(self):
        self.parts = []

    def write(self, text):
        self.parts.append(text)
        time.sleep(0.001)

    def flush(self):
        pass


def test_progress_from_several_threads_comes_in_whole_lines(monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := SlowStream())
    thread_map(lambda number: worker._progress("screening", number), range(20), threads=4)
    assert sorted(json.loads(line)["done"] for line in "".join(stream.parts).splitlines()) == list(range(20))

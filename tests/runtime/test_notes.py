import logging
import threading

from phosdia.parallel import thread_map
from phosdia.runtime.notes import collect_notes

log = logging.getLogger("phosdia.test")


def test_a_step_keeps_the_notes_of_its_workers_and_of_no_other_thread():
    with collect_notes() as outer:
        log.warning("first")
        with collect_notes() as inner:
            thread_map(lambda number: log.warning("worker %d", number % 3), range(6), 3)
            stranger = threading.Thread(target=log.warning, args=["another job's"])
            stranger.start()
            stranger.join()
        log.warning("last")
    log.warning("too late")
    assert sorted(inner) == ["worker 0", "worker 1", "worker 2"]
    assert outer == ["first", *inner, "last"]

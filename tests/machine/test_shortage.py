import errno
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from phosdia.cli.connection import embedded
from phosdia.errors import InputError
from phosdia.machine import shortage
from phosdia.runtime.operations import Operations, Task
from phosdia.runtime.status import to_status
from phosdia_client import ServiceError


def reported(error):
    return ServiceError.from_status(to_status(error))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on addresses")
@pytest.mark.parametrize(
    ("kind", "count"), [("light", 5), pytest.param("heavy", 2, marks=pytest.mark.integration)]
)
def test_a_real_lack_of_memory_is_reported_as_that(tmp_path, kind, count):
    # Arrow's own allocator reserves a gigabyte ahead, which would put off the failure.
    variables = os.environ | {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"}
    command = [sys.executable, Path(__file__).with_name("starved.py"), kind, tmp_path]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=300)
    outcomes = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(outcomes) == count, done.stderr
    for name, code, message in outcomes:
        assert code == "OUT_OF_MEMORY", (name, message)
        assert "ulimit -v" in message and "--threads" in message and "Delete" not in message


@pytest.mark.parametrize("cause", [MemoryError(), OSError(errno.ENOMEM, "No room", "library.arrow")])
def test_a_reader_that_blames_the_file_is_overruled(cause):
    with pytest.raises(InputError) as caught:
        try:
            raise cause
        except Exception:
            raise InputError("BAD_LIBRARY", "library.arrow is damaged.") from None
    assert reported(caught.value).code == "OUT_OF_MEMORY"
    assert "damaged" not in str(reported(caught.value))


def refuse(thread):
    raise RuntimeError("can't start new thread")


def test_an_operation_whose_thread_cannot_start_ends(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", refuse)
    operations, request = Operations(), health_pb2.HealthCheckRequest()
    operation = operations.launch(Task("operations/a", request), lambda task: request)
    assert operation.done and not operations.running()
    assert ServiceError.from_status(operation.error).code == "OUT_OF_MEMORY"


def test_a_server_that_can_start_no_more_threads_still_answers(tmp_path, monkeypatch):
    with embedded(tmp_path, []) as (_, address), grpc.insecure_channel(address) as channel:
        health, request = health_pb2_grpc.HealthStub(channel), health_pb2.HealthCheckRequest()
        health.Check.future(request, timeout=20).result()
        start = threading.Thread.start
        monkeypatch.setattr(
            threading.Thread, "start", lambda own: (refuse if "Executor" in own.name else start)(own)
        )
        calls = [health.Check.future(request, timeout=20) for _ in range(30)]
        assert {call.result().status for call in calls} == {health_pb2.HealthCheckResponse.SERVING}


def test_a_low_limit_on_addresses_is_warned_of(monkeypatch):
    for limit, is_warned in ((None, False), (64e9, False), (1e9, True)):
        monkeypatch.setattr(shortage, "address_limit_bytes", lambda limit=limit: limit)
        assert bool(shortage.warning_of_address_limit()) == is_warned


def test_a_users_text_is_no_sign_of_it():
    assert reported(InputError("BAD_DESIGN", "There is no run 'std::bad_alloc'.")).code == "BAD_DESIGN"
    assert reported(OSError(errno.ENOENT, "No such file", "Cannot allocate memory.tsv")).code == "FILE_SYSTEM"


def test_a_silent_end_of_a_child_is_a_shortage_only_if_it_was_killed_or_limited(monkeypatch):
    monkeypatch.setattr(shortage, "address_limit_bytes", lambda: None)
    assert "a.mzML was killed" in str(reported(shortage.error_of_exit("the search of a.mzML", -9)))
    assert [type(shortage.error_of_exit("it", code)) for code in (137, -6)] == [MemoryError, RuntimeError]
    monkeypatch.setattr(shortage, "address_limit_bytes", lambda: 10**9)
    assert reported(shortage.error_of_exit("it", -6)).code == "OUT_OF_MEMORY"

import threading
from pathlib import Path

import grpc
import pytest
import yaml

from phosdia.coordinator import steps
from phosdia.coordinator.cost import demand_of
from phosdia.coordinator.kubernetes.manifests import Templates
from phosdia.coordinator.kubernetes.orders import Order
from phosdia.machine import policy
from phosdia.machine.limits import Memory
from phosdia.machine.policy import Admission, Demand, share_out
from phosdia.runtime.operations import Task
from phosdia.search.screen.tunables import MOST_MAP_BYTES
from phosdia_client import ServiceError
from phosdia_client.v1.search_pb2 import SearchRunRequest, SearchRunResponse

ASTRAL = Demand.of_file(Path("a.mzML"), 2.3e9, 100e6)


@pytest.mark.parametrize("runs", [1, 3, 100])
@pytest.mark.parametrize("cores", [1, 2, 64])
@pytest.mark.parametrize("gigabytes", [0, 2, 16, 1000])
def test_a_share_stays_within_cores_and_memory_and_leaves_no_search_out_that_fits(runs, cores, gigabytes):
    at_once, threads = share_out([Demand(1e6, 1e6)] * (runs - 1) + [ASTRAL], cores, gigabytes * 1e9)
    assert 1 <= at_once * threads <= cores
    assert at_once * ASTRAL.memory_bytes(threads) <= gigabytes * 1e9 or (at_once, threads) == (1, 1)
    assert at_once == min(runs, cores) or (at_once + 1) * ASTRAL.memory_bytes(1) > gigabytes * 1e9
    assert threads == cores // at_once or at_once * ASTRAL.memory_bytes(threads + 1) > gigabytes * 1e9


def test_a_gzipped_run_holds_more_peaks_than_its_size_suggests():
    assert Demand.of_file(Path("a.mzML.GZ"), 2.3e9, 0).peaks > ASTRAL.peaks > 206e6


def test_a_server_in_a_small_container_searches_fewer_runs_at_once(monkeypatch):
    monkeypatch.setattr(policy, "available_cores", lambda: 16)
    counts = []
    for limit in (1e9, 16e9, 1e12):
        monkeypatch.setattr(policy, "available_memory", lambda limit=limit: Memory(limit, 0, ""))
        counts.append(policy.usual_searches_at_once())
    assert counts[0] == 1 < counts[1] < counts[2] == 16


def give_up():
    raise TimeoutError


def begins(admission, memory_bytes):
    try:
        with admission.admitted(memory_bytes, give_up):
            return True
    except TimeoutError:
        return False


def test_searches_are_admitted_while_cores_and_memory_last(monkeypatch):
    monkeypatch.setattr(policy, "_WAITING_S", 0.001)
    admission = Admission(cores=2, memory_bytes=10)
    assert begins(admission, 99)
    with admission.admitted(6, give_up):
        assert (begins(admission, 5), begins(admission, 4)) == (False, True)
        with admission.admitted(1, give_up):
            assert not begins(admission, 1)


def test_small_searches_do_not_overtake_a_large_one_that_waits(monkeypatch):
    monkeypatch.setattr(policy, "_WAITING_S", 0.001)
    admission, waits, began = Admission(cores=8, memory_bytes=10), threading.Event(), threading.Event()

    def large():
        with admission.admitted(9, waits.set):
            began.set()

    with admission.admitted(2, give_up):
        threading.Thread(target=large).start()
        assert waits.wait(10)
        assert not begins(admission, 2)
        assert not began.is_set()
    assert began.wait(10)


def test_the_command_tries_a_search_alone_that_lacked_memory_beside_others(monkeypatch, tmp_path):
    monkeypatch.setattr(steps, "thread_count", lambda asked: asked)
    monkeypatch.setattr(steps, "available_memory", lambda: Memory(1e12, 1e12, ""))
    requests = {
        run: SearchRunRequest(run_uri=(tmp_path / run).as_uri(), library_uri=tmp_path.as_uri())
        for run in "abc"
    }
    tried, ended = [], []

    class Steps(steps.DirectSteps):
        def run(self, step, request, response_type):
            tried.append(step)
            if step == "pass c" or (step == "pass a" and tried.count(step) == 1):
                raise ServiceError(grpc.StatusCode.RESOURCE_EXHAUSTED, "OUT_OF_MEMORY", "Memory ran out.")
            return SearchRunResponse(result_uri=step)

    a, b, c = Steps(None, Task("job", requests["a"]), 6).search("pass", requests, lambda: ended.append(1))
    assert (a.result_uri, b.result_uri, c.code) == ("pass a", "pass b", "OUT_OF_MEMORY")
    assert (tried[3:], len(ended), requests["a"].threads) == (["pass a", "pass c"], 3, 2)


def resources_of_job(tmp_path, own_resources, copied_bytes):
    job = {"spec": {"template": {"spec": {"containers": [{"resources": own_resources}]}}}}
    values = {"namespace": "a", "max_cores": 3, "search": job, "training": job}
    (tmp_path / "tasks.yaml").write_text(yaml.safe_dump(values))
    templates = Templates(tmp_path / "tasks.yaml")
    size, order = templates.search_size(ASTRAL, copied_bytes), Order("", "", "", None, "", "", "")
    return templates.manifest("id", size, order)["spec"]["template"]["spec"]["containers"][0]["resources"]


def test_a_kubernetes_job_asks_for_the_searchs_memory_and_for_room_for_its_index(tmp_path):
    def in_bytes(quantity):
        return int(quantity.removesuffix("Mi")) << 20

    local, fetching = (resources_of_job(tmp_path, {}, copied)["requests"] for copied in (0, 2_400_000_000))
    assert local["cpu"] == "3"
    assert 1 < in_bytes(local["memory"]) / (ASTRAL.memory_bytes(3) + policy.SERVICE_BYTES) < 1.5
    assert 1 < in_bytes(local["ephemeral-storage"]) / ASTRAL.index_bytes < 1.5
    assert in_bytes(fetching["ephemeral-storage"]) > ASTRAL.index_bytes + 2.4e9
    operators = resources_of_job(tmp_path, {"limits": {"ephemeral-storage": "1Gi"}}, 0)
    assert "ephemeral-storage" not in operators["requests"]


def test_a_screens_job_grows_with_the_space_and_its_maps_fit(tmp_path):
    (tmp_path / "a.mzML").write_bytes(bytes(1000))
    with (tmp_path / "space.arrow").open("wb") as space:
        space.truncate(2_000_000_000)
    uris = {"run_uri": (tmp_path / "a.mzML").as_uri(), "library_uri": (tmp_path / "space.arrow").as_uri()}
    screen, search = (demand_of(SearchRunRequest(**uris, screen_only=own)) for own in (True, False))
    assert (policy.grant(screen, 8).cores, policy.grant(search, 8).cores) == (8, 1)
    assert screen.memory_bytes(8) > 2e9 + 8 * MOST_MAP_BYTES > search.memory_bytes(8)
    assert screen.memory_bytes(share_out([screen], 8, 3e9).threads) <= 3e9

"""Cgroups are laid out as folders, in the forms that Docker, Kubernetes and Slurm give them."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from phosdia.machine import cgroups
from phosdia.machine.limits import Memory, available_cores, available_memory
from phosdia.parallel import thread_count

GIB = 1 << 30
UNLIMITED = "9223372036854771712"


@pytest.fixture(autouse=True)
def node(tmp_path, monkeypatch):
    """64 cores and 256 GiB, of which 200 are free. Returns a function that lays out its cgroups."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(
        psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GIB, available=200 * GIB)
    )
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    for name in [name for name in os.environ if name.startswith(("SLURM_", "PBS_", "LSB_", "NSLOTS"))]:
        monkeypatch.delenv(name)

    def lay_out(own, mounts, files):
        (tmp_path / "cgroup").write_text(own + "\n")
        top = tmp_path / "c group"
        escaped = str(top).replace(" ", r"\040")
        lines = [
            f"33 32 0:30 {root} {escaped}/{folder} rw,relatime shared:9 - {kind} cgroup rw,{options}"
            for root, folder, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("\n".join(["23 1 8:1 / / rw - ext4 /dev/sda1 rw", *lines]))
        for name, text in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")

    return lay_out


VERSION_2 = [("/", "", "cgroup2", "nsdelegate")]


def test_without_cgroups_the_machine_is_the_limit():
    assert (available_cores(), available_memory()) == (64, Memory(256 * GIB, 200 * GIB, "this machine"))


def test_a_container_under_version_2_whose_cached_files_count_as_free(node):
    statistics = f"anon {GIB}\nfile {3 * GIB}\nshmem {GIB}\nactive_file {GIB}\ninactive_file {GIB}"
    files = {
        "memory.max": 4 * GIB,
        "memory.high": "max",
        "memory.current": 4 * GIB,
        "memory.stat": statistics,
    }
    node("0::/", VERSION_2, files | {"cpu.max": "250000 100000", "cpuset.cpus.effective": "0-63"})
    assert (available_cores(), thread_count(0), thread_count(2), thread_count(16)) == (3, 3, 2, 3)
    assert available_memory() == Memory(4 * GIB, 2 * GIB, "the container or cgroup")


def test_groups_above_ours_bind_too_and_their_other_members_use_memory(node):
    files = {
        "slurm/memory.max": 100 * GIB,
        "slurm/memory.current": 97 * GIB,
        "slurm/job_7/memory.high": 8 * GIB,
        "slurm/job_7/cpuset.cpus.effective": "0-3,8,10-11",
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/job_7/step_0/cpu.max": "max 100000",
        "slurm/job_7/step_0/cpuset.cpus": "",
        "slurm/job_8/memory.max": GIB,
    }
    node("0::/slurm/job_7/step_0", VERSION_2, files)
    assert (available_cores(), available_memory()[:2]) == (7, (8 * GIB, 3 * GIB))


@pytest.mark.parametrize(("root", "below"), [("/", "docker/a/"), ("/docker/a", ""), ("/elsewhere", "")])
def test_version_1_beside_an_empty_version_2_however_it_is_mounted(node, root, below):
    mounts = [(root, name, "cgroup", name) for name in ("cpu,cpuacct", "cpuset", "memory")]
    files = {
        f"cpu,cpuacct/{below}cpu.cfs_quota_us": 50000,
        f"cpu,cpuacct/{below}cpu.cfs_period_us": 100000,
        f"cpuset/{below}cpuset.cpus": "0-7",
        f"memory/{below}memory.limit_in_bytes": UNLIMITED,
        f"memory/{below}memory.usage_in_bytes": 3 * GIB,
        f"memory/{below}memory.stat": f"inactive_file 0\nhierarchical_memory_limit {6 * GIB}\n"
        f"total_inactive_file {2 * GIB}",
    }
    own = "4:memory:/docker/a\n3:cpuset:/docker/a\n2:cpu,cpuacct:/docker/a\n1:name=systemd:/\n0::/"
    node(own, [*mounts, ("/", "unified", "cgroup2", "nsdelegate")], files)
    assert (available_cores(), available_memory()[:2]) == (1, (6 * GIB, 5 * GIB))


@pytest.mark.parametrize("text", ["", "max", "-1", "max 100000", "5 0", "no number", UNLIMITED])
def test_what_states_no_limit_sets_none(node, text):
    names = ("cpu.max", "cpu.cfs_quota_us", "memory.max", "memory.limit_in_bytes", "memory.current")
    node(
        "0::/gone",
        VERSION_2,
        dict.fromkeys(names, text) | {"memory.current": "x", "cpu.cfs_period_us": 100000},
    )
    assert (available_cores(), available_memory()) == (64, Memory(256 * GIB, 200 * GIB, "this machine"))


@pytest.mark.parametrize(
    ("variables", "cores", "gib"),
    [
        ("SLURM_CPUS_PER_TASK=4 SLURM_CPUS_ON_NODE=8 SLURM_MEM_PER_NODE=16384", 4, 16),
        ("SLURM_CPUS_ON_NODE=8 SLURM_MEM_PER_CPU=1024", 8, 8),
        ("SLURM_CPUS_ON_NODE=128 SLURM_MEM_PER_NODE=0", 64, 256),
        ("SLURM_CPUS_PER_TASK= SLURM_MEM_PER_NODE=lots", 64, 256),
        ("NSLOTS=6", 6, 256),
        ("LSB_DJOB_NUMPROC=5", 5, 256),
        ("PBS_JOBID=1.a NCPUS=3", 3, 256),
        ("NCPUS=3", 64, 256),
    ],
)
def test_a_batch_job_keeps_to_what_it_was_granted(monkeypatch, variables, cores, gib):
    for pair in variables.split():
        monkeypatch.setenv(*pair.split("="))
    assert (available_cores(), available_memory().limit_bytes) == (cores, gib * GIB)


def test_the_command_holds_arrow_and_blas_to_a_jobs_cores():
    script = """if True:
        import contextlib, os
        from phosdia.cli.main import main
        with contextlib.suppress(SystemExit):
            main(["--version"])
        import pyarrow
        print(pyarrow.cpu_count(), os.environ["OPENBLAS_NUM_THREADS"])
    """
    variables = os.environ | {
        "SLURM_CPUS_PER_TASK": "1",
        "OMP_NUM_THREADS": "64",
        "OPENBLAS_NUM_THREADS": "64",
    }
    done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
    assert done.stdout.split()[-2:] == ["1", "1"] or os.cpu_count() == 1, done.stderr

"""The limits of this process's Linux control groups (cgroups), as Docker, Kubernetes, systemd and Slurm set them.

A limit on any group above ours binds too, so all are read. Versions 1 and 2 name their files differently, and
a machine may have both. A file that is absent, unreadable or says "max" sets no limit. The kernel describes the
files in Documentation/admin-guide/cgroup-v2.rst and cgroup-v1/.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROCESS = Path("/proc/self")


class MemoryLimit(NamedTuple):
    """`used_bytes` leaves out cached files, which the kernel drops before it kills anything."""

    limit_bytes: int
    used_bytes: int


def core_limits() -> Iterator[int]:
    for group in _groups("cpu"):
        words = _text(group / "cpu.max").split() or [
            _text(group / "cpu.cfs_quota_us"),
            _text(group / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
            quota_us, period_us = map(int, words)
            yield math.ceil(quota_us / period_us)  # It takes two threads to use up 1.5 cores.
    for group in _groups("cpuset"):
        for name in ("cpuset.cpus.effective", "cpuset.effective_cpus", "cpuset.cpus"):
            if ranges := re.findall(r"(\d+)(?:-(\d+))?", _text(group / name)):  # As in "0-3,8".
                yield sum(int(last or first) - int(first) + 1 for first, last in ranges)
                break


def memory_limits() -> Iterator[MemoryLimit]:
    for group in _groups("memory"):
        statistics = dict(re.findall(r"(\w+) (\d+)", _text(group / "memory.stat")))
        stated = [
            _text(group / "memory.max"),
            _text(group / "memory.high"),  # Beyond it a process is slowed to a crawl.
            _text(group / "memory.limit_in_bytes"),
            statistics.get("hierarchical_memory_limit", ""),  # Includes groups that a container cannot see.
        ]
        if limits := [int(text) for text in stated if text.isdigit()]:
            used = _text(group / "memory.current") or _text(group / "memory.usage_in_bytes")
            cached = sum(
                int(statistics.get(f"total_{name}") or statistics.get(name, 0))
                for name in ("active_file", "inactive_file")
            )
            yield MemoryLimit(min(limits), max(int(used) - cached, 0) if used.isdigit() else 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our group and of those above it, as far as they are mounted."""
    paths: dict[str, PurePosixPath] = {}  # By controller; version 2 names none.
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(PROCESS / "cgroup"), re.MULTILINE):
        paths |= dict.fromkeys(names.split(","), PurePosixPath(path))
    # A line is "ID PARENT DEVICE ROOT MOUNT_POINT ... - TYPE SOURCE OPTIONS"; see proc_pid_mountinfo(5).
    pattern = r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, mount_point, kind, options in re.findall(pattern, _text(PROCESS / "mountinfo"), re.MULTILINE):
        own = paths.get("" if kind == "cgroup2" else controller)
        if own is None or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container often has only its own group mounted, while its path is still the host's.
        is_below = own.is_relative_to(_unescaped(root)) and ".." not in own.parts
        below = own.relative_to(_unescaped(root)) if is_below else PurePosixPath()
        yield from (Path(_unescaped(mount_point), level) for level in (below, *below.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""

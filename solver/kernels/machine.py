"""The cores and memory that this process may use. In a container, the system reports the host's."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path("/")


def usable_cores() -> int:
    """The least of the cores that it may run on and its CPU quota, rounded up."""
    bounds = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    bounds.append(math.ceil(quota / period))
    return min(bounds)


def usable_memory() -> int:
    """In bytes: the least of the machine's memory, the container's limit and the process's own."""
    bounds = [int(psutil.virtual_memory().total)]
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                bounds.append(int((folder / name).read_text()))
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (bound := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            bounds.append(bound)
    return min(bounds)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of its control group and of those above it, in version 1 or 2. Any may set a limit.

    A container may be told its group's path on the host, but have that group mounted at the top.
    """
    listed = ""
    with suppress(OSError):
        listed = (ROOT / "proc/self/cgroup").read_text(errors="replace")
    for line in listed.splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top, group = ROOT / "sys/fs/cgroup" / (controller if controllers else ""), Path(path.lstrip("/"))
            yield from (top / folder for folder in (group, *group.parents))

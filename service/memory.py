"""A fit's memory: how much there is, and a refusal before the kernel has to kill the worker."""

import ctypes
import platform
import resource
from contextlib import suppress
from pathlib import Path

import psutil

from service.errors import ServiceError
from service.limits import Limits

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES = -3, 2**22


def return_freed_memory() -> None:
    """Make glibc unmap freed arrays. It keeps blocks of up to 32 MB, and most of a shard's are smaller."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES)


def usable_memory() -> int:
    """The least of the machine's memory, the container's limit and the process's own."""
    bounds = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            bounds.append(int(Path(path).read_text()))
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (bound := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            bounds.append(bound)
    return min(bounds)


def allowed_memory(limits: Limits) -> int:
    return limits.max_fit_memory_bytes or usable_memory()


def check_memory(estimate: int, limits: Limits, remedy: str) -> None:
    allowed = allowed_memory(limits)
    if estimate > allowed:
        raise ServiceError(
            "limit_exceeded",
            f"this fit needs about {estimate / 1e6:,.1f} MB of memory, over the limit of "
            f"{allowed / 1e6:,.1f} MB; give it more (RANKFILL_MAX_FIT_MEMORY_BYTES sets that limit), "
            f"or {remedy}",
        )

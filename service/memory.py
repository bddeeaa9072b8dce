"""A fit's memory: how much there is, and a refusal before the kernel has to kill the worker."""

import ctypes
import platform

from rankfill.errors import ServiceError
from service.limits import Limits
from solver.kernels.machine import usable_memory

_M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES = -3, 2**22


def return_freed_memory() -> None:
    """Make glibc unmap freed arrays. It keeps blocks of up to 32 MB, and most of a shard's are smaller."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES)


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

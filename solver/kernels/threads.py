"""Runs a serial kernel on several ranges of rows at once.

Plain threads around kernels that free the GIL are safe for concurrent callers and do not spin while
idle. numba's own threading layers are not both.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from solver.kernels.machine import usable_cores
from solver.types import Array

T = TypeVar("T")

WORK_PER_THREAD = 400_000
"""Multiply-adds that outweigh waking a thread."""


def _default_threads() -> int:
    asked = os.environ.get("RANKFILL_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) > 0 else usable_cores()


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(256, "kernel")  # An upper bound: threads start only when needed.


_threads = _default_threads()
_pool: ThreadPoolExecutor
_start_pool()
# A forked child has none of the threads that its copy of the pool takes for idle, and would wait for ever.
os.register_at_fork(after_in_child=_start_pool)


def set_threads(count: int) -> None:
    global _threads
    _threads = max(1, count)


def get_threads() -> int:
    return _threads


def over_rows(task: Callable[[int, int], T], count: int, work_per_row: int) -> list[T]:
    """Call `task(start, stop)` on equal ranges that cover `count` rows."""
    parts = _parts(count * work_per_row)
    return _run(task, [count * part // parts for part in range(parts + 1)])


def over_entries(
    task: Callable[[int, int], T],
    indptr: Array,
    work_per_entry: int,
    row_cost: int = 2,
    most: int | None = None,
) -> list[T]:
    """Like `over_rows`, in up to `most` ranges of equal work. A row costs its entries plus `row_cost`."""
    count = len(indptr) - 1
    work = int(indptr[-1]) + row_cost * count
    parts = min(_parts(work * work_per_entry), most or _threads)
    if parts == 1:
        return [task(0, count)]
    done = indptr + row_cost * np.arange(count + 1)
    return _run(task, [0, *np.searchsorted(done, work * np.arange(1, parts) // parts).tolist(), count])


def _parts(work: int) -> int:
    return max(1, min(_threads, work // WORK_PER_THREAD))


def _run(task: Callable[[int, int], T], bounds: list[int]) -> list[T]:
    first, *others = pairwise(bounds)
    running = [_pool.submit(task, *part) for part in others]
    return [task(*first), *(part.result() for part in running)]

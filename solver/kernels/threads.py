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

from solver.types import Array

T = TypeVar("T")

WORK_PER_THREAD = 400_000
"""Multiply-adds that outweigh waking a thread."""


def _usable_cores() -> int:
    asked = os.environ.get("RANKFILL_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_threads = _usable_cores()
_pool = ThreadPoolExecutor(256, "kernel")  # An upper bound: threads start only when needed.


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
    task: Callable[[int, int], T], indptr: Array, work_per_entry: int, row_cost: int = 2
) -> list[T]:
    """Like `over_rows`, with ranges of equal work when a row costs its entries plus `row_cost`."""
    count = len(indptr) - 1
    work = int(indptr[-1]) + row_cost * count
    parts = _parts(work * work_per_entry)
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

"""Shards as threads, to run a fit split by rows without a cluster."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from solver.problem import Events, Features, Problem


class ThreadCommunicator:
    def __init__(self, shard, slots, barrier):
        self.shard, self.size = shard, len(slots)
        self._slots, self._barrier = slots, barrier

    def all_gather(self, part):
        self._slots[self.shard] = part
        self._barrier.wait()
        parts = list(self._slots)
        self._barrier.wait()
        return parts

    def all_reduce(self, part):
        return np.sum(self.all_gather(part.copy()), axis=0)


def run_split(problem, size, work):
    """Call `work(part)` on `size` parts of `problem` at once. Shard m gets rows m, m + size, ..."""
    slots, barrier = [None] * size, threading.Barrier(size, timeout=120)

    def shard(index):
        mine, own_rows = problem.rows % size == index, slice(index, None, size)
        given = problem.features[0]
        events = problem.events
        if events:
            own = {name: column[events.rows % size == index] for name, column in vars(events).items()}
            events = Events(**own | {"rows": own["rows"] // size})
        part = Problem(
            problem.rows[mine] // size,
            problem.cols[mine],
            problem.values[mine],
            (len(range(problem.shape[0])[own_rows]), problem.shape[1]),
            row_features=given and Features(given.matrix[own_rows], given.known()[own_rows], given.groups),
            col_features=problem.features[1],
            times=None if problem.times is None else problem.times[mine],
            events=events,
            exclude_seen=problem.exclude_seen,
            keys=(problem.keys[0][own_rows], problem.keys[1]),
            comm=ThreadCommunicator(index, slots, barrier),
        )
        try:
            return work(part)
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(size) as pool:
        running = [pool.submit(shard, index) for index in range(size)]
    errors = [error for part in running if (error := part.exception())]
    if errors:
        raise min(errors, key=lambda error: isinstance(error, threading.BrokenBarrierError))
    return [part.result() for part in running]

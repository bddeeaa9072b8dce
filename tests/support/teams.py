"""A team of threads, to run a fit split by rows without a cluster."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from solver.problem import Features, Problem


class ThreadTeam:
    def __init__(self, member, slots, barrier):
        self.member, self.size = member, len(slots)
        self._slots, self._barrier = slots, barrier

    def gather(self, part):
        self._slots[self.member] = part
        self._barrier.wait()
        parts = list(self._slots)
        self._barrier.wait()
        return parts

    def sum(self, part):
        return np.sum(self.gather(part.copy()), axis=0)


def run_split(problem, size, work):
    """Call `work(part)` on `size` parts of `problem` at once. Member m gets rows m, m + size, ..."""
    slots, barrier = [None] * size, threading.Barrier(size, timeout=120)

    def member(index):
        mine, lines = problem.rows % size == index, slice(index, None, size)
        given = problem.features[0]
        part = Problem(
            problem.rows[mine] // size,
            problem.cols[mine],
            problem.values[mine],
            (len(range(problem.shape[0])[lines]), problem.shape[1]),
            row_features=given and Features(given.matrix[lines], given.known()[lines], given.groups),
            col_features=problem.features[1],
            times=None if problem.times is None else problem.times[mine],
            keys=(problem.keys[0][lines], problem.keys[1]),
            team=ThreadTeam(index, slots, barrier),
        )
        try:
            return work(part)
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(size) as pool:
        running = [pool.submit(member, index) for index in range(size)]
    errors = [error for part in running if (error := part.exception())]
    if errors:
        raise min(errors, key=lambda error: isinstance(error, threading.BrokenBarrierError))
    return [part.result() for part in running]

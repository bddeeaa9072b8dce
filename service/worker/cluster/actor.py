"""The actor: one shard of the users, read from Redis here and fitted here."""

import os
import resource
import socket
import sys
import time
import traceback
from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import psutil

from rankfill.errors import ServiceError
from service.compiling import compile_kernels
from service.memory import return_freed_memory
from service.settings import Settings
from service.store import Conflict, Damaged, DatasetMetadata, Shard, Store, StoredModel
from service.worker.cluster.communicator import ActorCommunicator, Call
from service.worker.fitting import Fitted, read_snapshot, solve
from solver.kernels.machine import usable_memory
from solver.kernels.threads import get_threads, set_threads
from solver.memory import memory_limit
from solver.options import Options
from solver.types import Diverged, InvalidProblem


@dataclass(frozen=True)
class Assignment:
    """All that a shard's fit depends on. Given the same replies, it makes the same calls again."""

    settings: Settings
    metadata: DatasetMetadata
    shard: Shard
    options: Options
    previous: StoredModel | None


class ShardActor:
    def __init__(self, threads: int) -> None:
        set_threads(min(threads, get_threads()))
        return_freed_memory()
        compile_kernels()
        self._comm = ActorCommunicator(0, 1)
        self._idle_bytes = psutil.Process().memory_info().rss
        self._start_seconds = time.process_time()

    def describe(self) -> dict[str, Any]:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "version": version("rankfill"),
            "threads": get_threads(),
            "idle_bytes": self._idle_bytes,
            "peak_bytes": peak,
            "start_cpu_seconds": self._start_seconds,
            "fit_cpu_seconds": time.process_time() - self._start_seconds,
        }

    def begin(self, assignment: Assignment) -> Call:
        self._comm.abandon()
        comm = self._comm = ActorCommunicator(*assignment.shard)
        return comm.begin(lambda: _work(assignment, comm))

    def resume(self, reply: Any) -> Call:
        return self._comm.resume(reply)


def _work(assignment: Assignment, comm: ActorCommunicator) -> Fitted:
    """Raises only errors that can be pickled and sent to the worker."""
    try:
        with closing(Store(assignment.settings)) as store:
            snapshot = read_snapshot(store, assignment.metadata, assignment.shard)
        hosts = comm.all_gather(socket.gethostname())
        with memory_limit(usable_memory() // hosts.count(hosts[comm.shard])):  # Shards of one node share it.
            return solve(snapshot, assignment.previous, assignment.options, _check_memory, comm.on_step, comm)
    except (Conflict, Damaged, InvalidProblem, Diverged):
        raise
    except ServiceError as error:
        detail = f"on the Ray node {socket.gethostname()}, {error.detail}"
        raise ServiceError(error.code, detail, error.status) from None
    except MemoryError:
        detail = f"the Ray node {socket.gethostname()} ran out of memory; use more shards on more nodes"
        raise ServiceError("out_of_memory", detail) from None
    except Exception:
        raise RuntimeError(f"shard {comm.shard} failed: {traceback.format_exc()}") from None


def _check_memory(estimate: int) -> None:
    if estimate > (usable := usable_memory()):
        raise ServiceError(
            "limit_exceeded",
            f"one shard needs about {estimate / 1e6:,.0f} MB of memory, over its {usable / 1e6:,.0f} MB; "
            "lower the rank, or use more shards on more nodes",
        )

"""An actor's `Communicator`: all-reduce and all-gather, carried out by the worker.

The solver blocks on a collective call deep inside a fit, but a Ray method has to return. So the fit runs in
a thread, like a coroutine: `begin` and `resume` run it up to its next collective call, and return that call.
"""

import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from queue import SimpleQueue
from typing import Any, Literal, TypeVar

import numpy as np

from solver.report import Step
from solver.types import Array

T = TypeVar("T")

CHUNK_SIZE = 2**18
"""Numbers in one all-reduce message. Each page of Ray's shared memory that an actor has ever touched counts
towards its memory, and small chunks reuse the same few. They also bound what the worker holds as it adds."""


@dataclass(frozen=True)
class Call:
    """A shard's next collective call, or its result or error, with the progress made since its last call."""

    kind: Literal["all_reduce", "all_gather", "result", "error"]
    part: Any
    steps: list[Step] = field(default_factory=list)

    @property
    def signature(self) -> tuple[object, ...]:
        """Equal on all the shards, as long as they are in lockstep."""
        return (self.kind, *self.part.shape) if self.kind == "all_reduce" else (self.kind,)


def combine(calls: Sequence[Call]) -> Array | list[bytes]:
    """The reply to one collective call. Parts are added in shard order, so a fit repeats bit for bit."""
    parts = [call.part for call in calls]
    return np.asarray(reduce(np.add, parts)) if calls[0].kind == "all_reduce" else parts


def size_of(message: Array | bytes | list[bytes]) -> int:
    if isinstance(message, list):
        return sum(map(len, message))
    return len(message) if isinstance(message, bytes) else message.nbytes


class _Abandoned(BaseException):
    """Unwinds the thread of a fit whose collective call will get no reply."""


class ActorCommunicator:
    def __init__(self, shard: int, size: int) -> None:
        self.shard, self.size = shard, size
        self._calls: SimpleQueue[Call] = SimpleQueue()
        self._replies: SimpleQueue[Any] = SimpleQueue()
        self._steps: list[Step] = []

    def begin(self, work: Callable[[], object]) -> Call:
        """Run `work` up to its first call."""

        def run() -> None:
            try:
                self._yield_call("result", work())
            except _Abandoned:
                pass
            except Exception as error:
                self._yield_call("error", error)

        threading.Thread(target=run, name="fit", daemon=True).start()
        return self._calls.get()

    def resume(self, reply: Array | list[bytes]) -> Call:
        """Reply to the last call, and run up to the next."""
        self._replies.put(reply)
        return self._calls.get()

    def abandon(self) -> None:
        self._replies.put(None)

    def on_step(self, step: Step) -> None:
        self._steps.append(step)

    def all_reduce(self, part: Array) -> Array:
        numbers = np.ravel(part)
        first = self._collective("all_reduce", numbers[:CHUNK_SIZE])
        # Use the reply's dtype: a shard without entries may have counted in integers.
        whole = np.empty(len(numbers), first.dtype)
        whole[:CHUNK_SIZE] = first
        for start in range(CHUNK_SIZE, len(numbers), CHUNK_SIZE):
            whole[start : start + CHUNK_SIZE] = self._collective(
                "all_reduce", numbers[start : start + CHUNK_SIZE]
            )
        return whole.reshape(np.shape(part))

    def all_gather(self, part: T) -> list[T]:
        return [pickle.loads(packed) for packed in self._collective("all_gather", pickle.dumps(part))]

    def _collective(self, kind: Literal["all_reduce", "all_gather"], part: object) -> Any:
        self._yield_call(kind, part)
        if (reply := self._replies.get()) is None:
            raise _Abandoned
        return reply

    def _yield_call(self, kind: Literal["all_reduce", "all_gather", "result", "error"], part: object) -> None:
        steps, self._steps = self._steps, []
        self._calls.put(Call(kind, part, steps))

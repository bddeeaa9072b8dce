"""A team whose sums are taken by whoever drives it.

The solver calls `Communicator.all_reduce` from deep inside a fit, and expects an answer. So the fit runs in
a thread, which hands each call out and sleeps until the answer is handed in. To Ray, that is one method call.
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

PIECE = 2**18
"""Numbers in one sum. Each page of Ray's shared memory that an actor has ever touched counts as its own,
and small pieces keep using the same few. They also bound what the worker holds while it adds."""


@dataclass(frozen=True)
class Call:
    """What a member asks of the team next, or how its work ended, and the steps made since its last call."""

    kind: Literal["sum", "gather", "result", "error"]
    part: Any
    steps: list[Step] = field(default_factory=list)

    @property
    def form(self) -> tuple[object, ...]:
        """Equal for all the members, as long as they are in step."""
        return (self.kind, *self.part.shape) if self.kind == "sum" else (self.kind,)


def answer(calls: Sequence[Call]) -> Array | list[bytes]:
    """Parts are added in the members' order, so a fit repeats bit for bit."""
    parts = [call.part for call in calls]
    return np.asarray(reduce(np.add, parts)) if calls[0].kind == "sum" else parts


def size_of(message: Array | bytes | list[bytes]) -> int:
    if isinstance(message, list):
        return sum(map(len, message))
    return len(message) if isinstance(message, bytes) else message.nbytes


class _Abandoned(BaseException):
    """Unwinds a fit that nobody will answer again."""


class Relay:
    def __init__(self, member: int, size: int) -> None:
        self.shard, self.size = member, size
        self._calls: SimpleQueue[Call] = SimpleQueue()
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._steps: list[Step] = []

    def begin(self, work: Callable[[], object]) -> Call:
        """Run `work` up to its first call."""

        def run() -> None:
            try:
                self._hand_out("result", work())
            except _Abandoned:
                pass
            except Exception as error:
                self._hand_out("error", error)

        threading.Thread(target=run, name="fit", daemon=True).start()
        return self._calls.get()

    def resume(self, reply: Array | list[bytes]) -> Call:
        """Answer the last call, and run up to the next."""
        self._answers.put(reply)
        return self._calls.get()

    def abandon(self) -> None:
        self._answers.put(None)

    def on_step(self, step: Step) -> None:
        self._steps.append(step)

    def all_reduce(self, part: Array) -> Array:
        numbers = np.ravel(part)
        first = self._ask("sum", numbers[:PIECE])
        # The type is the answer's: a member without entries may have counted in integers.
        whole = np.empty(len(numbers), first.dtype)
        whole[:PIECE] = first
        for start in range(PIECE, len(numbers), PIECE):
            whole[start : start + PIECE] = self._ask("sum", numbers[start : start + PIECE])
        return whole.reshape(np.shape(part))

    def all_gather(self, part: T) -> list[T]:
        return [pickle.loads(packed) for packed in self._ask("gather", pickle.dumps(part))]

    def _ask(self, kind: Literal["sum", "gather"], part: object) -> Any:
        self._hand_out(kind, part)
        if (reply := self._answers.get()) is None:
            raise _Abandoned
        return reply

    def _hand_out(self, kind: Literal["sum", "gather", "result", "error"], part: object) -> None:
        steps, self._steps = self._steps, []
        self._calls.put(Call(kind, part, steps))

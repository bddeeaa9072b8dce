"""Sums across shards.

A fit can be split by rows. Every shard then runs the same code on its own rows, with its own copy of
the columns' arrays, and passes each sum over rows or entries through `Communicator.all_reduce`.
Shards must make the same calls in the same order, so a branch may only depend on shared values.
"""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from solver.types import Array

T = TypeVar("T")


class Communicator(Protocol):
    """Collective operations, as in MPI: a call returns once every shard has made it."""

    @property
    def shard(self) -> int:
        """This shard's index in the result of `all_gather`."""

    @property
    def size(self) -> int:
        """The number of shards."""

    def all_reduce(self, part: Array) -> Array:
        """Add up every shard's `part`. The result is writable, and may be `part` itself."""

    def all_gather(self, part: T) -> list[T]:
        """List every shard's `part`, which must be small."""


class SingleShard:
    """The communicator of a process that holds every row."""

    shard = 0
    size = 1

    def all_reduce(self, part: Array) -> Array:
        return part

    def all_gather(self, part: T) -> list[T]:
        return [part]


def total(comm: Communicator, part: float) -> float:
    """Add up one number from each shard."""
    return float(sum(comm.all_gather(float(part))))


class collective_property(Generic[T]):
    """A cached property that may wait for the other shards.

    Before Python 3.12, `functools.cached_property` holds one lock for all instances, so shards that
    are threads of one process would block each other.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value

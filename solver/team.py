"""Where sums over rows are taken.

A fit can be split by rows. Every member of a team then runs the same code on its own rows, with
its own copy of the column side, and passes each sum over rows or entries through `Team.sum`.
Members must make the same calls in the same order, so a branch may only depend on shared values.
"""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from solver.types import Array

T = TypeVar("T")


class Team(Protocol):
    @property
    def member(self) -> int:
        """This member's place in `gather`'s result."""

    @property
    def size(self) -> int:
        """How many members share the rows."""

    def sum(self, part: Array) -> Array:
        """Add up every member's `part`. The result is writable, and may be `part` itself."""

    def gather(self, part: T) -> list[T]:
        """List every member's `part`, which must be small."""


class Solo:
    """The team of one process that holds every row."""

    member = 0
    size = 1

    def sum(self, part: Array) -> Array:
        return part

    def gather(self, part: T) -> list[T]:
        return [part]


def total(team: Team, part: float) -> float:
    """Add up one number from each member."""
    return float(sum(team.gather(float(part))))


class once(Generic[T]):
    """A cached property that may wait for the team.

    Before Python 3.12, `functools.cached_property` holds one lock for all instances, so members that
    are threads of one process would block each other.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value

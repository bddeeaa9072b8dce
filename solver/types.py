"""Array aliases and the error raised for input that cannot be fitted."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Pair: TypeAlias = tuple[Array, Array]
"""One array for the rows (side 0) and one for the columns (side 1)."""

ROWS, COLS = 0, 1
SIDES = (ROWS, COLS)


class InvalidProblem(ValueError):
    """The data or the options cannot be fitted. The message names the cause."""


class Diverged(ArithmeticError):
    """The fit ended on numbers that are not finite, so it has no model to give."""

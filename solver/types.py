"""Array aliases, the names of a matrix's two sides, and the solver's errors."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array: TypeAlias = NDArray[Any]
else:
    Array = object  # The command line reads `options` for its help, which must not wait for NumPy to load.
Pair: TypeAlias = tuple[Array, Array]
"""One array for the rows (side 0) and one for the columns (side 1)."""

ROWS, COLS = 0, 1
SIDES = (ROWS, COLS)


class InvalidProblem(ValueError):
    """The data or the options cannot be fitted. The message names the cause."""


class Diverged(ArithmeticError):
    """The fit ended on numbers that are not finite, so it has no model to give."""

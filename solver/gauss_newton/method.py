"""What sets one named method apart from the others."""

from collections.abc import Callable
from dataclasses import dataclass

from solver.gauss_newton.sample import Sample
from solver.gauss_newton.tangent import Tangent
from solver.types import Pair


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    start: Callable[[Sample, int, int], Pair]
    """The paper's first factors, from (sample, rank, seed)."""
    move: Callable[[Tangent, Pair], Pair]
    """The next factors, given a solution of the linearised problem."""
    balanced: bool = True
    """Whether factors are balanced even between steps that have no ridge."""
    uses_features: bool = False
    finds_outliers: bool = False
    """Whether `outliers="auto"` looks for any."""
    splits: bool = True
    """Whether a team may share the rows."""

"""What sets one named method apart from the others."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module

from solver.gauss_newton.descent import Iteration
from solver.gauss_newton.sample import Sample
from solver.options import Options
from solver.registry import METHODS
from solver.types import Array, Pair


@dataclass(frozen=True, kw_only=True)
class Method:
    start: Callable[[Sample, int, Options], Pair]
    """The first factors, of the given rank."""
    iterate: Callable[[Iterable[Iteration], Options], None]
    """The loop. It offers new factors to each iteration of a schedule, which sets the ridge and the end."""
    uses_features: bool = False
    """Whether the factors are confined to the span of the features, if there are any."""
    finds_outliers: bool = False
    """Whether `outliers="auto"` looks for any."""
    featureless_warning: str | None = None
    """For a method that needs features, what to say when there are none."""
    revise_rank: Callable[[Sample, Array, Options], int] | None = None
    """Given the fitted singular values, a rank that may be lower than the automatic one."""


def load_method(name: str) -> Method:
    method: Method = import_module(METHODS[name].module).METHOD
    return method

"""What the base models have in common."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from solver.types import Array

Tick: TypeAlias = Callable[[], None]
"""Reports a step of progress, which also lets the caller cancel."""


class Prediction(NamedTuple):
    """The predictive mean and variance of some cells."""

    mean: Array
    variance: Array

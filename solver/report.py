"""What a fit says about itself, while it runs and when it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

StopReason = Literal["converged", "validation", "max_iterations", "stalled"]


@dataclass(frozen=True)
class Step:
    """Progress after one step. The errors are RMSEs in the data's units."""

    stage: str
    iteration: int
    fraction: float
    train_rmse: float | None = None
    validation_rmse: float | None = None


OnStep: TypeAlias = Callable[[Step], None]
"""Called after every step. Whatever it raises ends the fit and reaches the caller."""


@dataclass(frozen=True, kw_only=True)
class Validation:
    """Scores on entries that the scored factors never saw. None where too few were held out."""

    count: int = 0
    rmse: float | None = None
    baseline_rmse: float | None = None
    """Of the model with a mean and a bias for each row and column."""
    coverage: float | None = None
    """Share of the entries inside their 90% interval."""
    ndcg: float | None = None
    popularity_ndcg: float | None = None


@dataclass(frozen=True, kw_only=True)
class Report:
    method: str
    rank: int
    iterations: int
    warm_started: bool
    stop_reason: StopReason
    train_rmse: float
    validation: Validation = Validation()
    outliers: int = 0
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    spectrum: tuple[float, ...] = ()
    """Singular values of the low-rank part, largest first."""

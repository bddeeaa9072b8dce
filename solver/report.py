"""What a fit says about itself, while it runs and when it ends."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

StopReason = Literal["converged", "validation", "max_iterations", "stalled"]


@dataclass(frozen=True)
class Step:
    """Progress after one step. The errors are RMSEs of the values as fitted, so perhaps of logarithms."""

    stage: str
    iteration: int
    fraction: float
    train_rmse: float | None = None
    validation_rmse: float | None = None


OnStep: TypeAlias = Callable[[Step], None]
"""Called after every step. Whatever it raises ends the fit and reaches the caller."""


class Stage(NamedTuple):
    """A part of the work that takes the progress bar up to the fraction `until`.

    Its number of steps is not known beforehand, so each covers `pace` of the distance that is left.
    """

    name: str
    until: float
    pace: float = 0.2


class Progress:
    """Counts steps for `on_step`, which hears of each new stage, and else once per `interval` seconds."""

    def __init__(self, on_step: OnStep | None = None, interval: float = 0.0) -> None:
        self._on_step, self._interval = on_step, interval
        self._stage, self._fraction, self._reported = Stage("", 0.0), 0.0, 0.0
        self.iterations = 0
        self.suffix = ""
        """Added to each stage's name."""

    def step(
        self, stage: Stage, train_rmse: float | None = None, validation_rmse: float | None = None
    ) -> None:
        self.iterations += 1
        self.note(stage, train_rmse, validation_rmse)

    def note(
        self, stage: Stage, train_rmse: float | None = None, validation_rmse: float | None = None
    ) -> None:
        """Report work that is not a step, which also gives the caller a chance to cancel."""
        previous, self._stage = self._stage, stage
        if stage.until > previous.until:
            self._fraction = max(self._fraction, previous.until)
        self._fraction += stage.pace * max(stage.until - self._fraction, 0)
        if self._on_step and (stage != previous or time.monotonic() - self._reported >= self._interval):
            self._reported = time.monotonic()
            self._on_step(
                Step(stage.name + self.suffix, self.iterations, self._fraction, train_rmse, validation_rmse)
            )


@dataclass(frozen=True, kw_only=True)
class Validation:
    """Scores on entries that the scored factors never saw. None where too few were held out."""

    count: int = 0
    rmse: float | None = None
    baseline_rmse: float | None = None
    """Of the model with a mean and a bias for each row and column."""
    robust_rmse: float | None = None
    robust_baseline_rmse: float | None = None
    """The same two without their gross errors, which can swamp an RMSE."""
    coverage: float | None = None
    """Share of the entries inside their 90% interval."""
    coverage_by_group: dict[str, float] = field(default_factory=dict, hash=False)
    """The same for the fifths of them whose rows have the fewest entries, and the most."""
    log_loss: float | None = None
    """The mean negative log density of the values. It compares fits under different transforms."""
    ndcg: float | None = None
    """NDCG@10 of the suggestions, on `questions` that neither the tables nor the scorer had seen."""
    popularity_ndcg: float | None = None
    recent_ndcg: float | None = None
    repeat_ndcg: float | None = None
    """The same for the most-taken items, those most taken lately, and each row's own most taken."""
    catalog_coverage: float | None = None
    """The fraction of the columns that were in any of those lists."""
    questions: int = 0
    protocol: str | None = None
    carried_over: bool = False
    """Whether a quick refit kept the scorer, and with it these ranking figures."""


@dataclass(frozen=True, kw_only=True)
class Report:
    method: str
    rank: int
    iterations: int
    warm_started: bool
    stop_reason: StopReason
    train_rmse: float
    has_values: bool = True
    """False for events or clicks alone, where there is nothing to predict."""
    transform: Literal["none", "log"] = "none"
    validation: Validation = Validation()
    outliers: int = 0
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    spectrum: tuple[float, ...] = ()
    """Singular values of the low-rank part, largest first."""

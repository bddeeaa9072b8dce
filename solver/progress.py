"""Counts a fit's steps and tells the caller about them."""

from solver.report import OnStep, Step


class Progress:
    def __init__(self, on_step: OnStep | None, iterations: int = 0, fraction: float = 0.0) -> None:
        self._on_step = on_step
        self.iterations = iterations
        self._fraction = fraction

    def step(self, stage: str, until: float, train_rmse: float, validation_rmse: float | None = None) -> None:
        """Count a step. Its stage ends at the fraction `until`, after a number of steps not yet known."""
        self.iterations += 1
        self.note(stage, until, train_rmse, validation_rmse)

    def note(
        self, stage: str, until: float, train_rmse: float | None = None, validation_rmse: float | None = None
    ) -> None:
        """Report work that is not a step, which also gives the caller a chance to cancel."""
        self._fraction += 0.2 * max(until - self._fraction, 0)
        if self._on_step:
            self._on_step(Step(stage, self.iterations, self._fraction, train_rmse, validation_rmse))

"""Reports progress from loops whose length is not known beforehand."""

import time

from solver.report import OnStep, Step

SECONDS_BETWEEN_REPORTS = 0.1


class Progress:
    def __init__(self, on_step: OnStep | None) -> None:
        self._on_step = on_step
        self._stage, self._done, self._goal = "", 0.0, 0.0
        self._steps, self._reported = 0, 0.0

    def begin(self, stage: str, until: float) -> None:
        """Start a stage that takes the work up to the fraction `until`."""
        self._stage, self._done, self._goal = stage, self._goal, until
        self._report()

    def tick(self) -> None:
        """Creep towards the end of the stage, and let the caller cancel."""
        self._steps += 1
        self._done += 0.015 * (self._goal - self._done)
        if time.monotonic() - self._reported >= SECONDS_BETWEEN_REPORTS:
            self._report()

    def _report(self) -> None:
        self._reported = time.monotonic()
        if self._on_step:
            self._on_step(Step(self._stage, self._steps, self._done))

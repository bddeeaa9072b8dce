"""What stays the same through one fit by a named method: the data, the options and the progress."""

from collections.abc import Iterable

import numpy as np

from solver.evaluation.baseline import Baseline
from solver.evaluation.metrics import rms
from solver.evaluation.outliers import Screen
from solver.gauss_newton import path
from solver.gauss_newton.descent import Descent, Iteration
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Normalisation, Sample
from solver.gauss_newton.weights import RobustWeights
from solver.linalg.factors import balance, columns
from solver.linalg.order_statistics import median_and_deviation
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress, Stage
from solver.types import Pair

FIRST_AUTO_RANK, HIGHEST_AUTO_RANK = 8, 64
CAP = 6.0
"""With outliers about, no value or error counts for more than this many deviations in a bias or a score."""
CHECKING, SELECTING, FITTING = (
    Stage("checking", 0.05, 0.05),
    Stage("selecting", 0.5, 0.05),
    Stage("fitting", 0.8, 0.05),
)


class Context:
    """`rank` and `ridge` are None when they are to be chosen. `ridge` is in the sample's units."""

    def __init__(
        self, problem: Problem, method: Method, options: Options, progress: Progress, *, features: bool = True
    ) -> None:
        self.problem, self.method, self.options, self._progress = problem, method, options, progress
        self.normalisation = Normalisation(problem, features and method.uses_features)
        self.sample, self.unit = self.normalisation.sample, self.normalisation.unit
        self.rank = None if options.rank == "auto" else int(options.rank)
        self.ridge = None if options.regularization == "auto" else options.regularization / self.unit
        self.robust = self._robust_weights()

    def _robust_weights(self) -> RobustWeights | None:
        entries, values = self.sample.entries, self.sample.values
        count = self.options.outlier_count(entries.count)
        # When most values are equal, every other value would look like an outlier.
        if count is None and not (self.method.finds_outliers and median_and_deviation(entries, values)[1]):
            return None
        screen = Screen.for_count(count, entries.count)
        free_sides = tuple(side for side, span in enumerate(self.sample.spans) if span is None)
        return RobustWeights(screen, free_sides) if screen else None

    @property
    def max_rank(self) -> int:
        sample = self.sample
        if self.rank:
            return min(self.rank, *sample.dimensions)
        ranks = range(1, min(self.problem.rank_limit or HIGHEST_AUTO_RANK, *sample.dimensions) + 1)
        return max(
            (r for r in ranks if 1.1 * sample.degrees_of_freedom(r) <= sample.entries.count), default=1
        )

    @property
    def steps(self) -> int:
        """Of all the stages so far."""
        return self._progress.iterations

    def budget(self, descent: Descent, wanted: int, spare: int = 1) -> int:
        """What `descent.steps` may reach: `wanted` more, unless that leaves the fit under `spare` steps."""
        limit = self.options.max_iterations
        return descent.steps + (wanted if limit is None else max(min(wanted, limit - spare - self.steps), 0))

    def resume(self, sample: Sample, factors: Pair, steps: int = 0, *, robust: bool = True) -> Descent:
        def loop(schedule: Iterable[Iteration]) -> None:
            self.method.iterate(schedule, self.options)

        return Descent(sample, loop, factors, self.robust if robust else None, self.options.seed, steps)

    def cold_start(self, sample: Sample, *, robust: bool = True) -> tuple[Descent, float]:
        """The method's start, shrunk as the path's first ridge would shrink it, and that ridge."""
        entries, rank = sample.entries, self.max_rank if self.rank else min(self.max_rank, FIRST_AUTO_RANK)
        factors, spectrum = balance(entries.comm, self.method.start(sample, rank, self.options))
        excess = spectrum - spectrum[0] / 2
        # Components that noise could have made are left for the path to add.
        values = self.robust.shrink(entries, sample.values) if self.robust else sample.values
        excess[1:][spectrum[1:] < 1.2 * (rms(entries, values) * sample.noise_edge / sample.density)] = 0
        u, v = columns(factors, excess > 0)
        shrink = np.sqrt(excess[excess > 0] / spectrum[excess > 0])
        descent = self.resume(sample, (u * shrink, v * shrink), robust=robust)
        return descent, path.first_ridge(descent)

    def centre(self, sample: Sample) -> tuple[Baseline, Sample]:
        """A mean and biases that outliers move little, and the sample with them subtracted."""
        values = sample.values
        if self.robust:
            centre, deviation = median_and_deviation(sample.entries, values)
            if deviation:
                values = np.clip(values, centre - CAP * deviation, centre + CAP * deviation)
        biases = Baseline.fit(sample.entries, values)
        return biases, sample.with_values(sample.values - biases.predict(sample.entries))

    def report_step(self, stage: Stage, descent: Descent, validation_rmse: float | None = None) -> None:
        held = None if validation_rmse is None else validation_rmse * self.unit
        self._progress.step(stage, descent.residual_rms * self.unit, held)

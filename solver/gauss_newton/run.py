"""What stays the same through one fit by a named method: the data, the choices made, the listener."""

from collections import Counter

import numpy as np

from solver.evaluation.holdout import rms
from solver.gauss_newton import path
from solver.gauss_newton.descent import Descent
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Frame, Sample
from solver.gauss_newton.weights import Trimming, spread
from solver.linalg.factors import balance, columns
from solver.methods import gnimc, gnmr, optspace, rgnmr, risro
from solver.options import Options
from solver.problem import Problem
from solver.report import OnStep, Step
from solver.types import InvalidProblem, Pair

HIGHEST_AUTO_RANK = 64
FIRST_AUTO_RANK = 8
STAGES = {"checking": (0.0, 0.05), "selecting": (0.05, 0.6), "fitting": (0.6, 1.0)}
"""The part of the progress bar that each stage fills."""


def choose_method(options: Options) -> Method:
    methods = {
        "gnmr": gnmr.with_variant(options.variant or "setting"),
        "gnimc": gnimc.METHOD,
        "rgnmr": rgnmr.METHOD,
        "risro": risro.for_outliers(options.outliers not in ("none", 0)),
        "optspace": optspace.METHOD,
    }
    if options.method not in methods:
        raise InvalidProblem(f"method must be one of {', '.join(methods)}, not {options.method!r}")
    return methods[options.method]


class Run:
    """`rank` and `ridge` are None when they are to be found. `ridge` is in the sample's units."""

    def __init__(
        self, problem: Problem, options: Options, on_step: OnStep | None, *, features: bool = True
    ) -> None:
        self.method, self.options, self._on_step = choose_method(options), options, on_step
        if problem.comm.size > 1 and not self.method.splits:
            raise InvalidProblem(f"{options.method} cannot be split into shards; gnmr, gnimc and rgnmr can")
        sizes = np.sum(problem.comm.all_gather((problem.shape[0], len(problem.values))), axis=0).tolist()
        options.check_against((sizes[0], problem.shape[1]), sizes[1])

        self.frame = Frame(problem, features and self.method.uses_features)
        self.sample = self.frame.sample
        self.rank = None if options.rank == "auto" else int(options.rank)
        self.ridge = None if options.regularization == "auto" else options.regularization / self.frame.unit
        self.trimming = self._trimming()
        self._told: Counter[str] = Counter()

    def _trimming(self) -> Trimming | None:
        entries = self.sample.entries
        count = self.options.outlier_count(entries.count)
        free = tuple(side for side, span in enumerate(self.sample.spans) if span is None)
        if count is not None:
            return Trimming(count / entries.count, free) if count else None
        # When most values are equal, every other value would look like an outlier.
        return (
            Trimming(None, free)
            if self.method.finds_outliers and spread(entries, self.sample.values)[1]
            else None
        )

    @property
    def most(self) -> int:
        """The highest rank to consider."""
        sample = self.sample
        if self.rank:
            return min(self.rank, *sample.dimensions)
        ranks = range(1, min(HIGHEST_AUTO_RANK, *sample.dimensions) + 1)
        return max((rank for rank in ranks if 1.1 * sample.absorbed(rank) <= sample.entries.count), default=1)

    @property
    def path_budget(self) -> int | None:
        """Steps that may come before the last stage, which always gets one."""
        return None if self.options.max_iterations is None else self.options.max_iterations - 1

    def budget(self, descent: Descent, usual: int) -> int:
        return self.options.max_iterations or descent.steps + usual

    def resume(self, sample: Sample, factors: Pair, steps: int = 0) -> Descent:
        return Descent(sample, self.method, factors, self.trimming, self.options.seed, steps)

    def cold(self, sample: Sample, *, trimming: bool = True) -> tuple[Descent, float]:
        """The method's start, shrunk as the path's first ridge would shrink it, and that ridge."""
        seed, width = self.options.seed, self.most if self.rank else min(self.most, FIRST_AUTO_RANK)
        (u, v), spectrum = balance(sample.entries.comm, self.method.start(sample, width, seed))
        excess = spectrum - spectrum[0] / 2
        # Components no stronger than noise would be wait for the path to call them in.
        noise = (
            rms(
                sample.entries,
                self.trimming.tamed(sample.entries, sample.values) if self.trimming else sample.values,
            )
            * sample.noise_edge
            / sample.density
        )
        excess[1:][spectrum[1:] < 1.2 * noise] = 0
        shrink = np.sqrt(excess[excess > 0] / spectrum[excess > 0])
        u, v = columns((u, v), excess > 0)
        descent = Descent(
            sample, self.method, (u * shrink, v * shrink), self.trimming if trimming else None, seed
        )
        return descent, path.top_level(descent)

    def tell(self, stage: str, descent: Descent, validation_rmse: float | None = None) -> None:
        # Every member of a team takes this sum, whether or not it has a listener.
        train_rmse = descent.misfit * self.frame.unit
        self._told[stage] += 1
        if self._on_step:
            low, high = STAGES[stage]
            fraction = high - (high - low) * 0.95 ** self._told[stage]
            held = None if validation_rmse is None else validation_rmse * self.frame.unit
            self._on_step(Step(stage, self._told.total(), fraction, train_rmse, held))

"""One fit by a named method, from the problem to the model and its report."""

import time
from dataclasses import replace

import numpy as np

from solver.gauss_newton.finish import Ending, finish
from solver.gauss_newton.run import Run
from solver.gauss_newton.selection import Choice, select
from solver.gauss_newton.validation import Holdout
from solver.gauss_newton.warm import Earlier
from solver.gauss_newton.warnings import cautions
from solver.linalg.communicator import total
from solver.linalg.factors import balance
from solver.model.model import Fit, Model, Outliers, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.report import OnStep, Report, Validation
from solver.types import COLS, ROWS, SIDES, Array, Diverged


def fit_named(
    problem: Problem, options: Options, warm: WarmStart | None = None, on_step: OnStep | None = None
) -> Fit:
    """Fit by `options.method`, one of the five published methods, and score it on held-out entries."""
    return Fitting(Run(problem, options, on_step), warm).result()


class Fitting:
    """Without `validate`, no entries are held out unless the rank or the ridge is to be chosen."""

    def __init__(self, run: Run, warm: WarmStart | None, *, validate: bool = True) -> None:
        self._began, self.run = time.perf_counter(), run
        self.earlier = Earlier.read(run, warm)
        self.holdout: Holdout | None = None
        self.choice: Choice | None = None
        choosing = run.rank is None or run.ridge is None
        if validate or choosing:
            self.holdout = Holdout.draw(run, self.earlier.share if self.earlier else 0.0)
        if self.holdout or choosing:
            self.choice = select(run, self.holdout, self.earlier)
        self.ending = finish(run, self.choice, self.holdout, self.earlier)

    def result(self) -> Fit:
        run, ending, unit = self.run, self.ending, self.run.frame.unit
        descent, entries = ending.descent, run.sample.entries
        descent.reweigh(hard=True)
        aside = np.zeros(len(entries), bool) if descent.weights is None else descent.weights == 0
        count = int(total(entries.comm, aside.sum()))
        train_rmse = descent.misfit * unit * np.sqrt(entries.count / max(entries.count - count, 1))
        if not np.isfinite(train_rmse):
            raise Diverged(f"{run.options.method} ended on numbers that are not finite")
        rank, score = run.rank or max(descent.rank, 1), self.choice.score if self.choice else None
        report = Report(
            method=run.options.method,
            rank=rank,
            iterations=descent.steps,
            warm_started=self.earlier is not None,
            stop_reason=ending.reason,
            train_rmse=float(train_rmse),
            validation=self._validation(),
            outliers=count,
            warnings=tuple(cautions(run, ending, rank, score, self.holdout)),
            spectrum=tuple(np.pad(descent.spectrum * unit, (0, rank - descent.rank)).tolist()),
        )
        model = self._model(ending, rank, aside)
        return Fit(model, replace(report, seconds=time.perf_counter() - self._began))

    def _validation(self) -> Validation:
        if self.holdout is None or self.choice is None:
            return Validation()
        rmse, baseline = (
            None if score.rmse is None else score.rmse * self.run.frame.unit
            for score in (self.choice.score, self.holdout.baseline)
        )
        return Validation(count=self.holdout.held.entries.count, rmse=rmse, baseline_rmse=baseline)

    def _model(self, ending: Ending, rank: int, aside: Array) -> Model:
        frame, descent, offsets = self.run.frame, ending.descent, ending.offsets
        problem, unit = frame.problem, frame.unit
        factors, _ = balance(descent.sample.entries.comm, descent.factors)
        u, v = (
            np.pad(frame.outward(side, factors[side]), ((0, 0), (0, rank - descent.rank))) for side in SIDES
        )
        values = problem.values[aside]
        # Subtracting the residual from a huge outlier would round the expected value away.
        expected = descent.sample.predict(factors) + (offsets.at(descent.sample.entries) if offsets else 0.0)
        kept = Earlier(
            factors,
            self.choice.factors if self.choice else None,
            0.0 if ending.exact else self.choice.level if self.choice else descent.misfit,
            ending.ridge,
            self.holdout.share if self.holdout else 0.0,
            self.choice.centred if self.choice else False,
        )
        biases = offsets and (
            frame.spread(ROWS, offsets.biases[ROWS]),
            frame.spread(COLS, offsets.biases[COLS]),
        )
        return Model.from_factors(
            problem,
            self.run.options.method,
            (u, v),
            mean=offsets.mean * unit if offsets else 0.0,
            biases=(biases[ROWS] * unit, biases[COLS] * unit) if biases else None,
            ridge=ending.ridge * unit,
            outliers=Outliers.of(problem.rows[aside], problem.cols[aside], values, expected[aside] * unit),
            warm=kept.arrays(self.run),
        )

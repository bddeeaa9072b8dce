"""One fit by a named method, from its context to the model and the report."""

import numpy as np

from solver.evaluation.outliers import Outliers
from solver.evaluation.scale import Scale
from solver.evaluation.scores import score_values
from solver.gauss_newton.context import Context
from solver.gauss_newton.finish import finish
from solver.gauss_newton.selection import select
from solver.gauss_newton.validation import Validator
from solver.gauss_newton.warm import WarmState
from solver.gauss_newton.warnings import warnings_about
from solver.gauss_newton.weights import LIMIT, ROUNDING
from solver.linalg.communicator import total
from solver.linalg.factors import balance
from solver.model import Fit, WarmStart
from solver.model.from_factors import model_from_factors
from solver.model.model import NO_LIMIT, Model, RowScreen
from solver.report import Report, Validation
from solver.types import ROWS, SIDES, Array, Diverged


class MethodFit:
    """Without `validate`, no entries are held out unless the rank or the ridge is to be chosen."""

    def __init__(
        self, context: Context, scale: Scale, warm: WarmStart | None = None, *, validate: bool = True
    ) -> None:
        self.context, self.scale, self.warm = context, scale, WarmState.load(context, warm)
        choosing = context.rank is None or context.ridge is None
        earlier_fraction = self.warm.held_fraction if self.warm else 0.0
        self.validator = Validator.of(context, earlier_fraction) if validate or choosing else None
        self.choice = select(context, self.validator, self.warm) if self.validator or choosing else None
        self.solution = finish(context, self.choice, self.validator, self.warm)

    def result(self) -> Fit:
        context, descent, entries = self.context, self.solution.descent, self.context.sample.entries
        descent.reweigh(binary=True)
        is_outlier = np.zeros(len(entries), bool) if descent.weights is None else descent.weights == 0
        outliers = int(total(entries.comm, is_outlier.sum()))
        train_rmse = (
            descent.residual_rms * context.unit * np.sqrt(entries.count / max(entries.count - outliers, 1))
        )
        if not np.isfinite(train_rmse):
            raise Diverged(f"{context.options.method} ended on numbers that are not finite")
        rank, score = context.rank or max(descent.rank, 1), self.choice.score if self.choice else None
        scale, validation = self.scale, Validation()
        if self.validator and score and score.errors is not None:
            held = self.validator.held
            predicted, baseline = (
                (held.values - errors) * context.unit
                for errors in (score.errors, self.validator.baseline_errors)
            )
            validation = score_values(context.problem, scale, held.mask, predicted, baseline)
        report = Report(
            method=context.options.method,
            rank=rank,
            iterations=context.steps,
            warm_started=self.warm is not None,
            stop_reason=self.solution.reason,
            train_rmse=float(train_rmse),
            validation=validation,
            outliers=outliers,
            warnings=tuple(warnings_about(context, self.solution, rank, score, self.validator)),
            spectrum=tuple(np.pad(descent.spectrum * context.unit, (0, rank - descent.rank)).tolist()),
        )
        return Fit(self._model(rank, is_outlier), report)

    def _model(self, rank: int, is_outlier: Array) -> Model:
        context, solution, choice = self.context, self.solution, self.choice
        problem, unit, normalisation = context.problem, context.unit, context.normalisation
        descent, biases = solution.descent, solution.biases
        factors, _ = balance(problem.comm, descent.factors)
        padding = (0, 0), (0, rank - descent.rank)
        rows, cols = (
            np.c_[
                np.pad(normalisation.to_problem(side, factors[side]), padding),
                normalisation.scatter(side, biases.biases[side]) * unit
                if biases
                else np.zeros(problem.shape[side]),
            ]
            for side in SIDES
        )
        # Subtracting the residual from a huge outlier would round the expected value away.
        expected = descent.sample.predict(factors) + (
            biases.predict(descent.sample.entries) if biases else 0.0
        )
        outliers = Outliers.of(
            *(part[is_outlier] for part in (problem.rows, problem.cols, problem.values, expected * unit))
        )
        state = WarmState(
            factors,
            selected=choice.factors if choice else None,
            selected_ridge=0.0 if solution.exact else choice.ridge if choice else descent.residual_rms,
            final_ridge=solution.ridge,
            held_fraction=self.validator.fraction if self.validator else 0.0,
            centred=choice.centred if choice else False,
        )
        ridges, span = np.full(rank, solution.ridge), context.sample.spans[ROWS]
        if solution.penalties is not None:
            ridges[: descent.rank] = solution.penalties
        return model_from_factors(
            problem,
            context.options.method,
            (rows, cols),
            mean=biases.mean * unit if biases else None,
            ridges=ridges * unit,
            screen=self._screen(is_outlier, biases.mean if biases else 0.0),
            span=np.pad(span.weights(factors[ROWS]) * np.sqrt(unit), padding) if span else None,
            outliers=outliers,
            warm=state.to_arrays(context),
        )

    def _screen(self, is_outlier: Array, mean: float) -> RowScreen | None:
        """A method that looks for no outliers still keeps a value far off the scale from moving a row."""
        context, descent = self.context, self.solution.descent
        if context.options.outliers in ("none", 0):
            return None
        comm, unit, robust = context.problem.comm, context.unit, descent.robust
        deviation = (
            max(descent.residual_rms / np.sqrt(1 - descent.leverage), ROUNDING * descent.value_rms) * unit
        )
        limit, fixed = LIMIT * deviation if robust else NO_LIMIT, bool(robust and robust.screen.fraction)
        if fixed:
            limit = unit * max(comm.all_gather(np.abs(descent.residual).max(where=~is_outlier, initial=0)))
        kept = context.problem.values[
            self.scale.contains(context.problem.values) if self.scale.bounded else ~is_outlier
        ]
        return RowScreen.of(
            comm, kept - mean * unit, self.scale.bounded, float(deviation), float(limit), not fixed
        )

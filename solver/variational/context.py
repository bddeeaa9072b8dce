"""What the stages of one fit share: the standardised data, its split, and any warm-start state."""

from dataclasses import replace

import numpy as np

from solver.evaluation.calibration import Calibration
from solver.evaluation.holdout import USUAL_FRACTION, HoldOut
from solver.evaluation.outliers import Screen
from solver.evaluation.scale import Scale
from solver.evaluation.scores import score_intervals, score_values
from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.linalg.hashing import pair_draws
from solver.model import WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress, Stage, Validation
from solver.types import Array
from solver.variational.features import given_features, prior_features
from solver.variational.posterior import Data, State, step
from solver.variational.settings import SETTINGS
from solver.variational.warm import WarmState

FINISHING = Stage("finishing", 0.5)
LARGEST_STANDARDISED = 1e6
"""Far past any value that is believed. The cap keeps float32 sums finite."""


class Context:
    """A value x is fitted as `(x - centre) / unit`. `earlier` is None for a cold start."""

    def __init__(
        self, problem: Problem, scale: Scale, options: Options, warm: WarmStart | None, progress: Progress
    ) -> None:
        self.problem, self.scale, self.options, self.progress = problem, scale, options, progress
        self.entries, self._steps_before = Entries.of(problem), progress.iterations
        limit, count = options.max_iterations, self.entries.count
        self.budget = max(limit - progress.iterations, 1) if limit else SETTINGS.max_steps
        validates = count >= SETTINGS.fewest_to_validate and self.budget > 1
        self.held_fraction = min(USUAL_FRACTION, SETTINGS.most_held_out / count) if validates else 0.0
        self.centre, self.unit = scale.centre, scale.deviation

        self.earlier: tuple[WarmStart, WarmState] | None = None
        if warm and (state := WarmState.load(warm)) and self._can_continue(state):
            self.earlier, self.centre, self.unit = (warm, state), state.centre, state.unit
            self.held_fraction = min(self.held_fraction, state.selection.held_fraction)

        standardised = (problem.values - self.centre) / self.unit
        self._values = np.clip(standardised, -LARGEST_STANDARDISED, LARGEST_STANDARDISED).astype(np.float32)
        self._on_scale = scale.contains(problem.values)
        self._screen = Screen.for_count(options.outlier_count(count), count)
        if total(problem.comm, self._on_scale.sum()) == count and scale.discrete and self._screen == Screen():
            self._screen = None  # A grade on the scale is never an outlier.
        self.given = given_features(problem, self.entries)

        draws = pair_draws(problem.keys, problem.rows, problem.cols)
        held = HoldOut.by_pair_hash(self.entries, self._values, draws, self.held_fraction)
        self.held, self.held_on_scale = held if held.entries.count else None, self._on_scale[held.mask]
        self.training: Array | slice = ~held.mask if self.held else slice(None)
        self.train = self.entries.take(~held.mask) if self.held else self.entries

    def _can_continue(self, state: WarmState) -> bool:
        """Not if the values' scale has changed, or if the state saw most of what must now be held out."""
        same_scale = abs(self.centre - state.centre) < state.unit and 0.5 < self.unit / state.unit < 2
        return same_scale and self.held_fraction <= 2 * state.selection.held_fraction

    @property
    def steps(self) -> int:
        return self.progress.iterations - self._steps_before

    @property
    def options_key(self) -> str:
        """The options that a selection depends on, as they are stored with it."""
        options = self.options
        return repr((options.rank, options.regularization, options.outliers, options.tolerance, options.seed))

    def data(self, pattern_axes: Array, *, training: bool) -> Data:
        entries, part = (self.train, self.training) if training else (self.entries, slice(None))
        ridge = None if self.options.regularization == "auto" else self.options.regularization / self.unit
        features = prior_features(entries, pattern_axes, self.given)
        return Data(
            entries,
            self._values[part],
            self._on_scale[part],
            self.scale.discrete,
            features,
            self._screen,
            ridge,
        )

    def validation_loss(self, state: State) -> float | None:
        """What selection minimises: the capped RMSE over the held-out values that are on the scale."""
        if self.held is None:
            return None
        errors = self.held.values - state.predict(self.held.entries)
        return self.held.rmse(errors, SETTINGS.loss_cap, self.held_on_scale)

    def report_step(self, stage: Stage, state: State, loss: float | None = None) -> None:
        self.progress.step(stage, self.unit * state.train_rmse, loss and self.unit * loss)

    def score(self, data: Data, state: State) -> tuple[Validation, Calibration]:
        """Score a state of the training `data` on every held-out entry."""
        assert self.held is not None
        held, kept = self.held, data.on_scale
        train = (
            (data.entries, data.values)
            if self._screen is None
            else (data.entries.take(kept), data.values[kept])
        )
        predicted, baseline = (
            self.centre + self.unit * values.astype(np.float64)
            for values in (state.predict(held.entries), held.baseline(*train))
        )
        std, scored = (
            self.unit * np.sqrt(state.variances(held.entries), dtype=np.float64),
            (self.problem, self.scale, held.mask),
        )
        return score_intervals(score_values(*scored, predicted, baseline), *scored, predicted, std)

    def for_serving(self, calibration: Calibration, scored: State, served: State) -> Calibration:
        """Setting a fixed fraction aside shrinks the noise at every step, and no error shrinks with it."""
        if self.held is None or self._screen is None or self._screen.fraction is None:
            return calibration
        before, after = (
            self.held.entries.mean(np.log(state.variances(self.held.entries))) for state in (scored, served)
        )
        shrunk, tilt = float(np.exp((before - after) / 2)), calibration.tilt
        tilt = replace(tilt, typical=tilt.typical / shrunk) if tilt else None
        return replace(calibration, inflation=calibration.inflation * shrunk, tilt=tilt)

    def finishing_steps(self) -> int:
        return min(SETTINGS.finishing_steps, max(self.budget // 4, 1)) if self.held else 0

    def finish(self, data: Data, state: State, steps: int) -> State:
        """Take the last steps, on all the entries. The very last leaves the prior as it is."""
        if data.screen:
            state = replace(state, kept=state.inliers(data, data.values - state.predict(data.entries)))
        for left in reversed(range(steps)):
            state = step(data, state, learn_prior=left > 0)
            self.report_step(FINISHING, state)
        return state

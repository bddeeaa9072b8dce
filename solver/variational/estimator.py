"""The whole fit: select on the training entries, score on the held-out ones, finish on all of them."""

from dataclasses import replace

import numpy as np

from solver.evaluation.holdout import pair_draws
from solver.evaluation.scale import Scale
from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.linalg.svd import orthonormal
from solver.model.model import Fit, Model, Outliers, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.progress import Progress
from solver.ranking.exposure import neighbour_graph
from solver.ranking.fitting import fit_relevance, liking_threshold, move_relevance, refresh_factors
from solver.ranking.relevance import Relevance
from solver.ranking.selection import select_blend
from solver.report import OnStep, Report, StopReason, Validation
from solver.types import COLS, ROWS, SIDES, Array
from solver.variational.export import export_error_bars, export_newcomers, export_row_prior, export_side
from solver.variational.features import describe, given_features, pattern_axes
from solver.variational.posterior import Data, State, solve_rows, step
from solver.variational.scoring import Calibration, score
from solver.variational.screening import Screen
from solver.variational.selection import HeldOut, deserves_a_bold_start, first_rank, is_clearly_better, select
from solver.variational.start import BOLD, CAUTIOUS, Outlook, signal_axes, spectral_start
from solver.variational.warm import MOST_DRIFT, Memory, Selected, as_published

HELD_SHARE, MOST_HELD, FEWEST_TO_VALIDATE = 0.1, 50_000, 200
MOST_STEPS, FINISHING_STEPS, SURGE_SWEEPS = 40, 2, 3
WORSE = 1.02
"""A quick refit whose held-out loss grows by more than this gives way to a full selection."""
LARGEST_SIZE = 1e6
"""Standardised values are capped here, far past any that is believed, to keep float32 sums finite."""


def fit_auto(
    problem: Problem, scale: Scale, options: Options, warm: WarmStart | None, on_step: OnStep | None
) -> Fit:
    return _Run(problem, scale, options, warm, on_step).fit()


class _Run:
    """One fit. The fields are what its stages share."""

    def __init__(
        self, problem: Problem, scale: Scale, options: Options, warm: WarmStart | None, on_step: OnStep | None
    ) -> None:
        self.problem, self.scale, self.options, self.progress = problem, scale, options, Progress(on_step)
        self.entries = Entries.of(problem)
        self.budget = options.max_iterations or MOST_STEPS
        self.settings = repr(
            (options.rank, options.regularization, options.outliers, options.tolerance, options.seed)
        )
        count = self.entries.count
        self.share = (
            min(HELD_SHARE, MOST_HELD / count) if count >= FEWEST_TO_VALIDATE and self.budget > 1 else 0.0
        )
        self.centre, self.unit = scale.centre, scale.spread or 1.0

        memory = Memory.recall(warm)
        self.before = (warm, memory) if warm and memory and self._can_continue(memory) else None
        if self.before:
            memory = self.before[1]
            self.centre, self.unit, self.share = (
                memory.centre,
                memory.unit,
                min(self.share, memory.selected.share),
            )

        self.values = np.clip((problem.values - self.centre) / self.unit, -LARGEST_SIZE, LARGEST_SIZE).astype(
            np.float32
        )
        self.on_scale, self.draws = scale.holds(problem.values), pair_draws(problem)
        screen = Screen.of(options, scale, count)
        self.screen = (
            None if screen.is_idle(count - int(total(problem.comm, self.on_scale.sum()))) else screen
        )
        self.given = given_features(problem, self.entries)
        self.reason: StopReason = "validation"
        self.held: HeldOut | None = None
        self.training: Array | slice = slice(None)
        self.train = self.entries
        chosen = self.draws < self.share
        if total(problem.comm, chosen.sum()):
            self.held = HeldOut(self.entries.take(chosen), self.values[chosen], self.on_scale[chosen])
            self.training = ~chosen
            self.train = self.entries.take(self.training)

    def _can_continue(self, memory: Memory) -> bool:
        """Not if the values' scale has changed, or if the state saw most of what must now be held out."""
        same_scale = abs(self.centre - memory.centre) < memory.unit and 0.5 < self.unit / memory.unit < 2
        return same_scale and self.share <= 2 * memory.selected.share

    def fit(self) -> Fit:
        self.progress.note("preparing", 0.1)
        refit = self._refit()
        data, axes, state, selected, relevance = refit or self._select()
        # A quick refit keeps the columns' neighbours, unless one column has surged.
        linked = self.before[1].linked(self.before[0], self.entries) if refit and self.before else None
        degrees = self.entries.degrees[COLS] if linked is None else linked
        memory = Memory.of(selected, state, axes, self.given, self.centre, self.unit, degrees)
        validation, calibration = Validation(), Calibration()
        if self.held:
            low, high = (np.array(self.scale.value_range or (-np.inf, np.inf)) - self.centre) / self.unit
            validation, calibration = score(data, self.held, state, self.unit, (low, high))
            validation = replace(validation, ndcg=selected.ndcg, popularity_ndcg=selected.popularity_ndcg)
            data = self._data(self.entries, slice(None), axes)
            if refit and self.before:
                state = self._finish(data, as_published(state, self.before[0]), 1)
            else:
                state = self._finish(data, state, FINISHING_STEPS)
            sweeps = SURGE_SWEEPS if refit and linked is None else 1
            relevance = refresh_factors(relevance, self.entries, sweeps)
            if linked is None:
                graph = neighbour_graph(self.entries, self.problem.times, self.draws)
                relevance = replace(relevance, graph=graph)

        model = self._model(data, state, calibration, relevance, memory)
        strengths = signal_axes(self.entries, state)[2]
        report = Report(
            method="auto",
            rank=state.rank,
            iterations=self.progress.iterations,
            warm_started=self.before is not None,
            stop_reason=self.reason,
            train_rmse=self.unit * state.train_error,
            validation=validation,
            outliers=int(total(self.entries.comm, len(model.outliers.rows))),
            warnings=tuple(_warnings(validation, self.entries.count)),
            spectrum=tuple(
                (self.unit * np.sqrt(strengths * np.prod(self.entries.whole_shape, dtype=float))).tolist()
            ),
        )
        return Fit(model, report)

    def _data(self, entries: Entries, part: Array | slice, axes: Array) -> Data:
        ridge = self.options.regularization
        features = describe(entries, axes, self.given)
        fixed = None if ridge == "auto" else ridge / self.unit
        return Data(entries, self.values[part], self.on_scale[part], features, self.screen, fixed)

    def _refit(self) -> tuple[Data, Array, State, Selected, Relevance] | None:
        """The selected state with its rows solved again, if little has changed since."""
        if not self.before:
            return None
        warm, memory = self.before
        selected = replace(memory.selected, drift=memory.drift(warm, self.entries), share=self.share)
        settled = selected.finished and selected.settings == self.settings and selected.drift <= MOST_DRIFT
        fits = warm.model.rank <= min(self.entries.whole_shape) and memory.knows(self.given)
        if not (settled and fits and self.held and selected.loss is not None and warm.model.relevance):
            return None
        axes = warm.lines(COLS, memory.axes)
        data = self._data(self.train, self.training, axes)
        state = solve_rows(data, memory.state(warm, data))
        loss = self.held.loss(state)
        self.progress.step("refitting", 0.7, self.unit * state.train_error, self.unit * loss)
        if loss > WORSE * selected.loss + 1e-3:
            return None
        relevance = replace(move_relevance(warm.model.relevance, warm), threshold=self._threshold())
        return data, axes, state, selected, relevance

    def _select(self) -> tuple[Data, Array, State, Selected, Relevance]:
        options = self.options
        axes = pattern_axes(self.train, options.seed)
        data = self._data(self.train, self.training, axes)
        state, self.reason = self._search(data)

        times = None if self.problem.times is None else self.problem.times[self.training]
        relevance = fit_relevance(
            self.train,
            times,
            self.draws[self.training],
            self._threshold(),
            options,
            lambda: self.progress.note("ranking", 0.9),
        )
        ndcg = popularity_ndcg = loss = None
        if self.held:
            loss, least = self.held.loss(state), np.float32((self.scale.liked - self.centre) / self.unit)
            liked = self.held.entries.take(self.held.on_scale & (self.held.values >= least))
            noise = state.noise * state.sides[ROWS].noise
            blend, ndcg, popularity_ndcg = select_blend(
                relevance, self.train, liked, state.lines, noise, options.max_iterations
            )
            relevance = replace(relevance, blend=blend)
        cut_short = self.reason == "max_iterations" and options.max_iterations is not None
        selected = Selected(self.share, self.settings, not cut_short, 0.0, loss, ndcg, popularity_ndcg)
        return data, axes, state, selected, relevance

    def _search(self, data: Data) -> tuple[State, StopReason]:
        """Select from a cautious start and, where that may have missed factors, from a bold one.

        Cached factors give only directions. Their sizes and priors would hold the fit to what less data,
        or other options, could support.
        """
        options, guess = self.options, None
        rank = first_rank(self.train) if options.rank == "auto" else options.rank
        if self.before:
            warm, memory = self.before
            guess = orthonormal(warm.lines(COLS, memory.cols.lines)[:, :-1])

        def search(outlook: Outlook) -> tuple[State, StopReason]:
            start = spectral_start(data, rank, options.seed, outlook, guess)
            return select(
                data, self.held, start, options, max(self._steps_left(), 1), self.progress, self.unit
            )

        first = search(CAUTIOUS)
        if data.ridge is not None or not self.scale.spread or self._steps_left() <= 0:
            return first
        if first[1] != "max_iterations" and not deserves_a_bold_start(data.entries, first[0]):
            return first
        second = search(BOLD)
        return second if is_clearly_better(second[0], first[0], self.held) else first

    def _steps_left(self) -> int:
        """Without `max_iterations`, each search has the whole budget."""
        spent = self.progress.iterations if self.options.max_iterations else 0
        return self.budget - spent - self._finishing(FINISHING_STEPS)

    def _finishing(self, wanted: int) -> int:
        return min(wanted, max(self.budget // 4, 1)) if self.held else 0

    def _finish(self, data: Data, state: State, steps: int) -> State:
        if self.screen:
            residuals = data.values - state.predict(data.entries)
            state = replace(state, kept=~state.suspects(self.screen, data.entries, residuals, data.on_scale))
        for left in reversed(range(self._finishing(steps))):
            state = step(data, state, learning=left > 0)
            self.progress.step("finishing", 1.0, self.unit * state.train_error)
        return state

    def _threshold(self) -> float | None:
        return liking_threshold(self.scale, self.centre, self.unit)

    def _model(
        self, data: Data, state: State, calibration: Calibration, relevance: Relevance, memory: Memory
    ) -> Model:
        outliers = Outliers.none()
        if state.kept is not None:
            aside = self.entries.take(~state.kept)
            expected = self.centre + self.unit * state.predict(aside).astype(np.float64)
            outliers = Outliers.of(aside.rows, aside.cols, self.problem.values[~state.kept], expected)
        rows, cols = (export_side(data, state, side, self.given[side]) for side in SIDES)
        return Model(
            method="auto",
            centre=self.centre,
            unit=self.unit,
            sides=(rows, cols),
            newcomers=export_newcomers(data, state, cols, self.given[COLS]),
            row_prior=export_row_prior(data, state, self.given[ROWS]),
            outliers=outliers,
            error_bars=export_error_bars(data, state, calibration),
            relevance=relevance,
            value_range=self.scale.value_range,
            implicit=not self.scale.spread,
            warm=memory.to_arrays(),
        )


def _warnings(validation: Validation, count: int) -> list[str]:
    if validation.rmse is None or validation.baseline_rmse is None:
        unknown = (
            f"Under {FEWEST_TO_VALIDATE} ratings are too few to hold any out, so the accuracy is unknown."
        )
        return [unknown] * (count < FEWEST_TO_VALIDATE)
    warnings = []
    if validation.rmse > 1.01 * validation.baseline_rmse + 1e-9:
        warnings.append("On held-out ratings the model is less accurate than user and item averages.")
    if validation.ndcg is not None and validation.ndcg < 0.95 * (validation.popularity_ndcg or 0):
        warnings.append("On held-out ratings the suggestions are worse than a list of the most-rated items.")
    return warnings

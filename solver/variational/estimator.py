"""The whole fit: select on the training entries, score on the held-out ones, finish on all of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from solver.evaluation.calibration import Calibration
from solver.evaluation.scale import Scale
from solver.model import Fit, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.ranking.fitting import fit_relevance, like_threshold, move_relevance, refresh_relevance
from solver.ranking.relevance import Relevance
from solver.ranking.selection import select_blend
from solver.report import Progress, Stage, Validation
from solver.types import COLS, ROWS
from solver.variational.context import Context
from solver.variational.export import export_fit
from solver.variational.features import pattern_axes
from solver.variational.posterior import State, solve_rows
from solver.variational.selection import select
from solver.variational.settings import SETTINGS
from solver.variational.warm import Selection, WarmState, with_served_columns

PREPARING, REFITTING, RANKING = Stage("preparing", 0.1), Stage("refitting", 0.7), Stage("ranking", 0.9)
SURGE_SWEEPS = 3
"""Over the implicit factors in a quick refit, when a column has suddenly become popular."""


def fit_variational(
    problem: Problem, scale: Scale, options: Options, warm: WarmStart | None, progress: Progress
) -> Fit:
    context = Context(problem, scale, options, warm, progress)
    progress.note(PREPARING)
    return (context.earlier and _quick_refit(context, *context.earlier)) or _full_fit(context)


def _full_fit(context: Context) -> Fit:
    """Choose the pattern features, the rank and the ranking afresh."""
    axes = pattern_axes(context.train, context.options.seed)
    data = context.data(axes, training=True)
    state, reason = select(context, data)
    relevance, ndcg, popularity_ndcg = _select_relevance(context, state)
    finished = reason != "max_iterations" or context.options.max_iterations is None
    loss = context.validation_loss(state)
    selection = Selection(
        context.held_fraction, context.options_key, finished, 0.0, loss, ndcg, popularity_ndcg
    )
    warm = WarmState.of(
        selection, state, axes, context.given, (context.centre, context.unit), context.entries.degrees[COLS]
    )

    scores = Validation(), Calibration()
    if context.held:
        scores = context.score(data, state, selection)
        data = context.data(axes, training=False)
        state = context.finish(data, state, context.finishing_steps())
        relevance = refresh_relevance(relevance, context.entries, 1, (context.problem.times, context.draws))
    return export_fit(context, data, state, relevance, warm, reason, *scores)


def _quick_refit(context: Context, start: WarmStart, earlier: WarmState) -> Fit | None:
    """Keep the last selection, and take one step from the served model. None if too much has changed."""
    entries, relevance, axes = context.entries, start.model.relevance, earlier.pattern_axes
    selection = replace(
        earlier.selection, drift=earlier.drift(start, entries), held_fraction=context.held_fraction
    )
    current = (
        selection.finished
        and selection.options == context.options_key
        and selection.drift <= SETTINGS.refit_drift
    )
    compatible = start.model.rank <= min(entries.whole_shape) and earlier.suits(context.given)
    if not (current and compatible and context.held and relevance) or selection.loss is None or axes is None:
        return None
    axes = start.apply(COLS, axes)
    data = context.data(axes, training=True)
    state = solve_rows(data, earlier.state(start, data))
    loss = context.validation_loss(state)
    context.report_step(REFITTING, state, loss)
    if loss is None or loss > SETTINGS.refit_loss * selection.loss + 1e-3:
        return None

    graph_degrees = earlier.current_graph_degrees(start, entries)
    degrees = entries.degrees[COLS] if graph_degrees is None else graph_degrees
    warm = WarmState.of(selection, state, axes, context.given, (context.centre, context.unit), degrees)
    scores = context.score(data, state, selection)
    data = context.data(axes, training=False)
    state = context.finish(data, with_served_columns(state, start), 1)
    threshold = like_threshold(context.scale, context.centre, context.unit)
    relevance = replace(move_relevance(relevance, start), threshold=threshold)
    if graph_degrees is None:
        relevance = refresh_relevance(
            relevance, entries, SURGE_SWEEPS, (context.problem.times, context.draws)
        )
    else:
        relevance = refresh_relevance(relevance, entries, 1)
    return export_fit(context, data, state, relevance, warm, "validation", *scores)


def _select_relevance(context: Context, state: State) -> tuple[Relevance, float | None, float | None]:
    """The relevance of the training entries, its held-out NDCG, and that of the most-rated list."""
    options, held, times = context.options, context.held, context.problem.times
    relevance = fit_relevance(
        context.train,
        None if times is None else times[context.training],
        context.draws[context.training],
        like_threshold(context.scale, context.centre, context.unit),
        options,
        partial(context.progress.note, RANKING),
    )
    if held is None:
        return relevance, None, None
    least = np.float32((context.scale.liked - context.centre) / context.unit)
    liked, noise = (
        held.entries.take(context.held_on_scale & (held.values >= least)),
        state.noise * state.sides[ROWS].noise,
    )
    blend, ndcg, popularity_ndcg = select_blend(
        relevance, context.train, liked, state.embeddings, noise, options.max_iterations
    )
    return replace(relevance, blend=blend), ndcg, popularity_ndcg

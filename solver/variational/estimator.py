"""The whole fit: select on the training entries, score on the held-out ones, finish on all of them."""

from dataclasses import replace

from solver.evaluation.calibration import Calibration
from solver.evaluation.scale import Scale
from solver.model import Fit, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.report import Progress, Stage, Validation
from solver.types import COLS
from solver.variational.context import Context
from solver.variational.export import export_fit
from solver.variational.features import pattern_axes
from solver.variational.posterior import solve_rows
from solver.variational.selection import select
from solver.variational.settings import SETTINGS
from solver.variational.warm import Selection, WarmState, with_served_columns

PREPARING, REFITTING = Stage("preparing", 0.05), Stage("refitting", 0.4)


def fit_variational(
    problem: Problem,
    scale: Scale,
    options: Options,
    warm: WarmStart | None,
    progress: Progress,
    *,
    only_quick: bool = False,
) -> Fit | None:
    """None if `only_quick`, and a quick refit would not do."""
    context = Context(problem, scale, options, warm, progress)
    progress.note(PREPARING)
    # A quick refit takes two steps, and one that fails must leave another.
    quick = _quick_refit(context, *context.earlier) if context.earlier and context.budget > 1 else None
    return quick or (None if only_quick else _full_fit(context))


def _full_fit(context: Context) -> Fit:
    """Choose the pattern features and the rank afresh."""
    axes = pattern_axes(context.train, context.options.seed)
    data = context.data(axes, training=True)
    state, reason = select(context, data)
    finished = reason != "max_iterations" or context.options.max_iterations is None
    loss = context.validation_loss(state)
    selection = Selection(context.held_fraction, context.options_key, finished, 0.0, loss)
    warm = WarmState.of(selection, state, axes, context.given, context.centre, context.unit)

    validation, calibration, scored = Validation(), Calibration(), state
    if context.held:
        validation, calibration = context.score(data, scored)
        data = context.data(axes, training=False)
        state = context.finish(data, state, context.finishing_steps())
    return export_fit(
        context, data, state, warm, reason, validation, context.for_serving(calibration, scored, state)
    )


def _quick_refit(context: Context, start: WarmStart, earlier: WarmState) -> Fit | None:
    """Keep the last selection, and take one step from the served model. None if too much has changed."""
    entries, axes = context.entries, earlier.pattern_axes
    selection = replace(
        earlier.selection, drift=earlier.drift(start, entries), held_fraction=context.held_fraction
    )
    current = (
        selection.finished
        and selection.options == context.options_key
        and selection.drift <= SETTINGS.refit_drift
    )
    highest = min(context.problem.rank_limit or start.model.rank, *entries.whole_shape)
    compatible = start.model.rank <= highest and earlier.suits(context.given)
    if not (current and compatible and context.held) or selection.loss is None or axes is None:
        return None
    axes = start.apply(COLS, axes)
    data = context.data(axes, training=True)
    state = solve_rows(data, earlier.state(start, data))
    loss = context.validation_loss(state)
    context.report_step(REFITTING, state, loss)
    if loss is None or loss > SETTINGS.refit_loss * selection.loss + 1e-3:
        return None

    warm = WarmState.of(selection, state, axes, context.given, context.centre, context.unit)
    validation, calibration = context.score(data, state)
    data = context.data(axes, training=False)
    served = context.finish(data, with_served_columns(state, start), 1)
    return export_fit(
        context, data, served, warm, "validation", validation, context.for_serving(calibration, state, served)
    )

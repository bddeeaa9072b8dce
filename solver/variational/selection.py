"""Steps on the training entries until the held-out ones say to stop, choosing the rank on the way."""

import numpy as np

from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.linalg.svd import orthonormal
from solver.report import Stage, StopReason
from solver.types import COLS, ROWS
from solver.variational.context import Context
from solver.variational.posterior import Data, State, step
from solver.variational.settings import SETTINGS
from solver.variational.start import narrow, principal_axes, spectral_start, widen

SELECTING, RESTARTING = Stage("selecting", 0.4), Stage("selecting from a second start", 0.4)


def _allowed_ranks(context: Context) -> list[int]:
    highest = min(context.problem.rank_limit or SETTINGS.ranks[-1], *context.entries.whole_shape)
    return sorted({min(rank, highest) for rank in SETTINGS.ranks})


def select(context: Context, data: Data) -> tuple[State, StopReason]:
    """Search from the high-noise start and, where that may have missed factors, from the low-noise one.

    A warm start gives only directions. Its sizes and priors would hold the fit to what less data, or
    other options, could support.
    """
    options, guess = context.options, None
    rank = _first_rank(context, data.entries) if options.rank == "auto" else options.rank
    if context.earlier:
        start, earlier = context.earlier
        guess = orthonormal(start.apply(COLS, earlier.cols.embeddings)[:, :-1])
    first, reason = _search(
        context, data, spectral_start(data, rank, options.seed, SETTINGS.high_noise, guess), SELECTING
    )
    if data.ridge is not None or _steps_left(context) <= 0:
        return first, reason
    if reason != "max_iterations" and not _may_have_missed_factors(data.entries, first):
        return first, reason
    second = _search(
        context, data, spectral_start(data, rank, options.seed, SETTINGS.low_noise, guess), RESTARTING
    )
    return second if _is_clearly_better(context, second[0], first) else (first, reason)


def _first_rank(context: Context, entries: Entries) -> int:
    """Start with room to spare, since dropping a direction costs less than adding one."""
    rated = total(entries.comm, (entries.degrees[ROWS] > 0).sum()) + np.count_nonzero(entries.degrees[COLS])
    wanted = SETTINGS.ranks[np.searchsorted(SETTINGS.first_rank_degrees, entries.count / rated, "right")]
    ranks = _allowed_ranks(context)
    return max([rank for rank in ranks if rank <= wanted] or ranks[:1])


def _steps_left(context: Context) -> int:
    """Without `max_iterations`, each search has the whole budget."""
    return (
        context.budget - (context.steps if context.options.max_iterations else 0) - context.finishing_steps()
    )


def _search(context: Context, data: Data, state: State, stage: Stage) -> tuple[State, StopReason]:
    """Return the best state, or the one at which the error converges if nothing is held out.

    A given ridge is followed to convergence too, since the best step may be one before it has acted.
    """
    options, patience = context.options, SETTINGS.patience
    stops_early = context.held is not None and data.ridge is None
    tolerance = SETTINGS.tolerance if options.tolerance is None else options.tolerance
    best, least, may_grow = state, np.inf, True
    losses: list[float] = []  # Since the rank last changed.
    for _ in range(max(_steps_left(context), 1)):
        if options.rank == "auto" and losses and len(losses) % SETTINGS.rank_review_steps == 0:
            rank = _needed_rank(context, data.entries, state, may_grow)
            if rank != state.rank:
                may_grow, losses = rank > state.rank, []
                state = widen(data, state, rank, options.seed) if may_grow else narrow(data, state, rank)
        state = step(data, state)
        held_loss = context.validation_loss(state)
        context.report_step(stage, state, held_loss)
        losses.append(loss := state.train_rmse if held_loss is None else held_loss)
        if not stops_early or loss <= least:
            best, least = state, loss
        if tolerance and len(losses) > patience:
            gain = min(losses[:-patience]) - min(losses[-patience:])
            if (gain if stops_early else abs(losses[-1 - patience] - loss)) <= patience * tolerance * loss:
                return best, "validation" if context.held else "converged"
    return best, "max_iterations"


def _needed_rank(context: Context, entries: Entries, state: State, may_grow: bool) -> int:
    strengths = principal_axes(entries, state)[2] / state.noise
    needed = np.count_nonzero(strengths > SETTINGS.faint_direction)
    needed += bool(may_grow and strengths[-1] > SETTINGS.strong_direction)
    ranks = _allowed_ranks(context)
    return min([rank for rank in ranks if rank >= needed] or ranks[-1:])


def _may_have_missed_factors(entries: Entries, state: State) -> bool:
    """Whether the data is small, no factor survived, or factors outweigh biases, which is rare in ratings."""
    if entries.count < SETTINGS.cheap_entries:
        return True
    centres, _, strengths = principal_axes(entries, state)
    by_biases = 0.0
    for side, embeddings in enumerate(state.embeddings):
        effects = embeddings @ np.append(centres[1 - side], 1)
        mean, square = (
            entries.across(side, entries.degrees[side] @ np.c_[effects, effects**2]) / entries.count
        )
        by_biases += square - mean**2
    return bool(strengths[0] < SETTINGS.strong_direction * state.noise or strengths.sum() > by_biases)


def _is_clearly_better(context: Context, second: State, first: State) -> bool:
    (loss_margin, noise_margin), losses = (
        SETTINGS.second_start_margins,
        map(context.validation_loss, (second, first)),
    )
    second_loss, first_loss = losses
    if second_loss is None or first_loss is None:
        return second.noise < noise_margin * first.noise
    return second_loss < loss_margin * first_loss

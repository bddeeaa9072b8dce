"""Steps on the training entries until the held-out ones say to stop, settling the rank on the way."""

from dataclasses import dataclass

import numpy as np

from solver.linalg.entries import Entries
from solver.options import Options
from solver.progress import Progress
from solver.report import StopReason
from solver.types import COLS, ROWS, Array
from solver.variational.posterior import Data, State, step
from solver.variational.start import narrow, signal_axes, widen

RANKS = (7, 15, 23, 31, 47, 63)
"""With the bias, each fills whole vectors."""
REVIEW_AFTER = 3
"""Steps between looks at the rank."""
FAINT, STRONG = 3e-4, 2e-3
"""A direction's variance relative to the noise. Fainter ones go, and if all are strong there may be more."""
TOLERANCE = 3e-4
PATIENCE = 2
SMALL = 10_000
MOST_BLOCK_NUMBERS = 150_000_000
"""Holds the posterior covariances of an automatic rank to 600 MB."""


@dataclass(frozen=True)
class HeldOut:
    entries: Entries
    values: Array
    on_scale: Array

    def residuals(self, state: State) -> Array:
        return np.asarray(self.values - state.predict(self.entries))

    def loss(self, state: State) -> float:
        """The RMSE over values on the scale, with each error capped so that gross ones cannot steer."""
        capped = np.minimum(np.square(self.residuals(state)), 9) * self.on_scale
        return float(np.sqrt(self.entries.mean(capped) / max(self.entries.mean(self.on_scale), 1e-9)))


def allowed_ranks(shape: tuple[int, int]) -> list[int]:
    fitting = [rank for rank in RANKS if sum(shape) * (rank + 2) ** 2 // 2 <= MOST_BLOCK_NUMBERS] or RANKS[:1]
    return sorted({min(rank, *shape) for rank in fitting})


def first_rank(entries: Entries) -> int:
    """Start with room to spare, since dropping a direction costs less than adding one."""
    rated = sum(entries.comm.all_gather(np.count_nonzero(entries.degrees[ROWS]))) + np.count_nonzero(
        entries.degrees[COLS]
    )
    per_line = entries.count / rated
    ranks = allowed_ranks(entries.whole_shape)
    return max(
        [rank for rank in ranks if rank <= (7 if per_line < 3 else 15 if per_line < 40 else 23)] or ranks[:1]
    )


def select(
    data: Data,
    held: HeldOut | None,
    state: State,
    options: Options,
    budget: int,
    progress: Progress,
    unit: float,
) -> tuple[State, StopReason]:
    """Return the best state, or the one at which the error settles if nothing is held out.

    A given ridge is followed until it settles too, since the best step may be one before it has acted.
    """
    stops_early = held is not None and data.ridge is None
    tolerance = TOLERANCE if options.tolerance is None else options.tolerance
    best, least = state, np.inf
    losses: list[float] = []  # Since the rank last changed.
    may_grow = True
    for _ in range(budget):
        if options.rank == "auto" and losses and len(losses) % REVIEW_AFTER == 0:
            rank = _review(data.entries, state, may_grow)
            if rank != state.rank:
                may_grow = rank > state.rank
                state = widen(data, state, rank, options.seed) if may_grow else narrow(data, state, rank)
                losses = []
        state = step(data, state)
        loss = state.train_error if held is None else held.loss(state)
        progress.step("selecting", 0.7, unit * state.train_error, None if held is None else unit * loss)
        losses.append(loss)
        if not stops_early or loss <= least:
            best, least = state, loss
        if tolerance and len(losses) > PATIENCE:
            gain = min(losses[:-PATIENCE]) - min(losses[-PATIENCE:])
            if (gain if stops_early else abs(losses[-1 - PATIENCE] - loss)) <= PATIENCE * tolerance * loss:
                return best, "validation" if held else "converged"
    return best, "max_iterations"


def deserves_a_bold_start(entries: Entries, state: State) -> bool:
    """Whether steps are cheap, no factor survived, or factors outweigh biases, which is rare in ratings."""
    if entries.count < SMALL:
        return True
    centres, _, strengths = signal_axes(entries, state)
    by_biases = 0.0
    for side, lines in enumerate(state.lines):
        effects = lines @ np.append(centres[1 - side], 1)
        mean, square = (
            entries.across(side, entries.degrees[side] @ np.c_[effects, effects**2]) / entries.count
        )
        by_biases += square - mean**2
    return bool(strengths[0] < STRONG * state.noise or strengths.sum() > by_biases)


def is_clearly_better(state: State, rival: State, held: HeldOut | None) -> bool:
    """The noise is a weaker witness than held-out entries, since a small matrix is easily overfitted."""
    return held.loss(state) < 0.97 * held.loss(rival) if held else state.noise < 0.3 * rival.noise


def _review(entries: Entries, state: State, may_grow: bool) -> int:
    strengths = signal_axes(entries, state)[2] / state.noise
    needed = np.count_nonzero(strengths > FAINT) + bool(may_grow and strengths[-1] > STRONG)
    ranks = allowed_ranks(entries.whole_shape)
    return min([rank for rank in ranks if rank >= needed] or ranks[-1:])

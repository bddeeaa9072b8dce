"""The estimator's state, and one step of it.

Given the columns' posteriors, each row's is Gaussian with the precision

    B_i = sum_j w_ij E[d_j d_j'] + inv(s_i Sigma),        d_j = [v_j, 1]

so the rows are solved in closed form. The columns then take the reduced Gauss-Newton step, in which
the same blocks B serve as preconditioner.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver.evaluation.holdout import rms
from solver.gauss_newton.step import Linearisation, ReducedBlocks, solve_reduced
from solver.kernels import triangles
from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, SIDES, Array, Pair
from solver.variational.features import Descriptors
from solver.variational.prior import Belief, Prior, learn
from solver.variational.screening import Screen

NOISE_STRENGTH = (10.0, 40.0)
"""How many entries' worth of evidence hold a row's and a column's noise near the typical level."""
NOISE_POWER = 0.7
"""Entries are weighted by their relative noise to this power: full weights trust quiet lines too much."""
DOUBT_SHARE = 0.92
"""Of the other side's covariance that a line's equations count. All of it shrinks weak factors too hard."""
LEAST_NOISE = 1e-5
CG_ITERATIONS = 1
COUPLING = 0.5


@dataclass(frozen=True)
class Data:
    """Entries with standardised values, and what describes their lines."""

    entries: Entries
    values: Array
    on_scale: Array
    features: tuple[Descriptors, Descriptors]
    screen: Screen | None
    """None when nothing can be set aside."""
    ridge: float | None
    """A fixed ridge on the factors, in place of the learned covariance."""


@dataclass(frozen=True)
class SideState:
    lines: Array
    prior: Prior
    spreads: Array
    noise: Array
    doubt: Array


@dataclass(frozen=True)
class State:
    sides: tuple[SideState, SideState]
    col_covariances: Array
    noise: float
    train_error: float = 1.0
    kept: Array | None = None
    """The entries that are not set aside. None keeps all."""

    @property
    def lines(self) -> Pair:
        return self.sides[ROWS].lines, self.sides[COLS].lines

    @property
    def rank(self) -> int:
        return int(self.sides[ROWS].lines.shape[1]) - 1

    def predict(self, entries: Entries) -> Array:
        rows, cols = self.lines
        return np.asarray(
            entries.dots(rows, design(cols)) + np.ascontiguousarray(cols[:, -1]).take(entries.cols)
        )

    def variances(self, entries: Entries) -> Array:
        """The variance of a fresh observation at each entry."""
        rows, cols = self.sides
        ones = np.ones_like(rows.noise), np.ones_like(cols.noise)
        return entries.dots(
            np.c_[self.noise * rows.noise, rows.doubt, ones[0]], np.c_[cols.noise, ones[1], cols.doubt]
        )

    def suspects(self, screen: Screen, entries: Entries, residuals: Array, on_scale: Array) -> Array:
        # A quiet line must not make an ordinary surprise look gross.
        variances = np.clip(self.variances(entries), self.noise, 4 * self.noise)
        return screen.suspects(residuals, variances, on_scale, entries.comm)


def design(lines: Array) -> Array:
    """What the other side's line multiplies: these factors, and 1 for its own bias."""
    table = lines.copy()
    table[..., -1] = 1
    return table


def mean_moments(entries: Entries, side: int, lines: Array) -> Array:
    """The mean over the entries of the outer product of one side's designs."""
    table = design(lines)
    return entries.across(side, (table.T * entries.degrees[side].astype(np.float32)) @ table) / entries.count


class _Equations:
    """The normal equations of one side's lines, given the other side's posteriors."""

    def __init__(self, data: Data, state: State) -> None:
        self._entries, self._state = data.entries, state
        precisions = [(side.noise**-NOISE_POWER)[:, None] for side in state.sides]
        self.weights = data.entries.dots(precisions[ROWS] / np.float32(state.noise), precisions[COLS])
        if state.kept is not None:
            self.weights *= state.kept
        self._weighted = self.weights * data.values
        self.means = [data.features[side].table @ state.sides[side].prior.weights for side in SIDES]

    def of(self, side: int, other: Array, other_covariances: Array) -> Pair:
        """The blocks B, and the right-hand sides."""
        entries, own, width = self._entries, self._state.sides[side], other.shape[1]
        precision = own.prior.precision.astype(np.float32)
        blocks = entries.product(side, self.weights, triangles.moments(other, other_covariances, DOUBT_SHARE))
        target = entries.product(side, self._weighted, design(other))
        target -= blocks[:, triangles.length(width) :][:, :width]
        triangles.add_scaled(blocks, 1 / own.spreads, precision)
        return blocks, target + self.means[side] @ precision / own.spreads[:, None]

    def best_rows(self) -> Pair:
        """The rows' lines and covariances."""
        covariances, target = self.of(ROWS, self._state.lines[COLS], self._state.col_covariances)
        triangles.invert(covariances, self._state.rank + 1)
        return triangles.apply(covariances, target), covariances


def solve_rows(data: Data, state: State) -> State:
    """The first third of a step, which is enough to predict from columns that are already fitted."""
    rows, row_covariances = _Equations(data, state).best_rows()
    lines, sides = (rows, state.lines[COLS]), []
    for side, covariances in enumerate((row_covariances, state.col_covariances)):
        doubt = triangles.traces(covariances, mean_moments(data.entries, 1 - side, lines[1 - side])[None])
        sides.append(replace(state.sides[side], lines=lines[side], doubt=np.maximum(doubt[:, 0], 0)))
    state = replace(state, sides=(sides[0], sides[1]))
    errors = data.values - state.predict(data.entries)
    return replace(
        state, train_error=rms(data.entries, errors if state.kept is None else errors * state.kept)
    )


def step(data: Data, state: State, *, learning: bool = True) -> State:
    """Improve the lines. With `learning`, re-estimate the priors too."""
    entries, width, equations = data.entries, state.rank + 1, _Equations(data, state)
    weights, means, cols = equations.weights, equations.means, state.lines[COLS]
    rows, row_covariances = equations.best_rows()
    blocks, target = equations.of(COLS, rows, row_covariances)
    covariances = row_covariances, blocks.copy()
    triangles.invert(covariances[COLS], width)
    moves = solve_reduced(
        Linearisation(entries, (design(rows), design(cols)), weights),
        target - triangles.apply(blocks, cols),
        ReducedBlocks(
            *(partial(triangles.apply, stack) for stack in (row_covariances, blocks, covariances[COLS]))
        ),
        CG_ITERATIONS,
        COUPLING,
    )
    lines = rows + moves[ROWS], cols + moves[COLS]
    # A line without entries sits at its prior mean, which two iterations would not quite reach.
    unrated = entries.degrees[COLS] == 0
    lines[COLS][unrated] = means[COLS][unrated]

    sides, slack = [], []
    for side, own in enumerate(state.sides):
        matrices = np.stack([own.prior.precision, mean_moments(entries, 1 - side, lines[1 - side])])
        left, doubt = triangles.traces(covariances[side], matrices).T
        # The line's degrees of freedom, spread over its entries, are the variance of its fit at them.
        slack.append(
            np.maximum(width - left / own.spreads, 0) / np.maximum(entries.totals(side, weights), 1e-20)
        )
        sides.append(replace(own, lines=lines[side], doubt=np.maximum(doubt, 0)))
    state = replace(state, sides=(sides[0], sides[1]), col_covariances=covariances[COLS])
    state = _learn_noise(data, state, _fit_variances(entries, slack, covariances, width))
    if not learning:
        return state
    sides = [_learn_prior(data, state, side, covariances[side], means[side]) for side in SIDES]
    return replace(state, sides=(sides[0], sides[1]))


def _fit_variances(entries: Entries, slack: list[Array], covariances: Pair, width: int) -> Array:
    """The posterior variance of the fit at each entry.

    Both lines' slack includes the trace of the product of their covariances. It is taken off once, as if
    each covariance were the typical one of its side, scaled by the line's slack.
    """
    typical = []
    for side in SIDES:
        degrees = entries.degrees[side].astype(np.float32)
        summed = triangles.unpack(entries.across(side, degrees @ covariances[side]), width)
        typical.append(summed[:-1, :-1] / max(entries.across(side, degrees @ slack[side]), 1e-20))
    overlap = min(float(np.vdot(*typical)), 1 / max(slack[COLS].max(), 1e-20))
    rows = np.c_[slack[ROWS], np.ones(len(slack[ROWS]))].astype(np.float32)
    return entries.dots(rows, np.c_[1 - overlap * slack[COLS], slack[COLS]])


def _learn_noise(data: Data, state: State, unsure: Array) -> State:
    entries = data.entries
    errors = data.values - state.predict(entries)
    kept = None if data.screen is None else ~state.suspects(data.screen, entries, errors, data.on_scale)
    np.square(errors, out=errors)
    counts, count = list(entries.degrees), entries.count
    if kept is not None:
        errors *= kept
        counts = [entries.totals(side, kept.astype(np.float32)) for side in SIDES]
        count = max(int(counts[COLS].sum()), 1)
    train_error = float(np.sqrt(entries.mean(errors) * entries.count / count))
    errors += unsure if kept is None else unsure * kept

    noises, sums = [side.noise for side in state.sides], np.zeros(0)
    for side, strength in enumerate(NOISE_STRENGTH):
        sums = entries.product(side, errors, 1 / noises[1 - side][:, None])[:, 0]
        noises[side] = ((sums / state.noise + strength) / (counts[side] + strength)).astype(np.float32)
    noise = float((sums / noises[COLS]).sum(dtype=np.float64)) / count
    rows, cols = (replace(side, noise=own) for side, own in zip(state.sides, noises, strict=True))
    return replace(
        state, sides=(rows, cols), noise=max(noise, LEAST_NOISE), train_error=train_error, kept=kept
    )


def _learn_prior(data: Data, state: State, side: int, covariances: Array, means: Array) -> SideState:
    own, entries = state.sides[side], data.entries
    belief = Belief(own.lines, covariances, means, own.spreads, entries.degrees[side] > 0)
    prior, lines, spreads = learn(own.prior, belief, data.features[side], entries.sharing(side))
    if data.ridge is not None:
        variances = [state.noise / max(data.ridge, 1e-4)] * state.rank + [prior.covariance[-1, -1]]
        prior, spreads = replace(prior, covariance=np.diag(variances)), own.spreads
    return replace(own, lines=lines, prior=prior, spreads=spreads)

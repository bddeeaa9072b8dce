"""The estimator's state, and one step of it.

Given the columns' posteriors, each row's is Gaussian with the precision

    B_i = sum_j w_ij E[d_j d_j'] + inv(s_i Sigma),        d_j = [v_j, 1]

so the rows are solved in closed form. The columns then take the reduced Gauss-Newton step, in which
the same blocks B serve as preconditioner.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver.evaluation.metrics import rms
from solver.evaluation.outliers import Screen
from solver.gauss_newton.step import NormalEquations, ReducedBlocks, solve_reduced
from solver.kernels import triangles
from solver.linalg.entries import Entries
from solver.model.likelihood import HYPERPARAMETERS, design
from solver.types import COLS, ROWS, SIDES, Array, Pair
from solver.variational.features import PriorFeatures
from solver.variational.prior import Posterior, Prior, update_prior
from solver.variational.settings import SETTINGS

LEAST_NOISE = 1e-5


@dataclass(frozen=True)
class Data:
    """Entries with standardised values, and the features of their rows' and columns' priors."""

    entries: Entries
    values: Array
    on_scale: Array
    discrete: bool
    features: tuple[PriorFeatures, PriorFeatures]
    screen: Screen | None
    """None when nothing can be set aside."""
    ridge: float | None
    """A fixed ridge on the factors, in place of the learned covariance."""


@dataclass(frozen=True)
class SideState:
    """For each row, or each column: the posterior mean, the prior's scale, the noise factor, and what the
    posterior covariance adds to the variance of a prediction."""

    embeddings: Array
    prior: Prior
    scales: Array
    noise: Array
    variance: Array


@dataclass(frozen=True)
class State:
    sides: tuple[SideState, SideState]
    col_covariances: Array
    noise: float
    train_rmse: float = 1.0
    kept: Array | None = None
    """The entries that are not set aside. None keeps all."""

    @property
    def embeddings(self) -> Pair:
        return self.sides[ROWS].embeddings, self.sides[COLS].embeddings

    @property
    def rank(self) -> int:
        return int(self.sides[ROWS].embeddings.shape[1]) - 1

    def predict(self, entries: Entries) -> Array:
        rows, cols = self.embeddings
        return np.asarray(
            entries.dots(rows, design(cols)) + np.ascontiguousarray(cols[:, -1]).take(entries.cols)
        )

    def variances(self, entries: Entries) -> Array:
        """The variance of a fresh observation at each entry."""
        rows, cols = self.sides
        ones = np.ones_like(rows.noise), np.ones_like(cols.noise)
        return entries.dots(
            np.c_[self.noise * rows.noise, rows.variance, ones[0]], np.c_[cols.noise, ones[1], cols.variance]
        )

    def inliers(self, data: Data, residuals: Array) -> Array:
        """Mark the entries that pass `data.screen`. A grade on a discrete scale passes any limit."""

        def limits() -> Array:
            off_scale, continuous = SETTINGS.outlier_limits
            # A consistent rater's small variance must not make an ordinary surprise look gross.
            variances = np.clip(self.variances(data.entries), self.noise, 4 * self.noise)
            deviations = np.where(data.on_scale, np.inf if data.discrete else continuous, off_scale)
            return np.asarray(deviations * np.sqrt(variances))

        assert data.screen is not None
        return ~data.screen.flag(data.entries.comm, np.abs(residuals), limits)


def mean_moments(entries: Entries, side: int, embeddings: Array) -> Array:
    """The mean over the entries of the outer product of one side's designs."""
    designs = design(embeddings)
    return (
        entries.across(side, (designs.T * entries.degrees[side].astype(np.float32)) @ designs) / entries.count
    )


class _Conditionals:
    """The normal equations of one side's embeddings, given the other side's posteriors."""

    def __init__(self, data: Data, state: State) -> None:
        self._entries, self._state = data.entries, state
        precisions = [(side.noise**-HYPERPARAMETERS.noise_exponent)[:, None] for side in state.sides]
        self.weights = data.entries.dots(precisions[ROWS] / np.float32(state.noise), precisions[COLS])
        if state.kept is not None:
            self.weights *= state.kept
        self._weighted = self.weights * data.values
        self.means = [data.features[side].matrix @ state.sides[side].prior.weights for side in SIDES]

    def of(self, side: int, other: Array, other_covariances: Array) -> Pair:
        """The blocks B, and the right-hand sides."""
        entries, own, width = self._entries, self._state.sides[side], other.shape[1]
        precision = own.prior.precision.astype(np.float32)
        moments = triangles.moments(other, other_covariances, HYPERPARAMETERS.covariance_fraction)
        blocks = entries.product(side, self.weights, moments)
        del moments
        right_side = entries.product(side, self._weighted, design(other))
        right_side -= blocks[:, triangles.length(width) :][:, :width]
        triangles.add_scaled(blocks, 1 / own.scales, precision)
        return blocks, right_side + self.means[side] @ precision / own.scales[:, None]

    def best_rows(self) -> Pair:
        """The rows' embeddings and covariances."""
        covariances, right_side = self.of(ROWS, self._state.embeddings[COLS], self._state.col_covariances)
        triangles.invert(covariances, self._state.rank + 1)
        return triangles.apply(covariances, right_side), covariances


def solve_rows(data: Data, state: State) -> State:
    """Update the rows alone, which is enough to predict from columns that are already fitted."""
    rows, row_covariances = _Conditionals(data, state).best_rows()
    embeddings, sides = (rows, state.embeddings[COLS]), []
    for side, covariances in enumerate((row_covariances, state.col_covariances)):
        variance = triangles.traces(
            covariances, mean_moments(data.entries, 1 - side, embeddings[1 - side])[None]
        )
        sides.append(
            replace(state.sides[side], embeddings=embeddings[side], variance=np.maximum(variance[:, 0], 0))
        )
    state = replace(state, sides=(sides[0], sides[1]))
    errors = data.values - state.predict(data.entries)
    return replace(state, train_rmse=rms(data.entries, errors if state.kept is None else errors * state.kept))


def step(data: Data, state: State, *, learn_prior: bool = True) -> State:
    """Update the posteriors and the noise, and with `learn_prior` the priors too."""
    entries, width, conditionals = data.entries, state.rank + 1, _Conditionals(data, state)
    weights, means, cols = conditionals.weights, conditionals.means, state.embeddings[COLS]
    rows, row_covariances = conditionals.best_rows()
    blocks, right_side = conditionals.of(COLS, rows, row_covariances)
    covariances = row_covariances, blocks.copy()
    triangles.invert(covariances[COLS], width)
    moves = solve_reduced(
        NormalEquations(entries, (design(rows), design(cols)), weights),
        right_side - triangles.apply(blocks, cols),
        ReducedBlocks(
            *(partial(triangles.apply, stack) for stack in (row_covariances, blocks, covariances[COLS]))
        ),
        SETTINGS.coupling,
    )
    embeddings = rows + moves[ROWS], cols + moves[COLS]

    sides, own_variances = [], []
    for side, own in enumerate(state.sides):
        matrices = np.stack([own.prior.precision, mean_moments(entries, 1 - side, embeddings[1 - side])])
        unexplained, variance = triangles.traces(covariances[side], matrices).T
        # An embedding's effective degrees of freedom, over its total weight, are its variance at its entries.
        totals = entries.totals(side, weights)
        at_entries = np.maximum(width - unexplained / own.scales, 0) / np.maximum(totals, 1e-20)
        all_set_aside = (totals == 0) & (entries.degrees[side] > 0)
        own_variances.append(np.where(all_set_aside, np.maximum(variance, 0), at_entries))
        sides.append(replace(own, embeddings=embeddings[side], variance=np.maximum(variance, 0)))
    state = replace(state, sides=(sides[0], sides[1]), col_covariances=covariances[COLS])
    state = _learn_noise(data, state, _fit_variances(entries, own_variances, covariances, width))
    if not learn_prior:
        return state
    sides = [_learn_prior(data, state, side, covariances[side], means[side]) for side in SIDES]
    return replace(state, sides=(sides[0], sides[1]))


def _fit_variances(entries: Entries, own_variances: list[Array], covariances: Pair, width: int) -> Array:
    """The posterior variance of the fit at each entry.

    The row's and the column's `own_variances` both include the trace of the product of their covariances.
    It is taken off once, as if each covariance were proportional to the typical one of its side.
    """
    typical = []
    for side in SIDES:
        degrees = entries.degrees[side].astype(np.float32)
        summed = triangles.unpack(entries.across(side, degrees @ covariances[side]), width)
        typical.append(summed[:-1, :-1] / max(entries.across(side, degrees @ own_variances[side]), 1e-20))
    overlap = min(float(np.vdot(*typical)), 1 / max(own_variances[COLS].max(), 1e-20))
    rows = np.c_[own_variances[ROWS], np.ones(len(own_variances[ROWS]))].astype(np.float32)
    return entries.dots(rows, np.c_[1 - overlap * own_variances[COLS], own_variances[COLS]])


def _learn_noise(data: Data, state: State, fit_variances: Array) -> State:
    entries = data.entries
    errors = data.values - state.predict(entries)
    kept = state.inliers(data, errors) if data.screen else None
    np.square(errors, out=errors)
    counts, count = list(entries.degrees), entries.count
    if kept is not None:
        errors *= kept
        counts = [entries.totals(side, kept.astype(np.float32)) for side in SIDES]
        count = max(int(counts[COLS].sum()), 1)
    train_rmse = float(np.sqrt(entries.mean(errors) * entries.count / count))
    errors += fit_variances if kept is None else fit_variances * kept

    noises, sums = [side.noise for side in state.sides], np.zeros(0)
    for side, strength in enumerate(HYPERPARAMETERS.noise_strength):
        sums = entries.product(side, errors, 1 / noises[1 - side][:, None])[:, 0]
        noises[side] = ((sums / state.noise + strength) / (counts[side] + strength)).astype(np.float32)
    noise = float((sums / noises[COLS]).sum(dtype=np.float64)) / count
    rows, cols = (replace(side, noise=own) for side, own in zip(state.sides, noises, strict=True))
    return replace(state, sides=(rows, cols), noise=max(noise, LEAST_NOISE), train_rmse=train_rmse, kept=kept)


def _learn_prior(data: Data, state: State, side: int, covariances: Array, means: Array) -> SideState:
    own, entries = state.sides[side], data.entries
    posterior = Posterior(own.embeddings, covariances, means, own.scales, entries.degrees[side] > 0)
    prior, embeddings, scales = update_prior(own.prior, posterior, data.features[side], entries.comm_of(side))
    if data.ridge is not None:
        variances = [state.noise / max(data.ridge, 1e-4)] * state.rank + [prior.covariance[-1, -1]]
        prior, scales = replace(prior, covariance=np.diag(variances)), own.scales
    return replace(own, embeddings=embeddings, prior=prior, scales=scales)

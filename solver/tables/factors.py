"""A low-rank model with its own noise level in every column, fitted by variational EM.

    x_ij = w_j . [1, u_i] + noise_j        u_i ~ N(0, I),  w_j ~ N(centre, diag(spread))

The prior of the loadings `w_j` is learned, so a factor that the data does not support shrinks to
nothing and is dropped. On an exactly low-rank table the noise, and with it all shrinkage, goes to zero.
Tables are dense, so every sum over observed cells is a matrix product with the mask.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.kernels.blocks import invert
from solver.types import Array

NOISE_FLOOR = 1e-13
NOISE_POOLING = 4.0
"""Cells' worth of pull towards the typical column's noise, for columns with few cells."""
WORK_PER_STEP = 2e9
MAX_RANK = 48


@dataclass(frozen=True)
class Guess:
    """A mean and a variance for each of some cells."""

    mean: Array
    variance: Array


@dataclass(frozen=True)
class Factors:
    loadings: Array
    """Columns x (1 + rank). The first loading is the column's mean."""
    doubt: Array
    """The posterior covariance of each column's loadings."""
    noise: Array

    @property
    def rank(self) -> int:
        return int(self.loadings.shape[1]) - 1

    def covariance(self) -> Array:
        """Between the columns."""
        slopes = self.loadings[:, 1:]
        return np.asarray(slopes @ slopes.T + np.diag(self.noise + np.einsum("jkk->j", self.doubt)))

    @property
    def exact(self) -> bool:
        return bool(self.noise.max() < 1e-9)

    def scores(self, values: Array, seen: Array) -> tuple[Array, Array]:
        """The posterior mean and covariance of each row's `[1, u]`. `values` is zero in the holes."""
        size = self.rank + 1
        second = (_outer(self.loadings) + self.doubt) / self.noise[:, None, None]
        gram = _weighted_sums(seen, second)
        pull = values @ (self.loadings[:, 1:] / self.noise[:, None]) - gram[:, 1:, 0]
        covariance = np.zeros((len(values), size, size))
        covariance[:, 1:, 1:] = invert(gram[:, 1:, 1:], 1.0) if self.rank else 0
        mean = np.ones((len(values), size))
        mean[:, 1:] = _apply(covariance[:, 1:, 1:], pull)
        return mean, covariance

    def guess(self, table: Array) -> Guess:
        """Guess every cell. A given cell is guessed as if it were a hole."""
        values, seen = _split(table)
        scores, covariance = self.scores(values, seen)
        fitted = scores @ self.loadings.T
        from_row = _products(covariance, _outer(self.loadings))
        from_column = _products(_outer(scores), self.doubt)
        # What is left of a residual after the cell has pulled its row and its column towards itself.
        kept = np.clip(1 - from_row / self.noise, 1e-6, 1) * np.clip(1 - from_column / self.noise, 0.2, 1)
        return Guess(
            np.where(seen, values - (values - fitted) / kept, fitted),
            np.where(seen, self.noise / kept, self.noise + np.maximum(from_row + from_column, 0)),
        )


def fit_factors(table: Array, rng: np.random.Generator, tick: Callable[[], None]) -> Factors:
    """Fit a standardised table with NaN holes."""
    values, seen = _split(table)
    rows, cols = table.shape
    most = max(0, min(MAX_RANK, rows - 1, cols - 1, int(0.6 * seen.sum() / (rows + cols)) + 1))
    while most > 4 and _work(rows, cols, most) > WORK_PER_STEP:
        most -= 1
    model = _widened(np.zeros((cols, 1)), values, seen, most, 0.05, rng)
    spent, last_noise = 0.0, np.inf
    for step in range(300):
        tick()
        before = model.noise
        model = _step(model, values, seen)
        spent += _work(rows, cols, model.rank)
        if spent > 25 * WORK_PER_STEP:
            break
        if step >= 8 and np.abs(np.log(model.noise / before)).mean() < 5e-3:
            noise = float(np.median(model.noise))
            if not 1e-9 < noise < min(1e-3, last_noise / 4) or model.rank == most:
                break
            # So little noise may be faint factors, dropped while the strong ones were still being found.
            residuals = (values - model.scores(values, seen)[0] @ model.loadings.T) * seen
            model = _widened(model.loadings, residuals, seen, min(4, most - model.rank), noise / 10, rng)
            last_noise = noise
    return model


def _work(rows: int, cols: int, rank: int) -> float:
    return float((rank + 1) ** 2 * (rows * cols + (rows + cols) * (2 * rank + 200)))


def _widened(
    loadings: Array, residuals: Array, seen: Array, count: int, noise: float, rng: np.random.Generator
) -> Factors:
    """Add the residuals' leading directions. A low `noise` keeps them from being dropped at once."""
    rows, cols = residuals.shape
    basis = rng.standard_normal((cols, min(count + 8, rows, cols)))
    for _ in range(3):
        basis = np.linalg.qr(residuals.T @ (residuals @ basis))[0]
    _, sizes, turn = np.linalg.svd(residuals @ basis, full_matrices=False)
    loadings = np.c_[loadings, (basis @ turn.T * sizes)[:, :count] / np.sqrt(rows * max(seen.mean(), 1e-9))]
    size = loadings.shape[1]
    return Factors(loadings, np.zeros((cols, size, size)), np.full(cols, noise))


def _step(model: Factors, values: Array, seen: Array) -> Factors:
    scores, covariance = model.scores(values, seen)
    turn, centre, spread = _realign(model, scores, covariance)
    scores, covariance = scores @ turn, turn.T @ covariance @ turn

    unsure = _weighted_sums(seen.T, covariance)
    gram = _weighted_sums(seen.T, _outer(scores)) + unsure
    doubt = invert(gram / model.noise[:, None, None], 1 / spread, overwrite=True)
    loadings = _apply(doubt, values.T @ scores / model.noise[:, None] + centre / spread)

    squares = (np.square(values - scores @ loadings.T) * seen).sum(axis=0)
    squares += (_apply(unsure, loadings) * loadings).sum(axis=1) + (gram * doubt).sum(axis=(1, 2))
    counts = seen.sum(axis=0)
    typical = np.exp(np.log(model.noise).mean())
    noise = (squares + NOISE_POOLING * np.minimum(typical, 3 * model.noise)) / (counts + NOISE_POOLING)
    return Factors(loadings, doubt, np.maximum(noise, NOISE_FLOOR))


def _realign(model: Factors, scores: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """Change basis so that the scores are white and the loadings uncorrelated, and drop idle factors.

    EM would drift to this basis over hundreds of steps. Returns the map to apply to the scores, and
    the loadings' prior in the new basis.
    """
    rows, cols = len(scores), len(model.loadings)
    # With [1, u] in front, one Cholesky factor both centres and whitens.
    root = np.linalg.cholesky(scores.T @ scores / rows + covariance.mean(axis=0))
    loadings = model.loadings @ root
    doubt = root.T @ model.doubt.mean(axis=0) @ root
    centre = loadings.sum(axis=0) / (cols + 10)
    scatter = (loadings - centre).T @ (loadings - centre) / cols + doubt
    rotation = np.eye(model.rank + 1)
    rotation[1:, 1:] = np.linalg.eigh(scatter[1:, 1:])[1][:, ::-1]
    spread = np.einsum("ka,kl,la->a", rotation, scatter, rotation) + NOISE_FLOOR
    spread[0] = max(spread[0], 0.1)
    signal = (np.square(loadings @ rotation) / model.noise[:, None]).sum(axis=0)
    keep = np.r_[True, signal[1:] > 0.01]
    return (np.linalg.inv(root).T @ rotation)[:, keep], (centre @ rotation)[keep], spread[keep]


def _split(table: Array) -> tuple[Array, Array]:
    seen = ~np.isnan(table)
    return np.where(seen, table, 0.0), seen.astype(np.float64)


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None, :])


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def _weighted_sums(weights: Array, matrices: Array) -> Array:
    return np.asarray(weights @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])


def _products(left: Array, right: Array) -> Array:
    """The inner product of every matrix on the left with every matrix on the right."""
    return np.asarray(left.reshape(len(left), -1) @ right.reshape(len(right), -1).T)

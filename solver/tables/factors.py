"""Bayesian factor analysis, with its own noise variance in every column, fitted by variational EM.

    x_ij = w_j . [1, u_i] + e_ij      u_i ~ N(0, I),  w_j ~ N(0, diag(prior)),  e_ij ~ N(0, noise_j)

The prior variances of the loadings w_j are learned, so a factor that the data does not support shrinks
to nothing and is dropped. On an exactly low-rank table the noise, and with it all shrinkage, goes to zero.

References
----------
Ilin and Raiko (2010). Practical approaches to principal component analysis in the presence of missing
values. Journal of Machine Learning Research 11.
"""

from dataclasses import dataclass

import numpy as np

from solver.kernels.blocks import invert
from solver.linalg.svd import randomized_svd
from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction, Tick
from solver.types import Array

NOISE_FLOOR = 1e-13
EXACT_NOISE = 1e-9


@dataclass(frozen=True)
class Factors:
    loadings: Array
    """Columns x (1 + rank). The first loading is the column's mean."""
    loading_cov: Array
    """The posterior covariance of each column's loadings."""
    noise: Array

    @property
    def rank(self) -> int:
        return int(self.loadings.shape[1]) - 1

    @property
    def exact(self) -> bool:
        return bool(self.noise.max() < EXACT_NOISE)

    @property
    def block_rows(self) -> int:
        """How many rows to predict at once, so that the temporaries take about four blocks."""
        return max(64, 4 * SETTINGS.block_size // (4 * len(self.noise) + (self.rank + 1) ** 2 + 100))

    def covariance(self) -> Array:
        """Between the columns."""
        slopes = self.loadings[:, 1:]
        return np.asarray(slopes @ slopes.T + np.diag(self.noise + np.einsum("jkk->j", self.loading_cov)))

    def scores(self, values: Array, given: Array) -> tuple[Array, Array]:
        """The posterior mean and covariance of each row's `[1, u]`, from the result of `zero_filled`."""
        size = self.rank + 1
        gram = np.tensordot(given, (_outer(self.loadings) + self.loading_cov) / self.noise[:, None, None], 1)
        rhs = values @ (self.loadings[:, 1:] / self.noise[:, None]) - gram[:, 1:, 0]
        mean, covariance = np.ones((len(values), size)), np.zeros((len(values), size, size))
        covariance[:, 1:, 1:] = invert(gram[:, 1:, 1:], 1.0) if self.rank else 0
        mean[:, 1:] = _apply(covariance[:, 1:, 1:], rhs)
        return mean, covariance

    def predict(self, table: Array) -> Prediction:
        """Predict every cell. A given cell gets its leave-one-out prediction."""
        values, given = zero_filled(table)
        scores, covariance = self.scores(values, given)
        fitted = scores @ self.loadings.T
        from_row = np.tensordot(covariance, _outer(self.loadings), ((1, 2), (1, 2)))
        from_column = np.tensordot(_outer(scores), self.loading_cov, ((1, 2), (1, 2)))
        # One less the cell's leverage, on its row and on its column.
        kept = np.clip(1 - from_row / self.noise, 1e-6, 1) * np.clip(1 - from_column / self.noise, 0.2, 1)
        return Prediction(
            np.where(given, values - (values - fitted) / kept, fitted),
            np.where(given, self.noise / kept, self.noise + np.maximum(from_row + from_column, 0)),
        )


def fit_factors(table: Array, rng: np.random.Generator, tick: Tick, budget: float = 1.0) -> Factors:
    """Fit a standardised table with NaN holes. A `budget` below one allows fewer steps."""
    values, given = zero_filled(table)
    rows, cols = table.shape

    def work(rank: int) -> float:
        return float((rank + 1) ** 2 * (rows * cols + (rows + cols) * (2 * rank + 200)))

    most = max(0, min(SETTINGS.max_rank, rows - 1, cols - 1, int(0.6 * given.sum() / (rows + cols)) + 1))
    while most > 4 and work(most) > SETTINGS.factor_work:
        most -= 1
    model = _add_factors(np.zeros((cols, 1)), values, given, most, 0.05, rng)
    spent, last_noise = 0.0, np.inf
    for step in range(300 if budget == 1 else round(120 * budget)):
        tick()
        before, model = model.noise, _em_step(model, values, given)
        spent += work(model.rank)
        if spent > 25 * SETTINGS.factor_work:
            break
        if step >= 8 and np.abs(np.log(model.noise / before)).mean() < SETTINGS.factor_tolerance:
            noise = float(np.median(model.noise))
            if not EXACT_NOISE < noise < min(1e-3, last_noise / 4) or model.rank == most:
                break
            # So little noise may be faint factors, dropped while the strong ones were still being found.
            residuals = (values - model.scores(values, given)[0] @ model.loadings.T) * given
            model = _add_factors(model.loadings, residuals, given, min(4, most - model.rank), noise / 10, rng)
            last_noise = noise
    return model


def zero_filled(table: Array) -> tuple[Array, Array]:
    """The table with zeros in its holes, and its mask as floats: sums over given cells are products."""
    given = ~np.isnan(table)
    return np.where(given, table, 0.0), given.astype(np.float64)


def _add_factors(
    loadings: Array, residuals: Array, given: Array, count: int, noise: float, rng: np.random.Generator
) -> Factors:
    """Add the residuals' leading singular vectors. A low `noise` keeps them from being dropped at once."""
    rows, cols = residuals.shape
    start = rng.standard_normal((cols, min(count + 8, rows, cols)))
    _, s, v = randomized_svd(residuals.dot, residuals.T.dot, start, count, passes=3)
    loadings = np.c_[loadings, v * s / np.sqrt(rows * max(given.mean(), 1e-9))]
    size = loadings.shape[1]
    return Factors(loadings, np.zeros((cols, size, size)), np.full(cols, noise))


def _em_step(model: Factors, values: Array, given: Array) -> Factors:
    scores, covariance = model.scores(values, given)
    basis, prior = _change_of_basis(model, scores, covariance)
    scores, covariance = scores @ basis, basis.T @ covariance @ basis

    summed_cov = np.tensordot(given.T, covariance, 1)
    gram = np.tensordot(given.T, _outer(scores), 1) + summed_cov
    loading_cov = invert(gram / model.noise[:, None, None], 1 / prior, overwrite=True)
    loadings = _apply(loading_cov, values.T @ scores / model.noise[:, None])

    squares = (np.square(values - scores @ loadings.T) * given).sum(axis=0)
    squares += (_apply(summed_cov, loadings) * loadings).sum(axis=1) + (gram * loading_cov).sum(axis=(1, 2))
    typical = np.exp(np.log(model.noise).mean())
    noise = (squares + SETTINGS.noise_prior * typical) / (given.sum(axis=0) + SETTINGS.noise_prior)
    return Factors(loadings, loading_cov, np.maximum(noise, NOISE_FLOOR))


def _change_of_basis(model: Factors, scores: Array, covariance: Array) -> tuple[Array, Array]:
    """The map that whitens the scores, decorrelates the loadings and drops idle factors, and the prior.

    EM would drift to this basis over hundreds of steps.
    """
    # With [1, u] in front, one Cholesky factor both centres and whitens.
    root = np.linalg.cholesky(scores.T @ scores / len(scores) + covariance.mean(axis=0))
    loadings = model.loadings @ root
    scatter = loadings.T @ loadings / len(loadings) + root.T @ model.loading_cov.mean(axis=0) @ root
    rotation = np.eye(model.rank + 1)
    rotation[1:, 1:] = np.linalg.eigh(scatter[1:, 1:])[1][:, ::-1]
    prior = np.einsum("ka,kl,la->a", rotation, scatter, rotation) + NOISE_FLOOR
    prior[0] = max(prior[0], SETTINGS.intercept_variance)
    signal = (np.square(loadings @ rotation) / model.noise[:, None]).sum(axis=0)
    keep = np.r_[True, signal[1:] > SETTINGS.min_signal]
    return (np.linalg.inv(root).T @ rotation)[:, keep], prior[keep]


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None, :])


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])

"""Gaussians with full covariances, and mixtures of them, fitted by EM on rows with holes.

    x_i ~ sum_k pi_k N(mean_k, C_k)        C_k = (scatter_k + a T) / (rows_k + a)

One Gaussian is the best linear fill. A mixture is a set of local linear fills, for clusters and curves.
The shrinkage target T is the factor model's covariance for one Gaussian, and else the pooled covariance.

References
----------
Ghahramani and Jordan (1994). Supervised learning from incomplete data via an EM approach. NIPS 6.
"""

from dataclasses import dataclass

import numpy as np

from solver.kernels.threads import over_rows
from solver.tables.conditioning import condition
from solver.tables.factors import Factors
from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction, Tick
from solver.types import Array

JITTER = 1e-10


@dataclass(frozen=True)
class Expectations:
    """The result of an E step. `conditioning.condition` describes the fields."""

    responsibilities: Array
    completed: Array
    hole_cov: Array

    def statistics(self) -> tuple[Array, Array, Array]:
        """Each component's number of rows, mean and scatter."""
        sizes = self.responsibilities.sum(axis=0) + 1e-6
        means = np.empty(self.hole_cov.shape[:2])
        scatter = self.hole_cov + np.tril(self.hole_cov, -1).mT
        for k, weights in enumerate(self.responsibilities.T):
            members = np.flatnonzero(weights)
            rows = self.completed[k, members]
            means[k] = weights[members] @ rows / sizes[k]
            rows = (rows - means[k]) * np.sqrt(weights[members])[:, None]
            scatter[k] += rows.T @ rows
        return sizes, means, scatter


class Mixture:
    def __init__(self, sizes: Array, means: Array, covariances: Array) -> None:
        self.means = np.ascontiguousarray(means)
        roots = np.linalg.inv(np.linalg.cholesky(covariances + JITTER * np.eye(means.shape[1])))
        self.precisions = roots.mT @ roots
        self.log_weights = np.log(sizes) + np.log(np.einsum("kjj->kj", roots)).sum(axis=1)

    def predict(self, table: Array) -> Prediction:
        """Predict the holes. Given cells come back as they are."""
        return self._condition(table, learning=False)[0]

    def sample(self, table: Array, rng: np.random.Generator) -> Array:
        """Draw each row's holes jointly from a single Gaussian. Given cells come back as they are.

        A whole random row, less its own prediction from the same given cells, has the holes' covariance.
        """
        (precision,) = self.precisions
        noise = rng.standard_normal(table.shape) @ np.linalg.inv(np.linalg.cholesky(precision))
        return np.asarray(self.predict(table - noise).mean + noise)

    def e_step(self, table: Array) -> Expectations:
        return self._condition(table, learning=True)[1]

    def _condition(self, table: Array, *, learning: bool) -> tuple[Prediction, Expectations]:
        count, cols = self.means.shape
        table, model = np.ascontiguousarray(table), (self.means, self.precisions, self.log_weights)
        filled, variance = table.copy(), np.zeros(table.shape)
        responsibilities = np.empty((len(table), count))
        completed = np.repeat(table[None], count if learning else 0, axis=0)

        def run(start: int, stop: int) -> Array:
            hole_cov = np.zeros((count, cols, cols))
            condition(start, stop, table, *model, filled, variance, responsibilities, completed, hole_cov)
            return hole_cov

        hole_cov = np.sum(over_rows(run, len(table), count * cols * cols), axis=0)
        variance = np.maximum(variance, JITTER)
        return Prediction(filled, variance), Expectations(responsibilities, completed, hole_cov)


def row_work(table: Array) -> float:
    """Roughly the multiply-adds that one component spends on a typical row."""
    holes = np.isnan(table).sum(axis=1).astype(np.float64)
    return float(table.shape[1] * (table.shape[1] + 40) + np.mean(holes**3 / 2 + 30 * holes**2) + 300)


def fit_gaussian(table: Array, factors: Factors, tick: Tick, *, converge: bool = False) -> Mixture:
    """A fill needs only a few steps. Draws need EM to `converge`, or they would all stay near its start."""
    (rows, cols), covariance = table.shape, factors.covariance()
    model = Mixture(np.ones(1), factors.loadings[None, :, 0], covariance[None])
    root = np.linalg.cholesky(covariance + JITTER * np.eye(cols))
    whiten, strength = np.linalg.inv(root), SETTINGS.gaussian_prior * cols
    # An eigenvalue below the Marchenko-Pastur edge is a true relation between the columns, such as a
    # total and its parts. It is spared the shrinkage, and EM then takes it to zero.
    edge = max(1e-9, 1 - np.sqrt((cols + 3) / rows) / np.mean(~np.isnan(table)) ** 2) ** 2
    for step in range(4 * SETTINGS.em_steps):
        tick()
        sizes, means, scatter = model.e_step(table).statistics()
        variances, directions = np.linalg.eigh(whiten @ scatter[0] @ whiten.T / rows)
        variances = np.maximum(variances, 0)
        target = np.minimum(variances / edge, 1)
        basis = root @ directions * np.sqrt((rows * variances + strength * target) / (rows + strength))
        before, model = model, Mixture(sizes, means, (basis @ basis.T)[None])
        tolerance = (0.02 + 0.001 * cols) / (10 if converge else 1)
        if step >= 4 and abs(model.log_weights[0] - before.log_weights[0]) < tolerance:
            break
    return model


def fit_mixture(
    table: Array, gaussian: Mixture, start: Expectations, count: int, rng: np.random.Generator, tick: Tick
) -> Mixture:
    """Fit `count` components, from k-means on the rows as the `gaussian` completed them in `start`."""
    rows, cols = table.shape
    # Random column weights make the averaged mixtures differ.
    members = _k_means(start.completed[0] * np.sqrt(rng.exponential(size=cols)), count, rng)
    completed = np.broadcast_to(start.completed, (count, rows, cols))
    expected = Expectations(members, completed, start.hole_cov * members.mean(axis=0)[:, None, None])
    strength = SETTINGS.component_prior[0] * cols + SETTINGS.component_prior[1]
    floor = np.diag(SETTINGS.variance_floor / np.diag(gaussian.precisions[0]))
    for step in range(SETTINGS.em_steps):
        tick()
        sizes, means, scatter = expected.statistics()
        pooled = scatter.sum(axis=0) / rows + floor
        model = Mixture(sizes, means, (scatter + strength * pooled) / (sizes + strength)[:, None, None])
        if step < SETTINGS.em_steps - 1:
            expected = model.e_step(table)
    return model


def _k_means(points: Array, count: int, rng: np.random.Generator) -> Array:
    """The clusters after a few rounds, as a one-hot matrix."""
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(3):
        nearest = (points @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1)
        members: Array = np.eye(count)[nearest]
        centres = members.T @ points / (members.sum(axis=0)[:, None] + 1e-9)
    return members

"""Gaussians with full covariances, fitted by EM on rows with holes.

One Gaussian is the best linear fill. A mixture is a set of local linear fills, for tables whose rows
cluster or whose columns are related by curves. Each covariance is pulled towards a simpler one: the
single Gaussian's towards the factor model's, and a component's towards the components' average.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.kernels.threads import over_rows
from solver.tables.conditioning import condition
from solver.tables.factors import Factors, Guess
from solver.types import Array

STEPS = 7
SHARPNESS = 0.6
"""Components that were fitted on a row claim it too surely, so a fill evens out their shares."""
JITTER = 1e-10


@dataclass(frozen=True)
class Moments:
    """What an E step found: each component's share of each row, and its view of the holes."""

    shares: Array
    completed: Array
    unsure: Array

    def summed(self) -> tuple[Array, Array, Array]:
        """Each component's number of rows, mean and scatter."""
        sizes = self.shares.sum(axis=0) + 1e-6
        means = np.empty(self.unsure.shape[:2])
        scatter = self.unsure + np.tril(self.unsure, -1).transpose(0, 2, 1)
        for k, share in enumerate(self.shares.T):
            members = np.flatnonzero(share)
            rows = self.completed[k, members]
            means[k] = share[members] @ rows / sizes[k]
            rows = (rows - means[k]) * np.sqrt(share[members])[:, None]
            scatter[k] += rows.T @ rows
        return sizes, means, scatter


class Mixture:
    def __init__(self, sizes: Array, means: Array, covariances: Array) -> None:
        self.means = np.ascontiguousarray(means)
        self.covariances = covariances + JITTER * np.eye(means.shape[1])
        roots = np.linalg.inv(np.linalg.cholesky(self.covariances))
        self.precisions = roots.transpose(0, 2, 1) @ roots
        self.log_weights = np.log(sizes) + np.log(np.einsum("kjj->kj", roots)).sum(axis=1)

    def guess(self, table: Array) -> Guess:
        """Guess the holes. Given cells come back as they are."""
        return self._condition(table, SHARPNESS, learning=False)[0]

    def moments(self, table: Array) -> Moments:
        return self._condition(table, 1.0, learning=True)[1]

    def _condition(self, table: Array, sharpness: float, *, learning: bool) -> tuple[Guess, Moments]:
        count, cols = self.means.shape
        table = np.ascontiguousarray(table)
        filled, variance, shares = table.copy(), np.zeros(table.shape), np.empty((len(table), count))
        completed = np.repeat(table[None], count if learning else 0, axis=0)

        def run(start: int, stop: int) -> Array:
            unsure = np.zeros((count, cols, cols))
            model = (self.means, self.precisions, self.log_weights, sharpness)
            condition(start, stop, table, *model, filled, variance, shares, completed, unsure)
            return unsure

        unsure = np.sum(over_rows(run, len(table), count * cols * cols), axis=0)
        return Guess(filled, np.maximum(variance, JITTER)), Moments(shares, completed, unsure)


def row_work(table: Array) -> float:
    """Roughly the multiply-adds that one component spends on a typical row."""
    holes = np.isnan(table).sum(axis=1).astype(np.float64)
    return float(table.shape[1] * (table.shape[1] + 40) + np.mean(holes**3 / 2 + 30 * holes**2) + 300)


def fit_gaussian(table: Array, factors: Factors, tick: Callable[[], None]) -> Mixture:
    rows, cols = table.shape
    model = Mixture(np.ones(1), factors.loadings[None, :, 0], factors.covariance()[None])
    root = np.linalg.cholesky(model.covariances[0])
    whiten, pull = np.linalg.inv(root), 3.0 * cols
    # A direction with less variance than chance would leave is a true relation between the columns,
    # such as a total and its parts. It is spared the pull, and EM then takes it to zero.
    chance = max(1e-9, 1 - np.sqrt((cols + 3) / rows) / np.mean(~np.isnan(table)) ** 2) ** 2
    for step in range(4 * STEPS):
        tick()
        sizes, means, scatter = model.moments(table).summed()
        variances, directions = np.linalg.eigh(whiten @ scatter[0] @ whiten.T / rows)
        variances = np.maximum(variances, 0)
        target = np.minimum(variances / chance, 1)
        basis = root @ directions * np.sqrt((rows * variances + pull * target) / (rows + pull))
        before, model = model, Mixture(sizes, means, (basis @ basis.T)[None])
        if step >= 4 and abs(model.log_weights[0] - before.log_weights[0]) < 0.02 + 0.001 * cols:
            break
    return model


def fit_mixture(
    table: Array,
    whole: Mixture,
    start: Moments,
    count: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Mixture:
    """Split the Gaussian `whole`, whose moments are `start`. Different draws give different splits."""
    rows, cols = table.shape
    shares = _clusters(start.completed[0] * np.sqrt(rng.exponential(size=cols)), count, rng)
    moments = Moments(
        shares,
        np.broadcast_to(start.completed, (count, rows, cols)),
        start.unsure * shares.mean(axis=0)[:, None, None],
    )
    pull = 0.4 * cols + 3
    # Without a floor, a component collapses on a column of few distinct values.
    floor = np.diag(0.15 / np.diag(whole.precisions[0]))
    for step in range(STEPS):
        tick()
        sizes, means, scatter = moments.summed()
        shared = (scatter.sum(axis=0) + pull * whole.covariances[0]) / (rows + pull) + floor
        model = Mixture(sizes, means, (scatter + pull * shared) / (sizes + pull)[:, None, None])
        if step < STEPS - 1:
            moments = model.moments(table)
    return model


def _clusters(points: Array, count: int, rng: np.random.Generator) -> Array:
    """A few rounds of k-means, as a one-hot matrix."""
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(3):
        members: Array = np.eye(count)[
            (points @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1)
        ]
        centres = members.T @ points / (members.sum(axis=0)[:, None] + 1e-9)
    return members

"""Gaussian process regression, which catches smooth curves and what rows of the same level share.

    cov(x, x') = (1 + d) exp(-d)
    d = sqrt(sum_k w_k (x_k - x'_k)^2 + sum_c w_c [level_c != level'_c]) / length

This is the Matérn 3/2 kernel. The weights w are given. The length and the noise are chosen from a small grid
by the marginal likelihood, which costs a fraction of the gradient search in scikit-learn's regressor.

References
----------
Rasmussen and Williams (2006). Gaussian Processes for Machine Learning, chapters 2, 4 and 5.
"""

from itertools import product

import numpy as np
from scipy.linalg import lapack

from solver.tables.categories import HOLE
from solver.tables.settings import SETTINGS
from solver.types import Array


class GaussianProcess:
    """`weights` are for the columns of `inputs`, then those of `codes`. The rows come in random order."""

    def __init__(self, inputs: Array, codes: Array, weights: Array, targets: Array) -> None:
        weights = weights / weights.sum()
        self.scale, self.level_weights = np.sqrt(weights[: inputs.shape[1]]), weights[inputs.shape[1] :]
        self.points, self.codes = self._points(inputs), codes
        distances, order = self._distances(inputs, codes), np.arange(len(inputs))
        if codes.shape[1]:  # Whole levels, since a random few rows would seldom share one.
            column = codes[:, self.level_weights.argmax()]
            order = np.lexsort((column, column == HOLE))
        few = order[: SETTINGS.kernel_search_rows]
        np.fill_diagonal(distances, 0)
        targets = targets.astype(np.float32)
        kernels = {length: _matern(distances[np.ix_(few, few)], length) for length in SETTINGS.kernel_lengths}
        self.length, noise = min(
            product(kernels, SETTINGS.kernel_noises),
            key=lambda choice: _solve(kernels[choice[0]].copy(), choice[1], targets[few])[1],
        )
        self.coefficients = _solve(_matern(distances, self.length), noise, targets)[0]

    def predict(self, inputs: Array, codes: Array) -> Array:
        return np.asarray(
            _matern(self._distances(inputs, codes), self.length) @ self.coefficients, np.float64
        )

    def _points(self, inputs: Array) -> Array:
        return np.asarray(np.clip(inputs, -10, 10) * self.scale, np.float32)

    def _distances(self, inputs: Array, codes: Array) -> Array:
        points = self._points(inputs)
        squared = points @ (-2 * self.points.T)
        squared += np.square(points).sum(axis=1)[:, None]
        squared += np.square(self.points).sum(axis=1)
        for own, known, weight in zip(codes.T, self.codes.T, self.level_weights, strict=True):
            squared += (np.where(own == HOLE, HOLE - 1, own)[:, None] != known) * np.float32(2 * weight)
        return np.asarray(np.sqrt(np.maximum(squared, 0, out=squared), out=squared))


def _matern(distances: Array, length: float) -> Array:
    minus = distances * np.float32(-1 / length)
    kernel: Array = np.exp(minus)
    kernel *= np.subtract(1, minus, out=minus)
    return kernel


def _solve(kernel: Array, noise: float, targets: Array) -> tuple[Array, float]:
    """The coefficients, and the negative log likelihood at the best amplitude. Overwrites `kernel`."""
    kernel.flat[:: len(kernel) + 1] += noise
    root, solved, failed = lapack.sposv(kernel.T, targets, lower=True, overwrite_a=True)
    if failed:
        return np.zeros_like(targets), np.inf
    misfit = np.log(max(float(np.vdot(targets, solved)), 1e-30))
    return solved, float(len(kernel) * misfit / 2 + np.log(np.diag(root)).sum())

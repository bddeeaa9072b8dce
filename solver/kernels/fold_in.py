"""The posterior of one row given its entries. In NumPy, the calls would cost more than the arithmetic."""

from typing import NamedTuple

import numpy as np

from solver.kernels.simd import compiled
from solver.types import Array


class RowEntries(NamedTuple):
    """`col_covariance` is the weighted sum of the covariances of the entries' column embeddings."""

    designs: Array
    targets: Array
    weights: Array
    col_covariance: Array


class Prior(NamedTuple):
    """`held` is the `precision`, but huge for any coordinate that must stay at its `mean`."""

    mean: Array
    precision: Array
    held: Array


class Noise(NamedTuple):
    """The typical noise variance, and the `Hyperparameters` for the row's noise factor and prior scale."""

    variance: float
    exponent: float
    strength: float
    scale_strength: float


@compiled
def posterior(
    entries: RowEntries, prior: Prior, noise: Noise, rounds: int
) -> tuple[Array, Array, float, float]:
    """Alternate between the row's embedding, and its noise factor and prior scale.

    Returns the embedding, its covariance, the noise precision that gave them, and the noise factor.
    """
    (designs, targets, weights, col_covariance), size = entries, len(prior.mean)
    gram, pull, bias = np.zeros((size, size)), np.zeros(size), size - 1
    for k in range(len(targets)):
        for a in range(size):
            weighted = weights[k] * designs[k, a]
            pull[a] += weighted * targets[k]
            for b in range(size):
                gram[a, b] += weighted * designs[k, b]
    for a in range(bias):
        pull[a] -= col_covariance[bias, a]
        for b in range(bias):
            gram[a, b] += col_covariance[a, b]
    for a in range(size):
        pull[a] -= _dot(gram[a], prior.mean)

    embedding, deviation, covariance = np.empty(size), np.empty(size), np.empty((size, size))
    factor = scale = precision = 1.0
    for _ in range(rounds):
        precision = factor**-noise.exponent / noise.variance
        for a in range(size):
            for b in range(size):
                covariance[a, b] = precision * gram[a, b] + prior.held[a, b] / scale
        _invert(covariance)
        for a in range(size):
            deviation[a] = precision * _dot(covariance[a], pull)
            embedding[a] = prior.mean[a] + deviation[a]
        own, squares, distance = embedding.copy(), 0.0, 0.0
        own[bias] = 1
        for k in range(len(targets)):
            squares += weights[k] * (targets[k] - _dot(designs[k], embedding)) ** 2
        for a in range(size):
            squares += own[a] * _dot(col_covariance[a], own) + _dot(covariance[a], gram[a])
            distance += deviation[a] * _dot(prior.precision[a], deviation)
            distance += _dot(prior.precision[a], covariance[a])
        factor = (squares / noise.variance + noise.strength) / (len(targets) + noise.strength)
        scale = (distance + noise.scale_strength) / (size + noise.scale_strength)
    return embedding, covariance, precision, factor


@compiled
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@compiled
def _invert(matrix: Array) -> None:
    inverse = np.linalg.inv(matrix)
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = inverse[a, b]

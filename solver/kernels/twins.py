"""What the compiled kernels compute, in plain NumPy. The tests hold both to the same results."""

import numpy as np

from solver.kernels.fold_in import Noise, Prior, RowEntries
from solver.types import Array, Pair


def invert(blocks: Array, diagonal: Array | float = 0.0) -> Array:
    added = np.broadcast_to(diagonal, blocks.shape[:2])[:, :, None] * np.eye(blocks.shape[1])
    return np.linalg.pinv(blocks + added, hermitian=True)


def apply(blocks: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("iab,ib->ia", blocks, vectors))


def moments(embeddings: Array, covariances: Array, fraction: float) -> Pair:
    """E[d d'] and E[c d], from full covariance matrices."""
    extended = np.insert(embeddings, -1, 1, axis=1)
    at = embeddings.shape[1] - 1
    padded = np.insert(np.insert(covariances, at, 0, axis=1), at, 0, axis=2)
    second = extended[:, :, None] * extended[:, None, :] + fraction * padded
    return second[:, :-1, :-1], second[:, -1, :-1]


def posterior(
    entries: RowEntries, prior: Prior, noise: Noise, rounds: int
) -> tuple[Array, Array, float, float]:
    designs, targets, weights, col_covariance = entries
    gram, right_side = (designs.T * weights) @ designs, designs.T @ (weights * targets)
    right_side[:-1] -= col_covariance[-1, :-1]
    gram[:-1, :-1] += col_covariance[:-1, :-1]
    factor = scale = 1.0
    for _ in range(rounds):
        precision = factor**-noise.exponent / noise.variance
        covariance = np.linalg.inv(precision * gram + prior.held / scale)
        deviation = covariance @ (precision * (right_side - gram @ prior.mean))
        embedding = prior.mean + deviation
        own = np.append(embedding[:-1], 1)
        squares = weights @ np.square(targets - designs @ embedding) + own @ col_covariance @ own
        squares += np.vdot(covariance, gram)
        factor = (squares / noise.variance + noise.strength) / (len(targets) + noise.strength)
        distance = np.vdot(prior.precision, covariance + np.outer(deviation, deviation))
        scale = (distance + noise.scale_strength) / (len(own) + noise.scale_strength)
    return embedding, covariance, precision, factor


def largest(values: Array, hidden: Array, k: int) -> Pair:
    order = np.argsort(-values, kind="stable")
    best = order[~hidden[order]][:k]
    return best, values[best]


def combine(weights: Array, table: Array) -> Array:
    return np.asarray(weights @ table)

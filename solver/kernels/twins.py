"""What the compiled kernels compute, in plain NumPy. The tests hold both to the same results."""

import numpy as np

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


def largest(values: Array, hidden: Array, k: int) -> Pair:
    order = np.argsort(-values, kind="stable")
    best = order[~hidden[order]][:k]
    return best, values[best]


def combine(weights: Array, table: Array) -> Array:
    return np.asarray(weights @ table)

"""Randomised truncated SVD of a sparse matrix, by subspace iteration on the column side."""

from typing import Any

import numpy as np

from solver.kernels.simd import padded_width
from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, Array


def truncated_svd(
    entries: Entries,
    values: Array | None,
    rank: int,
    *,
    seed: int = 0,
    passes: int = 4,
    spare: int = 8,
    start: Array | None = None,
    dtype: Any = np.float64,
) -> tuple[Array, Array, Array]:
    """Return (U, s, V) of the matrix with `values` at the entries and zeros elsewhere.

    `spare` extra directions speed up convergence. `start` is a guess at V. There are always `rank`
    columns: those past the matrix's own rank are zero in U and s.
    """
    width = min(padded_width(rank + spare, dtype), entries.shape[1])
    basis = np.random.default_rng(seed).standard_normal((entries.shape[1], width), dtype)
    if start is not None:
        basis *= 1e-3 / np.sqrt(len(basis))
        basis[:, : start.shape[1]] += start[:, :width]
    weights = None if values is None else values.astype(dtype, copy=False)
    for _ in range(passes):
        basis = orthonormal(entries.product(COLS, weights, entries.product(ROWS, weights, basis)))
    image = entries.product(ROWS, weights, basis)
    squares, rotation = _eigen(entries.across(ROWS, _gram(image)))
    s = np.sqrt(squares[:rank])
    rotation = rotation[:, :rank]
    u, v = image @ (rotation / np.where(s > 0, s, np.inf)).astype(dtype), basis @ rotation.astype(dtype)
    missing = rank - len(s)
    return np.pad(u, ((0, 0), (0, missing))), np.pad(s, (0, missing)), np.pad(v, ((0, 0), (0, missing)))


def orthonormal(table: Array) -> Array:
    """An orthonormal basis of the columns, through their Gram matrix. Lost directions come back zero."""
    lengths = np.sqrt(np.einsum("ia,ia->a", table, table, dtype=np.float64))
    scale = 1 / np.where(lengths > 0, lengths, np.inf)
    squares, rotation = _eigen(_gram(table) * np.outer(scale, scale))
    whitening = scale[:, None] * rotation / np.sqrt(np.where(squares > 0, squares, np.inf))
    return np.asarray(table @ whitening.astype(table.dtype))


def _gram(table: Array) -> Array:
    exact = table.astype(np.float64, copy=False)
    return np.asarray(exact.T @ exact)


def _eigen(gram: Array) -> tuple[Array, Array]:
    """Eigenvalues from the largest, with those at rounding level set to zero, and their vectors."""
    values, vectors = np.linalg.eigh(gram)
    values, vectors = values[::-1], vectors[:, ::-1]
    return np.where(values > 1e-14 * values[0], values, 0.0), vectors

"""Randomised truncated SVD, by subspace iteration on the column side.

References
----------
Halko, Martinsson and Tropp (2011). Finding structure with randomness. SIAM Review 53(2).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from solver.kernels.simd import padded_width
from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, Array

Product = Callable[[Array], Array]


def randomized_svd(
    matmul: Product, rmatmul: Product, basis: Array, rank: int, passes: int, all_reduce: Product = np.asarray
) -> tuple[Array, Array, Array]:
    """Return (U, s, V) of the matrix A for which `matmul(X)` is A X and `rmatmul(Y)` is A'Y.

    `basis` is the random start for V; columns beyond `rank` speed up convergence. `all_reduce` completes
    a sum over A's rows. There are always `rank` columns: those past A's own rank are zero in U and s.
    """
    for _ in range(passes):
        basis = orthonormal(rmatmul(matmul(basis)))
    image = matmul(basis)
    squares, rotation = _eigen(all_reduce(_gram(image)))
    s, rotation = np.sqrt(squares[:rank]), rotation[:, :rank]
    u = image @ (rotation / np.where(s > 0, s, np.inf)).astype(basis.dtype)
    v, missing = basis @ rotation.astype(basis.dtype), (0, rank - len(s))
    return np.pad(u, ((0, 0), missing)), np.pad(s, missing), np.pad(v, ((0, 0), missing))


def sparse_svd(
    entries: Entries,
    values: Array,
    rank: int,
    *,
    seed: int = 0,
    passes: int = 4,
    oversamples: int = 8,
    start: Array | None = None,
    dtype: Any = np.float64,
) -> tuple[Array, Array, Array]:
    """`randomized_svd` of the matrix with `values` at the entries and zeros elsewhere. `start` guesses V."""
    width = min(padded_width(rank + oversamples, dtype), entries.shape[COLS])
    basis = np.random.default_rng(seed).standard_normal((entries.shape[COLS], width), dtype)
    if start is not None:
        basis *= 1e-3 / np.sqrt(len(basis))
        basis[:, : start.shape[1]] += start[:, :width]
    values = values.astype(dtype, copy=False)
    matmul, rmatmul = partial(entries.product, ROWS, values), partial(entries.product, COLS, values)
    return randomized_svd(matmul, rmatmul, basis, rank, passes, entries.comm.all_reduce)


def orthonormal(matrix: Array) -> Array:
    """An orthonormal basis of the columns, through their Gram matrix. Lost directions come back zero."""
    lengths = np.sqrt(np.einsum("ia,ia->a", matrix, matrix, dtype=np.float64))
    scale = 1 / np.where(lengths > 0, lengths, np.inf)
    squares, rotation = _eigen(_gram(matrix) * np.outer(scale, scale))
    whitening = scale[:, None] * rotation / np.sqrt(np.where(squares > 0, squares, np.inf))
    return np.asarray(matrix @ whitening.astype(matrix.dtype))


def _gram(matrix: Array) -> Array:
    exact = matrix.astype(np.float64, copy=False)
    return np.asarray(exact.T @ exact)


def _eigen(gram: Array) -> tuple[Array, Array]:
    """Eigenvalues from the largest, with those at rounding level set to zero, and their vectors."""
    values, vectors = np.linalg.eigh(gram)
    values, vectors = values[::-1], vectors[:, ::-1]
    return np.where(values > 1e-14 * values[0], values, 0.0), vectors

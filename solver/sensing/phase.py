"""Phase retrieval by RISRO: recovers a real vector x, up to sign, from y_k = (a_k . x)^2.

The measurements are linear in the rank-one matrix x x'. A step fits them by the symmetric matrices
near it, x x' + x d' + d x', which is least squares in d with rows 2 (a_k . x) a_k, and continues from
the top eigenpair of the result. The start is the top eigenvector of sum y_k a_k a_k', without the few
largest y_k.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, lsqr

from solver.options import Options
from solver.sensing.matrices import Recovery, finite, iterate
from solver.types import Array, InvalidProblem, Pair

TRUNCATION = 9.0
"""The start ignores measurements above this multiple of their mean."""


def phase_retrieval(
    vectors: ArrayLike,
    intensities: ArrayLike,
    *,
    start: ArrayLike | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-13,
) -> Recovery:
    """Recover a real vector x, up to sign, from intensities y_k = (a_k . x)^2.

    Parameters
    ----------
    vectors : A matrix with a row for each a_k.
    intensities : The y_k.
    start : A vector to start from.
    max_iterations, tolerance : Stop after so many steps, or at this relative residual.

    Returns a `Recovery` whose two `factors` are both x, as a column.

    Examples
    --------
    >>> a = np.random.default_rng(0).standard_normal((30, 3))
    >>> abs(phase_retrieval(a, (a @ [1, 2, 3]) ** 2).factors[0][:, 0]).round(3)
    array([1., 2., 3.])
    """
    Options(max_iterations=max_iterations, tolerance=tolerance)
    design, measured = finite("vectors", vectors, 2), finite("intensities", intensities, 1)
    if len(design) != len(measured):
        raise InvalidProblem(f"there are {len(design)} vectors and {len(measured)} intensities")
    first = _truncated_start(design, measured) if start is None else finite("start", start, 1, 2).ravel()
    if len(first) != design.shape[1]:
        raise InvalidProblem(f"start has {len(first)} numbers and each vector has {design.shape[1]}")

    def step(factors: Pair, accuracy: float) -> Pair:
        x = factors[0][:, 0]
        slopes = 2 * (design @ x)
        jacobian = LinearOperator(
            design.shape, lambda d: slopes * (design @ d), lambda r: (slopes * r) @ design, dtype=np.float64
        )
        move = lsqr(jacobian, measured - np.square(slopes / 2), atol=accuracy, btol=accuracy)[0]
        basis, triangle = np.linalg.qr(np.c_[x, move])
        along, across = triangle.T
        values, axes = np.linalg.eigh(np.outer(along, along + across) + np.outer(across, along))
        return _as_factors(basis @ axes[:, -1] * np.sqrt(max(values[-1], 0.0)))

    def measure(factors: Pair) -> Array:
        return np.asarray(np.square(design @ factors[0][:, 0]))

    return iterate(_as_factors(first), measured, measure, step, max_iterations, tolerance)


def _as_factors(x: Array) -> Pair:
    return x[:, None], x[:, None]


def _truncated_start(design: Array, measured: Array) -> Array:
    mean = max(float(measured.mean()), 0.0)
    kept = np.where(measured <= TRUNCATION * mean, measured, 0.0)
    direction = np.linalg.eigh((design.T * kept) @ design)[1][:, -1]
    return np.asarray(direction * np.sqrt(mean / (np.square(design).mean() or 1.0)))

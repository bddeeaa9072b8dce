"""Recovers a low-rank matrix X from general linear measurements y_k = <A_k, X>.

GNMR calls this matrix sensing and RISRO trace regression. Both start from the truncated SVD of
sum y_k A_k and solve the same linearised problem at each step; `gnmr` and `risro` say how they go on
from its solution. It is solved in orthonormal bases of the factors, so the condition number of X does
not slow it. Their modules give the references.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from solver.linalg.communicator import SingleShard
from solver.linalg.factors import balance, from_svd
from solver.methods import gnmr, risro
from solver.options import Options, Variant
from solver.report import StopReason
from solver.types import Array, InvalidProblem, Pair


@dataclass(frozen=True)
class Recovery:
    """The estimate `factors[0] @ factors[1].T`, and the relative residual before each step and at the end."""

    factors: Pair
    residuals: tuple[float, ...]
    stop_reason: StopReason

    @property
    def matrix(self) -> Array:
        return np.asarray(self.factors[0] @ self.factors[1].T)


def matrix_sensing(
    operator: Any,
    measurements: ArrayLike,
    rank: int,
    *,
    shape: tuple[int, int] | None = None,
    variant: Variant = "setting",
    start: Pair | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-13,
) -> Recovery:
    """Recover a low-rank matrix X from measurements y_k = <A_k, X>, by GNMR.

    Parameters
    ----------
    operator : The A_k, as an array of shape (measurements, rows, columns). With `shape`, it may be a
        matrix, sparse matrix or SciPy `LinearOperator` that acts on `X.ravel()`.
    measurements : The y_k.
    rank, shape : Of X.
    variant : Which least-squares solution a step takes: "setting", "averaging" or "updating".
    start : Factors (U, V) to start from.
    max_iterations, tolerance : Stop after so many steps, or at this relative residual.

    Returns a `Recovery`, with `matrix`, `factors`, `residuals` and `stop_reason`.

    Examples
    --------
    >>> a, x = np.random.default_rng(0).standard_normal((40, 4, 3)), np.outer([1, 2, 3, 4], [1, 0, 2])
    >>> np.allclose(matrix_sensing(a, (a * x).sum(axis=(1, 2)), rank=1).matrix, x)
    True
    """
    Options(method="gnmr", rank=rank, variant=variant, max_iterations=max_iterations, tolerance=tolerance)
    sensor = _Sensor(operator, measurements, shape)
    current = sensor.start(rank, start)

    def step(_: Pair, accuracy: float) -> Pair:
        # Unbalanced iterates may swing for ever, so the estimate is the fitted matrix, cut to the rank.
        nonlocal current
        (u, v), (du, dv) = current, sensor.direction(current, accuracy)
        current = gnmr.minimal_norm_update(SingleShard(), current, (du, dv), variant)
        left, right = np.linalg.qr(np.c_[u + du, u]), np.linalg.qr(np.c_[v, dv])
        a, spectrum, b = np.linalg.svd(left.R @ right.R.T)
        return from_svd(left.Q @ a[:, :rank], spectrum[:rank], right.Q @ b[:rank].T)

    return iterate(current, sensor.measured, sensor.measure, step, max_iterations, tolerance)


def trace_regression(
    operator: Any,
    measurements: ArrayLike,
    rank: int,
    *,
    shape: tuple[int, int] | None = None,
    start: Pair | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-13,
) -> Recovery:
    """The same recovery by RISRO. The parameters and the result are those of `matrix_sensing`.

    Examples
    --------
    >>> a, x = np.random.default_rng(0).standard_normal((40, 4, 3)), np.outer([1, 2, 3, 4], [1, 0, 2])
    >>> np.allclose(trace_regression(a, (a * x).sum(axis=(1, 2)), rank=1).matrix, x)
    True
    """
    Options(method="risro", rank=rank, max_iterations=max_iterations, tolerance=tolerance)
    sensor = _Sensor(operator, measurements, shape)

    def step(factors: Pair, accuracy: float) -> Pair:
        return balance(
            SingleShard(), risro.retract(SingleShard(), factors, sensor.direction(factors, accuracy))
        )[0]

    first, _ = balance(SingleShard(), sensor.start(rank, start))
    return iterate(first, sensor.measured, sensor.measure, step, max_iterations, tolerance)


def iterate(
    factors: Pair,
    measured: Array,
    measure: Callable[[Pair], Array],
    step: Callable[[Pair, float], Pair],
    max_iterations: int,
    tolerance: float,
) -> Recovery:
    """Repeat `step(factors, accuracy)` until the residual vanishes or stops changing."""
    size = float(np.linalg.norm(measured)) or 1.0
    residual = measured - measure(factors)
    history = [float(np.linalg.norm(residual)) / size]
    while history[-1] > tolerance:
        if len(history) > max_iterations:
            return Recovery(factors, tuple(history), "max_iterations")
        # Solving only as accurately as the fit already is keeps convergence quadratic.
        trial = step(factors, max(1e-2 * min(history[-1], 0.1), 1e-12))
        residual = measured - measure(trial)
        if not np.isfinite(residual).all():
            return Recovery(factors, tuple(history), "stalled")
        factors = trial
        history.append(float(np.linalg.norm(residual)) / size)
        if abs(history[-1] - history[-2]) <= 1e-10 * history[-1] + 1e-15:
            break
    return Recovery(factors, tuple(history), "converged")


def finite(name: str, given: ArrayLike, *dimensions: int) -> Array:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf" or not array.size or not np.isfinite(array).all():
        raise InvalidProblem(f"{name} must hold finite real numbers")
    if array.ndim not in dimensions:
        raise InvalidProblem(f"{name} must be {dimensions[0]}-dimensional, not of shape {array.shape}")
    return np.ascontiguousarray(array, np.float64)


class _Sensor:
    def __init__(self, operator: Any, measurements: ArrayLike, shape: tuple[int, int] | None) -> None:
        self.measured = finite("measurements", measurements, 1)
        dense = not (sp.issparse(operator) or isinstance(operator, LinearOperator))
        if dense:
            operator = finite("operator", operator, 3, 2)
            shape = shape or (operator.shape[1:] if operator.ndim == 3 else None)
            operator = operator.reshape(len(operator), -1)
        if shape is None:
            raise InvalidProblem("shape is needed unless operator is three-dimensional")
        if operator.shape != (len(self.measured), shape[0] * shape[1]):
            raise InvalidProblem(
                f"operator maps {operator.shape[1]} cells to {operator.shape[0]} measurements,"
                f" but there are {shape[0] * shape[1]} and {len(self.measured)}"
            )
        self.shape, self.operator = shape, aslinearoperator(operator)
        self.stack = operator.reshape(-1, *shape) if dense else None

    def measure(self, factors: Pair) -> Array:
        return np.asarray(self.operator.matvec((factors[0] @ factors[1].T).ravel()))

    def start(self, rank: int, given: Pair | None) -> Pair:
        if isinstance(rank, str):
            raise InvalidProblem(f"rank must be a whole number from 1, not {rank!r}")
        Options(rank=rank).check_against(self.shape, len(self.measured))
        if given is not None:
            u, v = finite("start", given[0], 2), finite("start", given[1], 2)
            if (u.shape, v.shape) != ((self.shape[0], rank), (self.shape[1], rank)):
                raise InvalidProblem(
                    f"start must be factors of a {self.shape} matrix with {rank} columns each"
                )
            return u, v
        back = finite("operator", self.operator.rmatvec(self.measured), 1).reshape(self.shape)
        left, spectrum, right = np.linalg.svd(back, full_matrices=False)
        # The operator's scale is unknown, so the start takes the size that the measurements have.
        image = self.measure((left[:, :rank] * spectrum[:rank], right[:rank].T))
        gain = image @ self.measured / (image @ image) if image.any() else 0.0
        return from_svd(left[:, :rank], gain * spectrum[:rank], right[:rank].T)

    def direction(self, factors: Pair, accuracy: float) -> Pair:
        residual = self.measured - self.measure(factors)
        (qu, ru), (qv, rv) = np.linalg.qr(factors[0]), np.linalg.qr(factors[1])
        jacobian = self._jacobian(qu, qv)
        solution = lsqr(jacobian, residual, atol=accuracy, btol=accuracy, iter_lim=10 * jacobian.shape[1])[0]
        du, dv = np.split(solution.reshape(-1, len(ru)), [len(qu)])
        return du @ np.linalg.pinv(rv).T, dv @ np.linalg.pinv(ru).T

    def _jacobian(self, u: Array, v: Array) -> Any:
        count, rank = len(self.measured), u.shape[1]
        if self.stack is not None:
            # Sketching every A_k once costs less than a pass over them in each inner iteration.
            return np.concatenate([self.stack @ v, self.stack.transpose(0, 2, 1) @ u], axis=1).reshape(
                count, -1
            )

        def forward(move: Array) -> Array:
            du, dv = np.split(move.reshape(-1, rank), [len(u)])
            return self.measure((np.c_[du, u], np.c_[v, dv]))

        def backward(residual: Array) -> Array:
            back = self.operator.rmatvec(residual).reshape(self.shape)
            return np.concatenate([back @ v, back.T @ u]).ravel()

        return LinearOperator((count, u.size + v.size), forward, backward, dtype=np.float64)

"""Preconditioned conjugate gradients, on vectors that are tuples of arrays."""

from collections.abc import Callable

import numpy as np

from solver.linalg.communicator import Communicator, total
from solver.types import Array

Vector = tuple[Array, ...]


def plain_dot(a: Vector, b: Vector) -> float:
    return sum(float(np.vdot(x, y)) for x, y in zip(a, b, strict=True))


def sharded_dot(comm: Communicator) -> Callable[[Vector, Vector], float]:
    """The inner product of vectors whose first part is split by rows across the shards."""
    return lambda a, b: total(comm, float(np.vdot(a[0], b[0]))) + plain_dot(a[1:], b[1:])


def conjugate_gradients(
    operator: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    right_side: Vector,
    iterations: int,
    tolerance: float = 0.0,
    dot: Callable[[Vector, Vector], float] = plain_dot,
) -> tuple[Vector, int]:
    """Solve a consistent positive semi-definite system from zero; return the solution and the iterations.

    Stops once the preconditioned residual has shrunk by `tolerance`, or to rounding level, past which
    the iterates of a singular system would drift along its null space.
    """
    solution = tuple(np.zeros_like(part) for part in right_side)
    residual = tuple(part.copy() for part in right_side)
    direction = tuple(part.copy() for part in precondition(residual))
    size = dot(residual, direction)
    goal = size * max(tolerance, 10 * float(np.finfo(right_side[0].dtype).eps)) ** 2
    for spent in range(iterations):
        if not size > goal:
            return solution, spent
        moved = operator(direction)
        curvature = dot(direction, moved)
        if not curvature > 0:
            return solution, spent
        length = size / curvature
        for x, r, p, hp in zip(solution, residual, direction, moved, strict=True):
            x += length * p
            r -= length * hp
        if spent + 1 < iterations:
            preconditioned = precondition(residual)
            size, previous = dot(residual, preconditioned), size
            for p, q in zip(direction, preconditioned, strict=True):
                p *= size / previous
                p += q
    return solution, iterations

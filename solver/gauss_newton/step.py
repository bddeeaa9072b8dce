"""The Gauss-Newton step that every method shares.

Around factors (U, V), the product (U + dU)(V + dV)' moves by J p = dU V' + U dV' to first order. The
step p = (dU, dV) solves the weighted, penalised least-squares problem

    (J'WJ + P) p = g,

where g is the descent direction, such as J'W r less the penalty's gradient. Conjugate gradients solve
it without forming J. The preconditioner is the block diagonal of the same matrix: for row i, the Gram
matrix of the V lines that it observed, plus its penalty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.kernels import blocks
from solver.kernels.simd import padded
from solver.linalg.communicator import Communicator, total
from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, Array, Pair

Vector = tuple[Array, ...]


@dataclass(frozen=True)
class Linearisation:
    """The matrix J'WJ + P. Each side's penalty is diagonal, and broadcasts to that side's design."""

    entries: Entries
    designs: Pair
    weights: Array | None = None
    penalties: tuple[Array | float, Array | float] = (0.0, 0.0)

    def inverse_blocks(self, side: int) -> Array:
        grams = self.entries.grams(side, self.designs[1 - side], self.weights)
        return blocks.invert(grams, self.penalties[side], overwrite=True)

    def solve(
        self, descent: Pair, iterations: int, tolerance: float = 0.0, inverses: Pair | None = None
    ) -> tuple[Pair, int]:
        """Return the step and the iterations spent. Pass `inverses` if they are already at hand."""
        width, dtype = self.designs[0].shape[1], self.designs[0].dtype
        inverse = inverses or (self.inverse_blocks(ROWS), self.inverse_blocks(COLS))
        designs = padded(self.designs[0]), padded(self.designs[1], dtype)
        penalties = [
            padded(np.broadcast_to(penalty, design.shape), dtype) if np.ndim(penalty) else dtype.type(penalty)
            for penalty, design in zip(self.penalties, self.designs, strict=True)
        ]

        def operator(p: Vector) -> Vector:
            moved = self.entries.normal(designs, (p[0], p[1]), self.weights)
            for out, penalty, move in zip(moved, penalties, p, strict=True):
                out += penalty * move
            return moved

        step, spent = conjugate_gradients(
            operator,
            lambda r: (blocks.apply(inverse[0], r[0]), blocks.apply(inverse[1], r[1])),
            (padded(descent[0], dtype), padded(descent[1], dtype)),
            iterations,
            tolerance,
            split_dot(self.entries.comm),
        )
        return (step[0][:, :width], step[1][:, :width]), spent


@dataclass(frozen=True)
class ReducedBlocks:
    """Products with the diagonal blocks of J'WJ + P, or with their inverses."""

    row_inverse: Callable[[Array], Array]
    col: Callable[[Array], Array]
    col_inverse: Callable[[Array], Array]


def solve_reduced(
    system: Linearisation, descent: Array, diagonal: ReducedBlocks, iterations: int, coupling: float = 1.0
) -> Pair:
    """The same step from a point where the rows are already optimal, so only the columns have a `descent`.

    The rows' answer to a column move is known in closed form, and conjugate gradients run on the Schur
    complement that remains. The penalties are those inside `diagonal`. A `coupling` below 1 damps moves
    that the rows would undo, along which the linearisation is least reliable.
    """
    entries, (u, v) = system.entries, system.designs

    def answer(move: Array) -> Array:
        pull = entries.product(ROWS, weighted(entries.dots(u, move)), v)
        return -coupling * diagonal.row_inverse(pull)

    def weighted(per_entry: Array) -> Array:
        return per_entry if system.weights is None else np.multiply(per_entry, system.weights, out=per_entry)

    def operator(p: Vector) -> Vector:
        return (diagonal.col(p[0]) + entries.product(COLS, weighted(entries.dots(answer(p[0]), v)), u),)

    (move,), _ = conjugate_gradients(
        operator, lambda r: (diagonal.col_inverse(r[0]),), (descent,), iterations
    )
    return answer(move), move


def plain_dot(a: Vector, b: Vector) -> float:
    return sum(float(np.vdot(x, y)) for x, y in zip(a, b, strict=True))


def split_dot(comm: Communicator) -> Callable[[Vector, Vector], float]:
    """The inner product of vectors whose first part is split by rows across `team`."""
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

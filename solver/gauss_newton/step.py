"""The Gauss-Newton step that every method shares.

Around factors (U, V), the product (U + dU)(V + dV)' moves by J p = dU V' + U dV' to first order. The
step p = (dU, dV) solves the weighted, penalised least-squares problem

    (J'WJ + P) p = g,

where g is the descent direction, such as J'W r less the penalty's gradient. Conjugate gradients solve
it without forming J. The preconditioner is the block diagonal of the same matrix: for row i, the Gram
matrix of V's rows at the columns that it observed, plus its penalty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.kernels import blocks
from solver.kernels.simd import padded
from solver.linalg.cg import Vector, conjugate_gradients, sharded_dot
from solver.linalg.entries import Entries
from solver.types import COLS, ROWS, Array, Pair


@dataclass(frozen=True)
class NormalEquations:
    """The matrix J'WJ + P at `factors`. Each side's penalty is diagonal, and broadcasts to its factor."""

    entries: Entries
    factors: Pair
    weights: Array | None = None
    penalties: tuple[Array | float, Array | float] = (0.0, 0.0)

    def inverse_blocks(self, side: int) -> Array:
        grams = self.entries.grams(side, self.factors[1 - side], self.weights)
        return blocks.invert(grams, self.penalties[side], overwrite=True)

    def solve(self, descent: Pair, iterations: int, tolerance: float = 0.0) -> tuple[Pair, int]:
        """Return the step and the iterations spent."""
        width, dtype = self.factors[0].shape[1], self.factors[0].dtype
        inverse = self.inverse_blocks(ROWS), self.inverse_blocks(COLS)
        factors = padded(self.factors[0]), padded(self.factors[1], dtype)
        penalties = [
            padded(np.broadcast_to(penalty, factor.shape), dtype) if np.ndim(penalty) else dtype.type(penalty)
            for penalty, factor in zip(self.penalties, self.factors, strict=True)
        ]

        def operator(p: Vector) -> Vector:
            moved = self.entries.normal(factors, (p[0], p[1]), self.weights)
            for out, penalty, move in zip(moved, penalties, p, strict=True):
                out += penalty * move
            return moved

        step, spent = conjugate_gradients(
            operator,
            lambda r: (blocks.apply(inverse[0], r[0]), blocks.apply(inverse[1], r[1])),
            (padded(descent[0], dtype), padded(descent[1], dtype)),
            iterations,
            tolerance,
            sharded_dot(self.entries.comm),
        )
        return (step[0][:, :width], step[1][:, :width]), spent


@dataclass(frozen=True)
class ReducedBlocks:
    """Products with the diagonal blocks of J'WJ + P, or with their inverses."""

    row_inverse: Callable[[Array], Array]
    col: Callable[[Array], Array]
    col_inverse: Callable[[Array], Array]


def solve_reduced(system: NormalEquations, descent: Array, diagonal: ReducedBlocks, coupling: float) -> Pair:
    """The same step from a point where the rows are already optimal, so only the columns have a `descent`.

    The rows' response to a column move is known in closed form, and one CG iteration runs on the Schur
    complement that remains. The penalties are those inside `diagonal`. A `coupling` below 1 damps moves
    that the rows would undo, along which the linearisation is least reliable.
    """
    entries, (u, v) = system.entries, system.factors

    def response(move: Array) -> Array:
        right_side = entries.product(ROWS, weighted(entries.dots(u, move)), v)
        return -coupling * diagonal.row_inverse(right_side)

    def weighted(per_entry: Array) -> Array:
        return per_entry if system.weights is None else np.multiply(per_entry, system.weights, out=per_entry)

    def operator(p: Vector) -> Vector:
        return (diagonal.col(p[0]) + entries.product(COLS, weighted(entries.dots(response(p[0]), v)), u),)

    (move,), _ = conjugate_gradients(operator, lambda r: (diagonal.col_inverse(r[0]),), (descent,), 1)
    return response(move), move

"""The linearised least-squares problem of one step, with or without features."""

import numpy as np

from solver.gauss_newton.sample import Sample
from solver.gauss_newton.step import NormalEquations
from solver.kernels import blocks
from solver.kernels.simd import padded, padded_width
from solver.linalg.cg import Vector, conjugate_gradients
from solver.linalg.communicator import total
from solver.types import COLS, ROWS, SIDES, Array, Pair


class Linearisation:
    """The problem around `factors`. `penalties` holds a ridge for each of their columns."""

    def __init__(
        self, sample: Sample, factors: Pair, residual: Array, weights: Array | None, penalties: Array
    ) -> None:
        self.sample, self.factors, self.residual = sample, factors, residual
        self.weights, self.penalties, self.comm = weights, penalties, sample.entries.comm

    def negative_gradient(self, side: int) -> Array:
        """Minus half the gradient of the objective in one side's factor."""
        residual = self.residual if self.weights is None else self.weights * self.residual
        return np.asarray(
            self.sample.entries.product(side, residual, self.factors[1 - side])
            - self.penalties * self.factors[side]
        )

    def solve(self, damping: Pair, iterations: int, tolerance: float) -> Pair:
        """The Gauss-Newton direction. `damping` penalises the move of each side, column by column."""
        system = NormalEquations(
            self.sample.entries,
            self.factors,
            self.weights,
            (self.penalties + damping[0], self.penalties + damping[1]),
        )
        descent = self.negative_gradient(ROWS), self.negative_gradient(COLS)
        if self.sample.confined:
            return self._solve_confined(system, descent, iterations, tolerance)
        return system.solve(descent, iterations, tolerance)[0]

    def solve_side(self, side: int, damping: Array) -> Pair:
        """The factors with one side at its best for the other, ignoring features."""
        grams = self.sample.entries.grams(side, self.factors[1 - side], self.weights)
        inverse = blocks.invert(grams, self.penalties + damping, overwrite=True)
        solved = self.factors[side] + blocks.apply(inverse, self.negative_gradient(side))
        return (solved, self.factors[COLS]) if side == ROWS else (self.factors[ROWS], solved)

    def _solve_confined(
        self, system: NormalEquations, descent: Pair, iterations: int, tolerance: float
    ) -> Pair:
        """The same solve, in the coordinates of the features' span (`FeatureSpan.pack`)."""
        entries, spans, rank = self.sample.entries, self.sample.spans, len(self.penalties)
        designs = padded(self.factors[0]), padded(self.factors[1])
        penalties = [padded(np.atleast_2d(penalty)) for penalty in system.penalties]
        inverses = [self._inverse_blocks(system, side) for side in SIDES]
        shared = row_span.width if (row_span := spans[ROWS]) else 0

        def pack(factors: Vector) -> Vector:
            return tuple(
                span.pack(factor) if span else factor for span, factor in zip(spans, factors, strict=True)
            )

        def unpack(packed: Vector) -> Pair:
            u, v = (span.unpack(part) if span else part for span, part in zip(spans, packed, strict=True))
            return u, v

        def operator(p: Vector) -> Vector:
            moved = pack(entries.normal(designs, unpack(p), self.weights))
            return moved[0] + penalties[0] * p[0], moved[1] + penalties[1] * p[1]

        def dot(a: Vector, b: Vector) -> float:
            own = total(entries.comm, float(np.vdot(a[0][shared:], b[0][shared:])))
            return own + float(np.vdot(a[0][:shared], b[0][:shared]) + np.vdot(a[1], b[1]))

        def precondition(r: Vector) -> Vector:
            return tuple(
                (inverse @ part[:, :, None])[:, :, 0] for inverse, part in zip(inverses, r, strict=True)
            )

        right_side = pack((padded(descent[0]), padded(descent[1])))
        u, v = unpack(conjugate_gradients(operator, precondition, right_side, iterations, tolerance, dot)[0])
        return u[:, :rank], v[:, :rank]

    def _inverse_blocks(self, system: NormalEquations, side: int) -> Array:
        """The padded preconditioner. A coordinate's block is the mean entry's, times its degree."""
        entries, span, other = self.sample.entries, self.sample.spans[side], self.factors[1 - side]
        if span is None:
            inverse = system.inverse_blocks(side)
        else:
            degrees = (
                entries.degrees[1 - side] if self.weights is None else entries.totals(1 - side, self.weights)
            )
            average = entries.across(1 - side, (other.T * degrees) @ other) / entries.count
            inverse = blocks.invert(
                span.degrees[:, None, None] * average, system.penalties[side], overwrite=True
            )
            if span.free_count:
                inverse = np.concatenate([inverse, system.inverse_blocks(side)[span.free]])
        rank, width = other.shape[1], padded_width(other.shape[1], np.float64)
        wide = np.zeros((len(inverse), width, width))
        wide[:, :rank, :rank] = inverse
        return wide

"""The linearised least-squares problem of one step, with or without features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.kernels import blocks
from solver.kernels.simd import padded
from solver.methods.sample import Sample
from solver.methods.span import Span
from solver.step import Linearisation, Vector, conjugate_gradients, split_dot
from solver.types import COLS, ROWS, SIDES, Array, Pair


@dataclass(frozen=True)
class Tangent:
    """The problem around `factors`. `ridge` has a penalty for each of their columns."""

    sample: Sample
    factors: Pair
    residual: Array
    weights: Array | None
    ridge: Array

    def descent(self, side: int) -> Array:
        pull = self.residual if self.weights is None else self.weights * self.residual
        return (
            self.sample.entries.product(side, pull, self.factors[1 - side]) - self.ridge * self.factors[side]
        )

    def solve(self, damping: Pair, iterations: int, tolerance: float) -> Pair:
        """The Gauss-Newton direction. `damping` penalises the move of each side, column by column."""
        system = Linearisation(
            self.sample.entries,
            self.factors,
            self.weights,
            (self.ridge + damping[0], self.ridge + damping[1]),
        )
        descent = self.descent(ROWS), self.descent(COLS)
        if self.sample.confined:
            return self._solve_confined(system, descent, iterations, tolerance)
        return system.solve(descent, iterations, tolerance)[0]

    def refit(self, side: int, damping: Array) -> Pair:
        """The factors with one side at its best for the other, line by line and ignoring features."""
        grams = self.sample.entries.grams(side, self.factors[1 - side], self.weights)
        inverse = blocks.invert(grams, self.ridge + damping, overwrite=True)
        solved = self.factors[side] + blocks.apply(inverse, self.descent(side))
        return (solved, self.factors[COLS]) if side == ROWS else (self.factors[ROWS], solved)

    def _solve_confined(
        self, system: Linearisation, descent: Pair, iterations: int, tolerance: float
    ) -> Pair:
        """A preconditioner whose range is the span keeps every iterate inside it."""
        entries, rank = self.sample.entries, len(self.ridge)
        designs = padded(self.factors[0]), padded(self.factors[1])
        penalties = [padded(np.broadcast_to(system.penalties[s], self.factors[s].shape)) for s in SIDES]
        left, right = (self._preconditioner(system, side, self.sample.spans[side]) for side in SIDES)

        def operator(p: Vector) -> Vector:
            moved = entries.normal(designs, (p[0], p[1]), self.weights)
            return moved[0] + penalties[0] * p[0], moved[1] + penalties[1] * p[1]

        step, _ = conjugate_gradients(
            operator,
            lambda r: (left(r[0]), right(r[1])),
            (padded(descent[0]), padded(descent[1])),
            iterations,
            tolerance,
            split_dot(entries.team),
        )
        return step[0][:, :rank], step[1][:, :rank]

    def _preconditioner(
        self, system: Linearisation, side: int, span: Span | None
    ) -> Callable[[Array], Array]:
        if span is None:
            inverse = system.inverse_blocks(side)
            return lambda table: blocks.apply(inverse, table)
        entries, other = self.sample.entries, self.factors[1 - side]
        load = entries.degrees[1 - side] if self.weights is None else entries.totals(1 - side, self.weights)
        average = entries.across(1 - side, (other.T * load) @ other) / entries.count
        shared = blocks.invert(span.loads[:, None, None] * average, system.penalties[side], overwrite=True)
        own = system.inverse_blocks(side)[span.free] if span.free_count else None

        def apply(table: Array) -> Array:
            result = span.table(blocks.apply(shared, span.coordinates(table)))
            if own is not None:
                result[span.free] = blocks.apply(own, table[span.free])
            return result

        return apply

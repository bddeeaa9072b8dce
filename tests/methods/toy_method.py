"""Alternating least squares, as all that a new method has to write."""

from solver.gauss_newton.linearisation import Linearisation
from solver.gauss_newton.method import Method
from solver.gauss_newton.starts import spectral_start
from solver.types import COLS, ROWS


def iterate(schedule, _):
    for current in schedule:
        sample, half = current.sample, current.solve_side(ROWS, 1e-12)
        residual = sample.values - sample.predict(half)
        at_half = Linearisation(sample, half, residual, current.weights, current.penalties)
        current.accept(at_half.solve_side(COLS, 1e-12), 1.0)


METHOD = Method(start=spectral_start, iterate=iterate)

"""GNMR: Gauss-Newton matrix recovery.

Each step drops the second-order term of (U + dU)(V + dV)' and solves

    min |P(U V' + dU V' + U dV' - X)|,      P keeping the observed entries.

Adding (U R, -V R') to a solution gives another, for any r x r matrix R. The variants differ in which
they take: the one that makes (dU, dV) + c (U, V) shortest, with

    c = 1      setting      the new factors are shortest, which draws them towards balance
    c = 1/2    averaging
    c = 0      updating     the move is shortest

The paper gets it from LSQR started at zero. A preconditioner loses that property, so R is solved for
afterwards, from an r x r Sylvester equation. A ridge makes the solution unique and the variants alike.

References
----------
Zilber and Nadler (2022). GNMR: A provable one-line algorithm for low rank matrix recovery.
SIAM Journal on Mathematics of Data Science 4(2).
"""

from collections.abc import Iterable

from solver.gauss_newton.descent import STEP_LENGTHS, Iteration
from solver.gauss_newton.linearisation import Linearisation
from solver.gauss_newton.method import Method
from solver.gauss_newton.starts import spectral_start
from solver.linalg.communicator import Communicator
from solver.linalg.factors import shortest_move
from solver.options import Options, Variant
from solver.types import Pair

C_OF_VARIANT: dict[Variant, float] = {"setting": 1.0, "averaging": 0.5, "updating": 0.0}


def iterate(schedule: Iterable[Iteration], options: Options) -> None:
    for current in schedule:
        du, dv = current.gauss_newton_step()
        for t in STEP_LENGTHS:
            trial = update(current, (t * du, t * dv), options.variant or "setting")
            if current.accept(trial, t, balanced=False):
                break


def update(current: Linearisation, step: Pair, variant: Variant) -> Pair:
    """The next factors, from any solution `step` of the least-squares problem."""
    if current.penalties.any():
        return current.factors[0] + step[0], current.factors[1] + step[1]
    return minimal_norm_update(current.comm, current.factors, step, variant)


def minimal_norm_update(comm: Communicator, factors: Pair, step: Pair, variant: Variant) -> Pair:
    (u, v), (du, dv), c = factors, step, C_OF_VARIANT[variant]
    du, dv = shortest_move(comm, factors, (du + c * u, dv + c * v))
    return (1 - c) * u + du, (1 - c) * v + dv


METHOD = Method(start=spectral_start, iterate=iterate)

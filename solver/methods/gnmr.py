"""GNMR: Gauss-Newton matrix recovery (Zilber and Nadler).

Each step drops the second-order term of (U + dU)(V + dV)' and solves

    min |P(U V' + dU V' + U dV' - X)|,      P keeping the observed entries.

Adding (U R, -V R') to a solution gives another, for any r x r matrix R. The variants differ in which
they take: the one that makes (dU, dV) + c (U, V) shortest, with

    c = 1      setting      the new factors are shortest, which pulls them towards balance
    c = 1/2    averaging
    c = 0      updating     the move is shortest

The paper gets it from LSQR started at zero. A preconditioner loses that property, so R is solved for
afterwards, from an r x r Sylvester equation. A ridge makes the solution unique and the variants alike.
"""

from functools import partial

from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.tangent import Tangent
from solver.linalg.communicator import Communicator
from solver.linalg.factors import from_svd, shortest
from solver.linalg.svd import truncated_svd
from solver.options import Variant
from solver.types import Pair

PULL: dict[Variant, float] = {"setting": 1.0, "averaging": 0.5, "updating": 0.0}
"""The c of each variant."""


def spectral_start(sample: Sample, rank: int, seed: int) -> Pair:
    """The truncated SVD of the observed matrix, scaled up for the entries it lacks."""
    left, spectrum, right = truncated_svd(sample.entries, sample.values, rank, seed=seed)
    return from_svd(left, spectrum / sample.density, right)


def advance(comm: Communicator, factors: Pair, direction: Pair, pull: float) -> Pair:
    """The next factors of the variant whose c is `pull`, from any solution of the least-squares problem."""
    (u, v), (du, dv) = factors, direction
    du, dv = shortest(comm, factors, (du + pull * u, dv + pull * v))
    return (1 - pull) * u + du, (1 - pull) * v + dv


def move(tangent: Tangent, direction: Pair, pull: float = 1.0) -> Pair:
    if tangent.ridge.any():
        return tangent.factors[0] + direction[0], tangent.factors[1] + direction[1]
    return advance(tangent.sample.entries.comm, tangent.factors, direction, pull)


def with_variant(variant: Variant) -> Method:
    return Method(name="gnmr", start=spectral_start, move=partial(move, pull=PULL[variant]), balanced=False)

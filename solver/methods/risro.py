"""RISRO: recursive importance sketching.

With orthonormal bases Q, W of the current column and row spaces, a step fits the observations by

    Q B W' + Q_perp D1 W' + Q D2' W_perp',

and continues from the rank-r matrix (Q B + Q_perp D1) B^+ (W B' + W_perp D2)'.

Those sketches span the same matrices as dU V' + U dV', so the Gauss-Newton step solves the least-squares
problem and the complements are never formed. Split its solution as dU = U a + P and dV = V b + S, with
P orthogonal to U and S to V. The fit is then U C V' + P V' + U S' with C = I + a + b', where C is B in
the coordinates of U and V, and the next matrix is

    (U C + P) (V + S C^+')'.

For robust PCA, the same step runs under RGNMR's weights, from RGNMR's start.

References
----------
Luo, Huang, Li and Zhang (2024). Recursive importance sketching for rank constrained least squares:
algorithms and high-order convergence. Operations Research 72(1).
"""

from collections.abc import Iterable

import numpy as np

from solver.gauss_newton.descent import STEP_LENGTHS, Iteration
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.starts import spectral_start
from solver.linalg.communicator import Communicator
from solver.linalg.factors import split_move
from solver.methods.rgnmr import thresholded_start
from solver.options import Options
from solver.types import Pair


def iterate(schedule: Iterable[Iteration], _: Options) -> None:
    for current in schedule:
        du, dv = current.gauss_newton_step()
        for t in STEP_LENGTHS:
            if current.accept(retract(current.comm, current.factors, (t * du, t * dv)), t):
                break


def retract(comm: Communicator, factors: Pair, step: Pair) -> Pair:
    """The next factors, from balanced ones and a solution of the least-squares problem."""
    (a, b), (p, s) = split_move(comm, factors, step)
    core = np.eye(len(a)) + a + b.T
    return factors[0] @ core + p, factors[1] + s @ np.linalg.pinv(core).T


def start(sample: Sample, rank: int, options: Options) -> Pair:
    return (spectral_start if options.outliers in ("none", 0) else thresholded_start)(sample, rank, options)


METHOD = Method(start=start, iterate=iterate, finds_outliers=True)

"""RISRO: recursive importance sketching (Luo, Huang, Li and Zhang).

With orthonormal bases Q, W of the current column and row spaces, a step fits the observations by

    Q B W' + Q_perp D1 W' + Q D2' W_perp',

and continues from the rank-r matrix (Q B + Q_perp D1) B^+ (W B' + W_perp D2)'.

Those sketches span the same matrices as dU V' + U dV', so the shared step solves the least-squares
problem and the complements are never formed. Split its solution as dU = U a + P and dV = V b + S, with
P orthogonal to U and S to V. The fit is then U C V' + P V' + U S' with C = I + a + b', where C is B in
the coordinates of U and V, and the next matrix is

    (U C + P) (V + S C^+')'.

For robust PCA, the same step runs on the entries that are not set aside.
"""

import numpy as np

from solver.gauss_newton.method import Method
from solver.gauss_newton.tangent import Tangent
from solver.linalg.communicator import Communicator
from solver.linalg.factors import split
from solver.methods import gnmr, rgnmr
from solver.types import Pair


def retract(comm: Communicator, factors: Pair, direction: Pair) -> Pair:
    """The next factors, from balanced ones and a solution of the least-squares problem."""
    (a, b), (p, s) = split(comm, factors, direction)
    core = np.eye(len(a)) + a + b.T
    return factors[0] @ core + p, factors[1] + s @ np.linalg.pinv(core).T


def move(tangent: Tangent, direction: Pair) -> Pair:
    return retract(tangent.sample.entries.comm, tangent.factors, direction)


def for_outliers(expected: bool) -> Method:
    start = rgnmr.thresholded_start if expected else gnmr.spectral_start
    return Method(name="risro", start=start, move=move, finds_outliers=True, splits=False)

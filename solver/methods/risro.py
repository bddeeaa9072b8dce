"""RISRO: recursive importance sketching (Luo, Huang, Li and Zhang, 2023).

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

from solver.methods import gnmr, rgnmr
from solver.methods.factors import split
from solver.methods.linear import Tangent
from solver.methods.method import Method
from solver.types import COLS, ROWS, Array, Pair


def retract(factors: Pair, core: Array, across: Pair) -> Pair:
    return factors[0] @ core + across[0], factors[1] + across[1] @ np.linalg.pinv(core).T


def move(tangent: Tangent, direction: Pair) -> Pair:
    entries, (u, v) = tangent.sample.entries, tangent.factors
    (a, p), (b, s) = split(entries, ROWS, u, direction[0]), split(entries, COLS, v, direction[1])
    return retract((u, v), np.eye(len(a)) + a + b.T, (p, s))


def for_outliers(expected: bool) -> Method:
    start = rgnmr.thresholded_start if expected else gnmr.spectral_start
    return Method(name="risro", start=start, move=move, finds_outliers=True, splits=False)

"""OptSpace.

1. Trim: blank the rows and columns with more than twice the average number of entries. Their own
   weight would otherwise put singular values above those of the matrix.
2. Project: take the truncated SVD of what is left, scaled up for the entries it lacks.
3. Clean, on all the entries: minimise over pairs of subspaces, a product of Grassmann manifolds,

       F(X, Y) = min over r x r matrices S of |P(X S Y' - M)|^2 / 2.

The paper cleans by gradient descent. Here the direction is the part of the Gauss-Newton step that is
orthogonal to the subspaces. Both move along their geodesics, and S is solved for again. A ridge takes
the place of the paper's penalty on long rows.

References
----------
Keshavan, Montanari and Oh (2010). Matrix completion from a few entries. IEEE Transactions on
Information Theory 56(6).
"""

from collections.abc import Iterable

import numpy as np

from solver.gauss_newton.descent import STEP_LENGTHS, Iteration
from solver.gauss_newton.linearisation import Linearisation
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.starts import spectral_start
from solver.linalg.cg import Vector, conjugate_gradients
from solver.linalg.factors import split_move
from solver.options import Options
from solver.types import ROWS, SIDES, Array, Pair

CORE_ITERATIONS = 10


def iterate(schedule: Iterable[Iteration], _: Options) -> None:
    for current in schedule:
        (u, v), (du, dv) = current.factors, current.gauss_newton_step()
        root = np.linalg.norm(u, axis=0)  # Of the singular values, since the factors are balanced.
        # This quadratic penalty on S has the ridge's slope at the current singular values.
        penalty = np.add.outer(current.penalties, current.penalties) / np.add.outer(root**2, root**2)
        for t in STEP_LENGTHS:
            (a, b), (p, s) = split_move(current.comm, (u, v), (t * du, t * dv))
            x, y = geodesic(u / root, p / root), geodesic(v / root, s / root)
            guess = root[:, None] * (np.eye(len(a)) + a + b.T) * root
            if current.accept((x @ best_core(current, (x, y), guess, penalty), y), t):
                break


def trim(sample: Sample) -> Sample:
    entries, kept = sample.entries, np.ones(len(sample.values), bool)
    for side in SIDES:
        kept &= (entries.degrees[side] <= 2 * entries.count / entries.whole_shape[side])[entries.index(side)]
    return sample.take(kept) if entries.mean(kept & (sample.values != 0)) else sample


def trimmed_start(sample: Sample, rank: int, options: Options) -> Pair:
    return spectral_start(trim(sample), rank, options)


def geodesic(basis: Array, velocity: Array) -> Array:
    """Where the subspace is after unit time, for a `velocity` orthogonal to its orthonormal `basis`."""
    towards, angles, axes = np.linalg.svd(velocity, full_matrices=False)
    return np.asarray((basis @ axes.T * np.cos(angles) + towards * np.sin(angles)) @ axes)


def best_core(current: Linearisation, bases: Pair, guess: Array, penalty: Array) -> Array:
    """The S that minimises the weighted squared error of X S Y' plus the sum of `penalty * S**2`."""
    sample, (x, y) = current.sample, bases

    def adjoint(per_entry: Array) -> Array:
        weighted = per_entry if current.weights is None else current.weights * per_entry
        return np.asarray(x.T @ sample.entries.product(ROWS, weighted, y))

    def operator(core: Vector) -> Vector:
        return (adjoint(sample.predict((x @ core[0], y))) + penalty * core[0],)

    descent = adjoint(sample.values - sample.predict((x @ guess, y))) - penalty * guess
    change, _ = conjugate_gradients(
        operator, lambda r: (r[0] / (sample.density + penalty),), (descent,), CORE_ITERATIONS, 0.01
    )
    return np.asarray(guess + change[0])


METHOD = Method(start=trimmed_start, iterate=iterate)

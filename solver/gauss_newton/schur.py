"""A direct solve of the linearised problem, for matrices with one short side.

Camera tracks and other banded patterns make the system too ill-conditioned for conjugate gradients.
With t_i and s_j the factors of the tall and the short side, G_j the block of s_j, and H_i the inverse
block of t_i, eliminating the tall side leaves the dense Schur complement, whose block (j, l) is

    [j = l] G_j - sum over i of w_ij w_il (s_j' H_i s_l) t_i t_i'.
"""

import numpy as np
import scipy.linalg

from solver.gauss_newton.linearisation import Linearisation
from solver.gauss_newton.sample import Sample
from solver.kernels import blocks
from solver.types import ROWS, Array, Pair

MOST_UNKNOWNS = 1200
MOST_WORK = 1e8
CHUNK_CELLS = 200_000


def affordable(sample: Sample, rank: int) -> bool:
    shape, tall = sample.entries.whole_shape, sample.tall
    unknowns = shape[1 - tall] * rank
    alone = sample.entries.comm.size == 1 and not sample.confined
    return alone and unknowns <= MOST_UNKNOWNS and shape[tall] * unknowns * max(unknowns, 50) <= MOST_WORK


def solve(problem: Linearisation, damping: Pair) -> Pair:
    """The same direction as `Linearisation.solve` converges to. The short side's damping must be positive."""
    entries, tall, short = problem.sample.entries, problem.sample.tall, 1 - problem.sample.tall
    t, s = problem.factors[tall], problem.factors[short]
    count, rank = s.shape
    weights = np.zeros((len(t), count))
    weights[entries.index(tall), entries.index(short)] = 1.0 if problem.weights is None else problem.weights
    inverse = blocks.invert(entries.grams(tall, s, problem.weights), problem.penalties + damping[tall])

    system = np.zeros((rank * rank, count * count))
    chunk = max(CHUNK_CELLS // count**2, rank * rank)
    for first in range(0, len(t), chunk):
        part = slice(first, first + chunk)
        seen = weights[part, :, None] * s
        coupling = seen @ inverse[part] @ seen.transpose(0, 2, 1)
        outer = t[part, :, None] * t[part, None, :]
        system -= outer.reshape(len(seen), -1).T @ coupling.reshape(len(seen), -1)
    grid = system.reshape(rank, rank, count, count).transpose(2, 0, 3, 1)
    own = np.arange(count)
    grid[own, :, own, :] += entries.grams(short, t, problem.weights) + np.diag(
        problem.penalties + damping[short]
    )

    right_side = problem.negative_gradient(tall)
    target = problem.negative_gradient(short) - (weights * (blocks.apply(inverse, right_side) @ s.T)).T @ t
    ds = _solve_symmetric(grid.reshape(s.size, s.size), target.ravel()).reshape(s.shape)
    dt = blocks.apply(inverse, right_side - (weights * (t @ ds.T)) @ s)
    return (dt, ds) if tall == ROWS else (ds, dt)


def _solve_symmetric(system: Array, target: Array) -> Array:
    """No move when rounding has cost the system its definiteness. The caller then damps it more."""
    try:
        return np.asarray(scipy.linalg.cho_solve(scipy.linalg.cho_factor(system, check_finite=False), target))
    except np.linalg.LinAlgError:
        return np.zeros_like(target)

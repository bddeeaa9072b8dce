"""A direct solve of the linearised problem, for matrices with one short side.

Camera tracks and other banded patterns make the system too ill-conditioned for conjugate gradients.
With t_i and s_j the factor lines of the tall and the short side, and H_i the inverse of tall line i's
block, eliminating the tall side leaves a dense system whose block (j, l) is

    [j = l] G_j - sum over i of w_ij w_il (s_j' H_i s_l) t_i t_i'.
"""

import numpy as np
import scipy.linalg

from solver.gauss_newton.sample import Sample
from solver.gauss_newton.tangent import Tangent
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


def solve(tangent: Tangent, damping: Pair) -> Pair:
    """The same direction as `Tangent.solve` converges to. The short side's damping must be positive."""
    entries, tall, short = tangent.sample.entries, tangent.sample.tall, 1 - tangent.sample.tall
    t, s = tangent.factors[tall], tangent.factors[short]
    count, rank = s.shape
    weights = np.zeros((len(t), count))
    weights[entries.index(tall), entries.index(short)] = 1.0 if tangent.weights is None else tangent.weights
    inverse = blocks.invert(entries.grams(tall, s, tangent.weights), tangent.ridge + damping[tall])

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
    grid[own, :, own, :] += entries.grams(short, t, tangent.weights) + np.diag(tangent.ridge + damping[short])

    pull = tangent.descent(tall)
    target = tangent.descent(short) - (weights * (blocks.apply(inverse, pull) @ s.T)).T @ t
    ds = _solve_symmetric(grid.reshape(s.size, s.size), target.ravel()).reshape(s.shape)
    dt = blocks.apply(inverse, pull - (weights * (t @ ds.T)) @ s)
    return (dt, ds) if tall == ROWS else (ds, dt)


def _solve_symmetric(system: Array, target: Array) -> Array:
    """No move when rounding has cost the system its definiteness. The caller then damps it more."""
    try:
        return np.asarray(scipy.linalg.cho_solve(scipy.linalg.cho_factor(system, check_finite=False), target))
    except np.linalg.LinAlgError:
        return np.zeros_like(target)

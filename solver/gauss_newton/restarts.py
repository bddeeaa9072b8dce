"""Fresh starts for small unregularised fits that have many local minima, such as camera tracks."""

import math

import numpy as np

from solver.gauss_newton import path
from solver.gauss_newton.descent import Descent
from solver.gauss_newton.run import Run
from solver.gauss_newton.tangent import Tangent
from solver.linalg.svd import orthonormal
from solver.types import ROWS

FEWEST_STARTS, MOST_STARTS = 8, 24
STEPS = 80
SAME = 1e-5
"""Misfits that differ by less than this share belong to one minimum."""
MOST_ENTRIES = 50_000
NEARLY_LOW_RANK = 0.02


def worthwhile(descent: Descent) -> bool:
    """A fit that is close, yet needed damping, is in a rough landscape. Noisy ratings never are close."""
    sample = descent.sample
    small = sample.entries.count <= MOST_ENTRIES and sample.entries.comm.size == 1
    plain = not sample.confined and descent.trimming is None and sample.oversampling(descent.rank) > 2
    return small and plain and descent.struggled and path.EXACT < descent.relative_misfit < NEARLY_LOW_RANK


def from_random(run: Run, rank: int, rng: np.random.Generator) -> Descent:
    """Descend from a random subspace for the short side, with the tall side solved for it."""
    sample, zeros = run.sample, np.zeros(rank)
    short = orthonormal(rng.standard_normal((sample.entries.shape[1 - sample.tall], rank)))
    tall = np.zeros((sample.entries.shape[sample.tall], rank))
    factors = (tall, short) if sample.tall == ROWS else (short, tall)
    descent = run.resume(
        sample, Tangent(sample, factors, sample.values, None, zeros).refit(sample.tall, zeros)
    )
    budget = min(STEPS, run.path_budget or STEPS)
    path.settle(descent, 0.0, rank, budget, 1e-6, lambda now: run.tell("fitting", now), damping=1.0)
    return descent


def best_of_many(run: Run, best: Descent) -> Descent:
    """Start again until the lowest minimum has been found twice."""
    rng, found = np.random.default_rng(run.options.seed), 1
    for tried in range(MOST_STARTS):
        if found > 1 and tried >= FEWEST_STARTS:
            break
        other = from_random(run, best.rank, rng)
        if math.isclose(other.misfit, best.misfit, rel_tol=SAME):
            found += 1
        elif other.misfit < best.misfit:
            best, found = other, 1
    return best

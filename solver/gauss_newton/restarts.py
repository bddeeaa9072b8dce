"""Random restarts, for small unregularised fits that have many local minima, such as banded patterns."""

import math
from functools import partial

import numpy as np

from solver.gauss_newton import path
from solver.gauss_newton.context import FITTING, Context
from solver.gauss_newton.descent import Descent
from solver.gauss_newton.linearisation import Linearisation
from solver.linalg.svd import orthonormal
from solver.types import ROWS

FEWEST_STARTS, MOST_STARTS, STEPS, MOST_ENTRIES = 8, 24, 80, 50_000
SAME_MINIMUM = 1e-5
"""Residuals that differ by less than this fraction belong to one minimum."""
NEARLY_LOW_RANK = 0.02
"""A fit that had to backtrack, with a relative residual below this, may be in a local minimum."""


def better_minimum(context: Context, first: Descent) -> Descent | None:
    """If `first` may be in a local minimum, restart until the lowest has been found twice."""
    sample = first.sample
    small = sample.entries.count <= MOST_ENTRIES and sample.entries.comm.size == 1
    plain = not sample.confined and first.robust is None and sample.oversampling(first.rank) > 2
    if not (small and plain and first.backtracked and path.EXACT < first.relative_residual < NEARLY_LOW_RANK):
        return None
    rng, best, times_found = np.random.default_rng(context.options.seed), first, 1
    for tried in range(MOST_STARTS):
        if (times_found > 1 and tried >= FEWEST_STARTS) or context.budget(first, 1) == first.steps:
            break
        other = from_random(context, best.rank, rng)
        if math.isclose(other.residual_rms, best.residual_rms, rel_tol=SAME_MINIMUM):
            times_found += 1
        elif other.residual_rms < best.residual_rms:
            best, times_found = other, 1
    return None if best is first else best


def from_random(context: Context, rank: int, rng: np.random.Generator) -> Descent:
    """Descend from a random subspace for the short side, with the tall side solved for it."""
    sample, zeros = context.sample, np.zeros(rank)
    short = orthonormal(rng.standard_normal((sample.entries.shape[1 - sample.tall], rank)))
    tall = np.zeros((sample.entries.shape[sample.tall], rank))
    system = Linearisation(
        sample, (tall, short) if sample.tall == ROWS else (short, tall), sample.values, None, zeros
    )
    descent = context.resume(sample, system.solve_side(sample.tall, zeros))
    stage = FITTING._replace(name=f"restarting at step {context.steps}")
    budget, report = context.budget(descent, STEPS), partial(context.report_step, stage)
    descent.run(path.fixed_ridge(descent, 0.0, rank, budget, 1e-6, report, damping=1.0))
    return descent

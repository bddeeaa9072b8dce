"""The two schedules of a descent: down a shrinking ridge, and to convergence at a fixed one.

The penalty is `ridge * (|U|^2 + |V|^2) / 2`, which for balanced factors is the nuclear norm of U V'.
*Tapered*, component k pays `ridge * e / (e + s_k)` instead, with e near the singular value that the
ridge just suppresses. That is a reweighted log-determinant: strong components go unshrunk, so weak ones
show in the residual, and it recovers matrices from far fewer entries than the nuclear norm does.

References
----------
Mazumder, Hastie and Tibshirani (2010). Spectral regularization algorithms for learning large incomplete
matrices. JMLR 11.
Mohan and Fazel (2012). Iterative reweighted algorithms for matrix rank minimization. JMLR 13.
"""

import copy
import math
from collections.abc import Callable
from functools import partial

from solver.gauss_newton.descent import Descent, Schedule
from solver.linalg.communicator import total
from solver.linalg.svd import sparse_svd
from solver.report import StopReason

EXACT = 1e-9
"""A relative residual below this is a perfect fit."""
ROUNDING = 1e-13
"""The relative residual that ends a fit, by default."""
LEAST_GAIN = 1e-7
"""By default, a step that lowers the objective by less than this fraction ends a fit."""
SHRINKAGE = 0.7
"""The factor on the ridge after each step of an untapered path."""
NOISE_FLOOR = 0.3
"""The path ends when the ridge is below this fraction of `noise_ridge`, where it holds nothing back."""
MOST_OUTLIERS = 0.4
"""A fit that misses a larger fraction of the entries is not exact."""
MOST_RETREATS, PRUNE_STEPS, PATH_STEPS = 4, 10, 300


def first_ridge(descent: Descent) -> float:
    """Half the ridge that would suppress every component."""
    entries, values = descent.sample.entries, descent.sample.values
    if descent.robust:
        values = descent.robust.shrink(entries, values)
    return float(sparse_svd(entries, values, 1, seed=descent.seed, passes=2, oversamples=3)[1][0]) / 2


def noise_ridge(descent: Descent) -> float:
    """The ridge that would just suppress independent noise as large as the residual."""
    return descent.residual_rms * descent.sample.noise_edge


def supported_ridge(descent: Descent) -> float:
    """The same for the error at unobserved entries, which the residual understates."""
    return noise_ridge(descent) / (1 - descent.leverage)


def shrinking_ridge(
    descent: Descent,
    ridge: float,
    max_rank: int,
    budget: int,
    should_stop: Callable[[float, bool], bool],
    *,
    tapered: bool = True,
    slowdown: float = 1.0,
) -> Schedule[None]:
    """Shrink the ridge until the fit is perfect, only noise is left, or `descent.steps` reaches `budget`.

    `should_stop` gets each step's ridge, and whether that jumped down to follow a fast-falling residual.
    The fewer entries there are for each unknown, the slower the ridge shrinks. Near the fewest that can
    work, the rank may pass `max_rank` by one: without that spare, a weak component that points the wrong
    way is a local minimum.
    """
    if tapered and max_rank and descent.sample.is_barely_determined(max_rank):
        max_rank = min(max_rank + 1, *descent.sample.dimensions)
    retreats = 0
    while descent.steps < budget and descent.relative_residual > EXACT:
        supported = max(slowdown * supported_ridge(descent), descent.entry_ridge)
        jumped = tapered and supported < ridge
        ridge = supported if jumped else ridge
        before, rank = descent.residual_rms, descent.rank
        yield from descent.step(descent.penalties(ridge, tapered=tapered))
        dropped = tapered and descent.drop_unobserved()
        descent.reweigh(binary=not tapered)
        if dropped and retreats < MOST_RETREATS:
            # Without the dropped components the residual is larger, and needs a larger ridge again.
            ridge, retreats, before = max(ridge, supported_ridge(descent)), retreats + 1, math.inf
        if descent.relative_residual > EXACT:
            # While the residual falls fast it is mostly the present components' error, not a new component.
            falling = tapered and descent.residual_rms < 0.8 * before
            descent.adapt_rank(ridge, max_rank, threshold=2 * noise_ridge(descent) if falling else 0.0)
        if should_stop(ridge, jumped) or (
            descent.rank <= rank and ridge < NOISE_FLOOR * noise_ridge(descent)
        ):
            return
        ridge *= _tapered_shrinkage(descent) ** (1 / slowdown) if tapered else SHRINKAGE


def _tapered_shrinkage(descent: Descent) -> float:
    surplus = descent.sample.oversampling(descent.rank) - 1
    return SHRINKAGE if surplus < 0 else min(max(1 - surplus / 3, 0.6), 0.95)


def fixed_ridge(
    descent: Descent,
    ridge: float,
    max_rank: int,
    budget: int,
    tolerance: float | None,
    after_step: Callable[[Descent], None],
    *,
    tapered: bool = False,
    damping: float = 0.0,
) -> Schedule[StopReason]:
    """Step until nothing is gained, or `descent.steps` reaches `budget`.

    Steps are undamped until one has to be shortened. From then on, a shortened step raises the damping
    and a full one lowers it.
    """
    least_residual, least_gain = (ROUNDING, LEAST_GAIN) if tolerance is None else (tolerance, tolerance)
    while descent.steps < budget:
        if descent.relative_residual > EXACT:
            descent.adapt_rank(ridge, max_rank)
        descent.reweigh(binary=True)
        length, gain = yield from descent.step(descent.penalties(ridge, tapered=tapered), damping)
        after_step(descent)
        residual, rank_is_final = descent.relative_residual, ridge > 0 or descent.rank >= max_rank
        if residual <= least_residual or (least_gain and residual <= EXACT and gain < 0.5):
            return "converged"
        if gain < least_gain and length == 1 and rank_is_final:
            return "converged"
        if not length and (damping >= 1e3 or not descent.rank):
            return "converged" if least_gain else "stalled"
        if length < 1:
            descent.backtracked = True
            damping = max(damping * (4 if length else 100), 1e-4 if not damping or not length else 0)
        elif damping:
            damping = max(damping / 10, 1e-14)
    return "max_iterations"


def is_exact(descent: Descent, surplus: int = 1) -> bool:
    """Whether the entries matched, less those missed, exceed the degrees of freedom by `surplus`."""
    if descent.relative_residual > EXACT:
        return False
    entries = descent.sample.entries
    matched = total(entries.comm, (abs(descent.residual) <= 1e-5 * descent.value_rms).sum())
    missed = entries.count - matched
    enough = matched - missed >= descent.sample.degrees_of_freedom(descent.rank) + surplus
    return enough and missed <= MOST_OUTLIERS * entries.count


def prune(
    descent: Descent, budget: Callable[[Descent, int], int], after_step: Callable[[Descent], None]
) -> None:
    """Drop the weakest components of a perfect fit for as long as it can be made perfect without them."""

    def goes_on(trial: Descent, *_: object) -> bool:
        after_step(trial)
        return False

    while descent.rank > 1:
        trial = copy.copy(descent)
        trial.truncate(descent.rank - 1)
        # Only a faint component, or one that serves a single row or column, can be an artefact of the path.
        if trial.relative_residual > (0.1 if descent.localised(descent.factors)[-1] else 1e-5):
            return
        trial.reweigh(binary=False)
        trial.run(
            shrinking_ridge(
                trial, supported_ridge(trial), 0, budget(trial, PRUNE_STEPS), partial(goes_on, trial)
            )
        )
        if not is_exact(trial):
            return
        descent.set_factors(trial.factors)
        descent.weights = trial.weights

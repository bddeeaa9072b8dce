"""The two ways a descent advances: down a shrinking ridge, and to convergence at a fixed one.

The penalty is `level * (|U|^2 + |V|^2) / 2`, the nuclear norm of the product. Tapered, component k
pays `level * e / (e + s_k)` instead, with e the singular value that `level` just suppresses. That is a
reweighted log-determinant: strong components go unshrunk, so weak ones show in the residual, and it
recovers matrices from far fewer entries than the nuclear norm does.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from solver.gauss_newton.descent import Descent
from solver.linalg.communicator import total
from solver.linalg.svd import truncated_svd
from solver.report import StopReason

EXACT = 1e-9
"""A relative misfit below this is a perfect fit."""
ROUNDING = 1e-13
NEEDLESS = 1e-5
"""A component that adds less than this to the relative misfit may be an artefact of the path."""
FLAT = 1e-7
"""By default, a step that lowers the objective by less than this share ends a fit."""
NOISE_FLOOR = 0.3
"""A ridge below this share of the residual's noise edge holds nothing back that matters."""
GAINING = 0.8
CLEAR_OF_NOISE = 2.0
MOST_OUTLIERS = 0.4
MOST_RETREATS = 4
PRUNE_STEPS = 10
PATH_STEPS = 300


@dataclass(frozen=True)
class Point:
    """One step of the path. It is `racing` when the residual fell fast enough to pull the ridge down."""

    level: float
    racing: bool


def top_level(descent: Descent) -> float:
    """Half the ridge that would suppress every component."""
    sample, values = descent.sample, descent.sample.values
    if descent.trimming:
        values = descent.trimming.tamed(sample.entries, values)
    return float(truncated_svd(sample.entries, values, 1, seed=descent.seed, passes=2, spare=3)[1][0]) / 2


def noise_level(descent: Descent) -> float:
    return descent.misfit * descent.sample.noise_edge


def supported_level(descent: Descent) -> float:
    """The ridge that suits the error at unseen entries, which the residual understates."""
    return noise_level(descent) / (1 - descent.leverage)


def follow(
    descent: Descent, level: float, most: int, budget: int | None, *, tapered: bool = True, care: float = 1.0
) -> Iterator[Point]:
    """Shrink the ridge from `level` until the fit is perfect or only noise is left.

    The fewer entries there are for each unknown, the slower it shrinks; `care` slows it further.
    Near the fewest entries that can work, the rank may pass `most` by one: a weak component that has
    settled in the wrong direction is a local minimum without the spare.
    """
    if tapered and most and descent.sample.is_tight(most):
        most = min(most + 1, *descent.sample.dimensions)
    retreats = 0
    for _ in range(PATH_STEPS):
        if (budget is not None and descent.steps >= budget) or descent.relative_misfit <= EXACT:
            return
        supported = max(care * supported_level(descent), descent.next_level)
        racing = tapered and supported < level
        level = supported if racing else level
        before, rank = descent.misfit, descent.rank
        descent.step(descent.ridges(level, tapered=tapered))
        dropped = tapered and descent.drop_unseen()
        descent.reweigh(hard=not tapered)
        if dropped and retreats < MOST_RETREATS:
            # The fit had leant on what was dropped, and is too rough now for the ridge it had reached.
            level, retreats, before = max(level, supported_level(descent)), retreats + 1, math.inf
        if descent.relative_misfit > EXACT:
            # While the components at hand still gain fast, what they leave is their error, not a new one.
            gaining = tapered and descent.misfit < GAINING * before
            descent.resize(level, most, bar=CLEAR_OF_NOISE * noise_level(descent) if gaining else 0.0)
        yield Point(level, racing)
        if descent.rank <= rank and level < NOISE_FLOOR * noise_level(descent):
            return
        level *= _shrinkage(descent) ** (1 / care) if tapered else 0.7


def _shrinkage(descent: Descent) -> float:
    surplus = descent.sample.oversampling(descent.rank) - 1
    return 0.7 if surplus < 0 else min(max(1 - surplus / 3, 0.6), 0.95)


def is_exact(descent: Descent, spare: int = 1) -> bool:
    """Whether the fit matches at least `spare` more entries than it could have matched by force."""
    if descent.relative_misfit > EXACT:
        return False
    entries = descent.sample.entries
    matched = total(entries.comm, (abs(descent.residual) <= 1e-5 * descent.size).sum())
    missed = entries.count - matched
    return (
        matched - descent.sample.absorbed(descent.rank) >= spare + missed
        and missed <= MOST_OUTLIERS * entries.count
    )


def prune(descent: Descent) -> None:
    """Drop the weakest components of a perfect fit for as long as it can be made perfect without them."""
    while descent.rank > 1:
        trial = copy.copy(descent)
        trial.truncate(descent.rank - 1)
        private = descent.private(descent.factors)[-1]
        if trial.relative_misfit > (0.1 if private else NEEDLESS):
            return
        trial.reweigh(hard=False)
        for _ in follow(trial, supported_level(trial), 0, trial.steps + PRUNE_STEPS):
            pass
        if not is_exact(trial):
            return
        descent.place(trial.factors)
        descent.weights = trial.weights


def settle(
    descent: Descent,
    level: float,
    most: int,
    budget: int,
    tolerance: float | None,
    after_step: Callable[[Descent], None],
    *,
    tapered: bool = False,
    damping: float = 0.0,
) -> StopReason:
    """Step at a fixed ridge until nothing is gained, or `descent.steps` reaches `budget`.

    Steps are the method's own until one has to be shortened. From then on they are damped.
    """
    perfect, flat = (ROUNDING, FLAT) if tolerance is None else (tolerance, tolerance)
    while descent.steps < budget:
        if descent.relative_misfit > EXACT:
            descent.resize(level, most)
        descent.reweigh(hard=True)
        length, gain = descent.step(descent.ridges(level, tapered=tapered), damping)
        after_step(descent)
        misfit, grown = descent.relative_misfit, level > 0 or descent.rank >= most
        if misfit <= perfect or (flat and misfit <= EXACT and gain < 0.5):
            return "converged"
        if gain < flat and length == 1 and grown:
            return "converged"
        if not length and (damping >= 1e3 or not descent.rank):
            return "converged" if flat else "stalled"
        if length < 1:
            descent.struggled = True
            damping = max(damping * (4 if length else 100), 1e-4 if not damping or not length else 0)
        elif damping:
            damping = max(damping / 10, 1e-14)
    return "max_iterations"

"""A fit in progress, and one iteration of it."""

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from solver.evaluation.metrics import rms
from solver.gauss_newton import schur
from solver.gauss_newton.linearisation import Linearisation
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.weights import RobustWeights
from solver.linalg.entries import Entries
from solver.linalg.factors import balance, columns, from_svd, split_move
from solver.linalg.svd import sparse_svd
from solver.types import ROWS, SIDES, Array, Pair

T = TypeVar("T")
Schedule: TypeAlias = Generator["Iteration", None, T]
"""Yields the iterations for a method's loop, and adjusts the ridge, rank and weights between them."""

STEP_LENGTHS = (0.5 ** np.arange(10)).tolist()
"""For a backtracking line search."""
LEAST_DAMPING = 1e-13
"""Keeps rows and columns with fewer entries than the rank from drifting where the data says nothing."""
MOST_LEVERAGE = 0.9
LEAST_OBSERVED = 0.4
"""A component is spurious if its mean square at the entries is below this fraction of its overall one."""


class Descent:
    """The current `factors`, their singular values `spectrum`, and the entries' `residual` and `weights`."""

    def __init__(
        self,
        sample: Sample,
        loop: Callable[[Iterable["Iteration"]], None],
        factors: Pair,
        robust: RobustWeights | None,
        seed: int,
        steps: int = 0,
    ) -> None:
        self.sample, self._loop, self.robust, self.seed, self.steps = sample, loop, robust, seed, steps
        self.weights: Array | None = None
        self.value_rms = rms(sample.entries, sample.values)
        self.entry_ridge = 0.0
        """The ridge below which another component would enter, as of the last `adapt_rank`."""
        self.backtracked = False
        """Whether a step at a fixed ridge has had to be shortened."""
        self._candidates: Array | None = None
        if robust:
            self.value_rms = (
                rms(sample.entries, robust.shrink(sample.entries, sample.values)) or self.value_rms
            )
        self.set_factors(factors)
        self.reweigh(binary=False)

    @property
    def rank(self) -> int:
        return len(self.spectrum)

    @property
    def residual_rms(self) -> float:
        return rms(self.sample.entries, self._weighted_residual())

    @property
    def relative_residual(self) -> float:
        return self.residual_rms / self.value_rms if self.value_rms else 0.0

    @property
    def leverage(self) -> float:
        """Degrees of freedom per entry: the fraction of the noise that a fit of this rank absorbs."""
        return min(1 / self.sample.oversampling(self.rank), MOST_LEVERAGE)

    def run(self, schedule: Schedule[T]) -> T:
        """Run the method's loop over `schedule`, and return what the schedule returns."""
        outcome: list[T] = []

        def iterations() -> Iterator[Iteration]:
            outcome.append((yield from schedule))

        self._loop(iterations())
        return outcome[0]

    def step(self, penalties: Array, damping: float = 0.0) -> Schedule[tuple[float, float]]:
        """One iteration. Returns the step's length and the objective's relative gain, or zeros."""
        self.steps += 1
        if not self.rank:
            return 0.0, 0.0
        iteration = Iteration(self, penalties, damping)
        yield iteration
        return iteration.length, iteration.gain

    def set_factors(self, factors: Pair, least: float = 0.0) -> None:
        """Continue from `factors`, balanced, keeping the components with singular values above `least`."""
        balanced, spectrum = balance(self.sample.entries.comm, factors)
        self.factors, self.spectrum = columns(balanced, spectrum > least), spectrum[spectrum > least]
        self.residual = self.sample.values - self.sample.predict(self.factors)

    def reweigh(self, *, binary: bool) -> None:
        if self.robust and binary:
            self.weights = self.robust.binary(
                self.sample.entries, self.residual, self.value_rms, self.leverage
            )
        elif self.robust:
            self.weights = self.robust.cauchy(self.sample.entries, self.residual, self.value_rms)

    def penalties(self, ridge: float, *, tapered: bool) -> Array:
        """Each component's own ridge. Tapered, it is smaller for those that stand well above `ridge`."""
        if not (tapered and ridge):
            return np.full(self.rank, ridge)
        # Plentiful entries can afford a later taper, which holds spare components down more firmly.
        knee = ridge * (0.5 if self.sample.is_barely_determined(self.rank) else 4.0)
        return np.asarray(ridge * knee / (knee + self.sample.density * self.spectrum))

    def objective(self, residual: Array, spectrum: Array, penalties: Array) -> float:
        """The weighted squared error, plus the penalty of balanced factors with these singular values."""
        squares = np.square(residual) if self.weights is None else self.weights * np.square(residual)
        return self.sample.entries.mean(squares) * self.sample.entries.count + 2 * float(penalties @ spectrum)

    def truncate(self, rank: int) -> None:
        if self.rank > rank:
            self.set_factors(columns(balance(self.sample.entries.comm, self.factors)[0], slice(rank)))

    def drop_unobserved(self) -> bool:
        """Drop components that lie mostly where nothing was observed, and say whether there were any."""
        if self.rank < 2:
            return False
        observed = self._observed_squares(self.factors) / (self.sample.density * self.spectrum**2)
        kept = observed >= LEAST_OBSERVED * min(np.median(observed), observed[0], 1)
        if not kept.all():
            self.set_factors(columns(self.factors, kept))
        return not kept.all()

    def localised(self, factors: Pair) -> Array:
        """Mark the components that have over half of their squared norm on a single row or column."""
        entries, found = self.sample.entries, np.zeros(factors[0].shape[1], bool)
        for side in SIDES:
            squares, comm = np.square(factors[side]), entries.comm_of(side)
            peaks = np.max(comm.all_gather(squares.max(axis=0, initial=0)), axis=0)
            found |= peaks > comm.all_reduce(squares.sum(axis=0)) * (0.5 + 2 / entries.whole_shape[side])
        return found

    def adapt_rank(self, ridge: float, max_rank: int, threshold: float = 0.0) -> None:
        """Drop components that the ridge has shrunk away, and add the residual's that exceed it.

        With a `threshold`, new ones must exceed that too, and must not be localised.
        """
        faint = 1e-3 * ridge / self.sample.density
        if self.rank and self.spectrum[-1] <= faint:
            self.set_factors(self.factors, faint)
        wanted = min(max_rank - self.rank, 4 + self.rank // 2)
        self.entry_ridge = 0.0
        if wanted <= 0:
            return
        entries, residual = self.sample.entries, self._weighted_residual()
        seed, passes = self.seed + self.steps, 3 if self._candidates is None else 1
        left, _, right = sparse_svd(
            entries, residual, wanted, seed=seed, passes=passes, oversamples=2, start=self._candidates
        )
        self._candidates = right
        (u, v), _ = balance(entries.comm, self.factors)
        _, (left, right) = split_move(entries.comm, (u, v), (left, right))
        slopes = entries.across(ROWS, np.einsum("ia,ia->a", left, entries.product(ROWS, residual, right)))
        strong = slopes > max(ridge, threshold, 1e-14 * self.value_rms * self.sample.noise_edge)
        chosen = np.flatnonzero(strong & ~self.localised((left, right)) if threshold else strong)
        self.entry_ridge = float(slopes.max())
        if len(chosen):
            left, right = columns((left, right), chosen)
            new = from_svd(left, (slopes[chosen] - ridge) / self._observed_squares((left, right)), right)
            self.set_factors((np.c_[u, new[0]], np.c_[v, new[1]]))

    def _observed_squares(self, factors: Pair) -> Array:
        """The weighted sum of squares of each component over the entries."""
        entries = self.sample.entries
        sums = Entries.product(entries, ROWS, self.weights, factors[1] ** 2)
        return entries.across(ROWS, np.einsum("ia,ia->a", factors[0] ** 2, sums))

    def _weighted_residual(self) -> Array:
        return self.residual if self.weights is None else self.weights * self.residual


class Iteration(Linearisation):
    """One turn of a method's loop: the least-squares problem at the current factors, and a test of the next.

    With Levenberg-Marquardt `damping`, only the short side is damped and the tall side is then solved
    exactly. That is variable projection, which gets through the narrow valleys of unregularised real data.
    """

    def __init__(self, descent: Descent, penalties: Array, damping: float) -> None:
        super().__init__(descent.sample, descent.factors, descent.residual, descent.weights, penalties)
        self.length = self.gain = 0.0
        self._descent, self._damping = descent, damping
        self._projecting = damping > 0 and not self.sample.confined
        self._least_damping = LEAST_DAMPING * self.sample.density * descent.spectrum
        self._objective = descent.objective(descent.residual, descent.spectrum, penalties)

    def gauss_newton_step(self) -> Pair:
        """A (dU, dV) that minimises the weighted, penalised |P(U V' + dU V' + U dV' - X)|."""
        sample, spectrum, least = self.sample, self._descent.spectrum, self._least_damping
        # Dividing by the spectrum damps every direction of the subspace alike.
        damped = least + self._damping * sample.density * spectrum[-1] ** 2 / spectrum
        dampings = damped, damped
        if self._projecting:
            dampings = (least, damped) if sample.tall == ROWS else (damped, least)
            if schur.affordable(sample, len(spectrum)):
                return schur.solve(self, dampings)
        # Solving only as accurately as the fit already is keeps convergence quadratic.
        error = max(self._descent.relative_residual, 1e-15)
        return self.solve(dampings, 20 if error > 1e-2 else 200, min(0.1, max(10 * error, 1e-15 / error)))

    def accept(self, trial: Pair, length: float, *, balanced: bool = True) -> bool:
        """Move to the `trial` factors if they lower the objective. `length` is that of the step to them.

        They are balanced first, unless `balanced` is off and there is neither a ridge nor damping.
        """
        sample, descent = self.sample, self._descent
        if self._projecting:
            at_trial = Linearisation(
                sample, trial, sample.values - sample.predict(trial), self.weights, self.penalties
            )
            trial = at_trial.solve_side(sample.tall, self._least_damping)
        balanced_trial, spectrum = balance(self.comm, trial)
        if balanced or self.penalties.any() or self._projecting:
            trial = balanced_trial
        residual = sample.values - sample.predict(trial)
        objective = descent.objective(residual, spectrum, self.penalties)
        if not objective < self._objective:
            return False
        descent.factors, descent.spectrum, descent.residual = trial, spectrum, residual
        if not spectrum.all():
            descent.set_factors(trial)
        self.length, self.gain = length, 1 - objective / self._objective
        return True

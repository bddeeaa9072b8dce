"""A fit in progress: its factors and weights, one step, and gaining or losing components."""

import numpy as np

from solver.evaluation.holdout import rms
from solver.gauss_newton import schur
from solver.gauss_newton.method import Method
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.tangent import Tangent
from solver.gauss_newton.weights import Trimming
from solver.linalg.entries import Entries
from solver.linalg.factors import balance, columns, from_svd, split
from solver.linalg.svd import truncated_svd
from solver.types import ROWS, SIDES, Array, Pair

LEAST_DAMPING = 1e-13
"""Keeps lines with fewer entries than the rank from drifting where the data says nothing."""
HALVINGS = 10
MOST_LEVERAGE = 0.9
LEAST_SEEN = 0.4
"""A real component has about its fair share of its weight on the entries, and never this much less."""


class Descent:
    """`spectrum` holds the singular values of the product, and `misfit` the weighted residual's RMS."""

    def __init__(
        self,
        sample: Sample,
        method: Method,
        factors: Pair,
        trimming: Trimming | None,
        seed: int,
        steps: int = 0,
    ) -> None:
        self.sample, self.method, self.trimming, self.seed, self.steps = sample, method, trimming, seed, steps
        self.weights: Array | None = None
        self.size = rms(sample.entries, sample.values)
        self.next_level = 0.0
        """The ridge below which another component would enter, as of the last `resize`."""
        self.struggled = False
        """Whether a step at a fixed ridge has had to be shortened."""
        self._candidates: Array | None = None
        if trimming:
            self.size = rms(sample.entries, trimming.tamed(sample.entries, sample.values)) or self.size
        self.place(factors)
        self.reweigh(hard=False)

    @property
    def rank(self) -> int:
        return len(self.spectrum)

    @property
    def misfit(self) -> float:
        return rms(self.sample.entries, self._pull())

    @property
    def relative_misfit(self) -> float:
        return self.misfit / self.size if self.size else 0.0

    @property
    def leverage(self) -> float:
        """The share of the entries that a fit of this rank absorbs."""
        return min(1 / self.sample.oversampling(self.rank), MOST_LEVERAGE)

    def place(self, factors: Pair, least: float = 0.0) -> None:
        """Continue from `factors`, balanced, keeping the components with singular values above `least`."""
        balanced, spectrum = balance(self.sample.entries.comm, factors)
        self.factors, self.spectrum = columns(balanced, spectrum > least), spectrum[spectrum > least]
        self.residual = self.sample.values - self.sample.predict(self.factors)

    def reweigh(self, *, hard: bool) -> None:
        if self.trimming and hard:
            self.weights = self.trimming.hard(self.sample.entries, self.residual, self.size, self.leverage)
        elif self.trimming:
            self.weights = self.trimming.soft(self.sample.entries, self.residual, self.size)

    def ridges(self, level: float, *, tapered: bool) -> Array:
        """A penalty for each component. Tapered, it spares those that stand well clear of `level`."""
        if not (tapered and level):
            return np.full(self.rank, level)
        # Plentiful entries can afford a later taper, which is firmer with spare components.
        knee = level * (0.5 if self.sample.is_tight(self.rank) else 4.0)
        return np.asarray(level * knee / (knee + self.sample.density * self.spectrum))

    def objective(self, ridge: Array) -> float:
        return self._objective(self.residual, self.spectrum, ridge)

    def step(self, ridge: Array, damping: float = 0.0) -> tuple[float, float]:
        """Take one step, halved until it helps. Return its length and the share of the objective gained.

        With `damping`, only the short side is held back and the tall side is then solved exactly: variable
        projection, which gets through the narrow valleys of unregularised real data.
        """
        self.steps += 1
        if not self.rank:
            return 0.0, 0.0
        sample, before = self.sample, self.objective(ridge)
        tangent = Tangent(sample, self.factors, self.residual, self.weights, ridge)
        projecting = damping > 0 and not sample.confined
        direction = self._direction(tangent, damping, projecting)
        for length in 0.5 ** np.arange(HALVINGS):
            trial = self.method.move(tangent, (length * direction[0], length * direction[1]))
            if projecting:
                moved = Tangent(sample, trial, sample.values - sample.predict(trial), self.weights, ridge)
                trial = moved.refit(sample.tall, self._least_damping())
            balanced, spectrum = balance(sample.entries.comm, trial)
            if self.method.balanced or ridge.any() or projecting:
                trial = balanced
            residual = sample.values - sample.predict(trial)
            after = self._objective(residual, spectrum, ridge)
            if after < before:
                self.factors, self.spectrum, self.residual = trial, spectrum, residual
                if not spectrum.all():
                    self.place(trial)
                return float(length), 1 - after / before
        return 0.0, 0.0

    def _direction(self, tangent: Tangent, damping: float, projecting: bool) -> Pair:
        sample, least = self.sample, self._least_damping()
        # Dividing by the spectrum damps every direction of the subspace alike.
        held = least + damping * sample.density * self.spectrum[-1] ** 2 / self.spectrum
        dampings = (held, held) if not projecting else (least, held) if sample.tall == ROWS else (held, least)
        if projecting and schur.affordable(sample, self.rank):
            return schur.solve(tangent, dampings)
        # Solving only as accurately as the fit already is keeps convergence quadratic.
        misfit = max(self.relative_misfit, 1e-15)
        tolerance = min(0.1, max(10 * misfit, 1e-15 / misfit))
        return tangent.solve(dampings, 20 if misfit > 1e-2 else 200, tolerance)

    def _least_damping(self) -> Array:
        return np.asarray(LEAST_DAMPING * self.sample.density * self.spectrum)

    def truncate(self, rank: int) -> None:
        if self.rank > rank:
            self.place(columns(balance(self.sample.entries.comm, self.factors)[0], slice(rank)))

    def drop_unseen(self) -> bool:
        """Drop any components that lie mostly where nothing was observed. Only spare rank makes them."""
        if self.rank < 2:
            return False
        seen = self._loads(self.factors) / (self.sample.density * self.spectrum**2)
        kept = seen >= LEAST_SEEN * min(np.median(seen), seen[0], 1)
        if kept.all():
            return False
        self.place(columns(self.factors, kept))
        return True

    def private(self, factors: Pair) -> Array:
        """Which components have most of their weight on one row or column, as one that mends a line does."""
        entries, found = self.sample.entries, np.zeros(factors[0].shape[1], bool)
        for side in SIDES:
            squares, comm = np.square(factors[side]), entries.sharing(side)
            peaks = np.max(comm.all_gather(squares.max(axis=0, initial=0)), axis=0)
            found |= peaks > comm.all_reduce(squares.sum(axis=0)) * (0.5 + 2 / entries.whole_shape[side])
        return found

    def _loads(self, factors: Pair) -> Array:
        """The weighted sum of squares of each component over the entries."""
        entries = self.sample.entries
        sums = Entries.product(entries, ROWS, self.weights, factors[1] ** 2)
        return entries.across(ROWS, np.einsum("ia,ia->a", factors[0] ** 2, sums))

    def resize(self, level: float, most: int, bar: float = 0.0) -> None:
        """Drop the components that the ridge has crushed. Add those of the residual that pass it.

        With a `bar`, they must pass that too, and not be private.
        """
        faint = 1e-3 * level / self.sample.density
        if self.rank and self.spectrum[-1] <= faint:
            self.place(self.factors, faint)
        wanted = min(most - self.rank, 4 + self.rank // 2)
        self.next_level = 0.0
        if wanted <= 0:
            return
        entries, pull = self.sample.entries, self._pull()
        passes = 3 if self._candidates is None else 1
        left, _, right = truncated_svd(
            entries, pull, wanted, seed=self.seed + self.steps, passes=passes, spare=2, start=self._candidates
        )
        self._candidates = right
        (u, v), _ = balance(entries.comm, self.factors)
        _, (left, right) = split(entries.comm, (u, v), (left, right))
        slopes = entries.across(ROWS, np.einsum("ia,ia->a", left, entries.product(ROWS, pull, right)))
        strong = slopes > max(level, bar, 1e-14 * self.size * self.sample.noise_edge)
        chosen = np.flatnonzero(strong & ~self.private((left, right)) if bar else strong)
        self.next_level = float(slopes.max())
        if len(chosen):
            left, right = columns((left, right), chosen)
            new = from_svd(left, (slopes[chosen] - level) / self._loads((left, right)), right)
            self.place((np.c_[u, new[0]], np.c_[v, new[1]]))

    def _pull(self) -> Array:
        return self.residual if self.weights is None else self.weights * self.residual

    def _objective(self, residual: Array, spectrum: Array, ridge: Array) -> float:
        squares = np.square(residual) if self.weights is None else self.weights * np.square(residual)
        return self.sample.entries.mean(squares) * self.sample.entries.count + 2 * float(ridge @ spectrum)

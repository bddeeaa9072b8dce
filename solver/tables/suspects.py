"""Finds given cells that the rest of the table contradicts.

Each cell is compared with the factor model's guess of it as a hole. Wrong cells bend that model and
their rows' other guesses, so the worst in each row are hidden and the comparison is repeated.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.tables.experts import rows_at_once, training_rows
from solver.tables.factors import Factors, fit_factors
from solver.types import Array

SUSPECT = 5.0
GROSS = 25.0
"""Real tables have true cells nearly this many deviations off, which a fit needs to see."""
ROUNDS = 8
FEWEST_CELLS = 12


@dataclass(frozen=True)
class Suspects:
    """Worst first. A score is the distance from `expected` in deviations typical of the column."""

    rows: Array
    cols: Array
    values: Array
    expected: Array
    scores: Array

    @classmethod
    def none(cls) -> "Suspects":
        return cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0))

    def gross(self, given: int) -> Array:
        """Which to keep out of a fit: the very worst, or all if too many are far off to be true."""
        spoiled = np.count_nonzero(self.scores > 2 * SUSPECT) > 0.005 * given
        return self.scores > (SUSPECT if spoiled else GROSS)


def find_suspects(table: Array, rng: np.random.Generator, tick: Callable[[], None]) -> Suspects:
    sample = table[training_rows(table, 1000 + 5 * table.shape[1], rng)]
    usable = np.flatnonzero(np.fmax.reduce(sample, axis=0) > np.fmin.reduce(sample, axis=0))
    if not len(usable) or len(table) < FEWEST_CELLS:
        return Suspects.none()
    sample = sample[:, usable]
    centre, spread, judged, skewed = _describe(sample)
    sample = (sample - centre) / spread

    hidden, noise, loners = _far_out(sample, judged), np.inf, np.zeros(len(sample), bool)
    for _ in range(ROUNDS):
        trusted = np.where(hidden | loners[:, None] | (np.abs(sample) > 30), np.nan, sample)
        factors = fit_factors(trusted, rng, tick)
        new_loners = _loners(factors, trusted)
        judge = _Judge.calibrated(factors, sample, hidden, judged, skewed)
        now = _worst(judge.score(sample, hidden)[0], hidden)
        before, noise = noise, np.log(factors.noise).mean()
        changes = np.count_nonzero(now != hidden)
        # Real tables always have a few odd cells. Only a nearly exact one is worth chasing the last of.
        few = changes <= (0.004 * sample.size if noise > -8 else 0)
        if (few or before - noise < 0.1) and not (new_loners.any() and hidden.any()):
            break
        hidden, loners = now, loners | new_loners

    found, size = [], rows_at_once(factors)
    for start in range(0, len(table), size):
        tick()
        scores, expected = judge.settle((table[start : start + size, usable] - centre) / spread)
        rows, cols = np.nonzero(scores > SUSPECT)
        found.append(
            (
                rows + start,
                usable[cols],
                centre[cols] + spread[cols] * expected[rows, cols],
                scores[rows, cols],
            )
        )
    rows, cols, expected, scores = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(-scores, kind="stable")
    return Suspects(rows[order], cols[order], table[rows, cols][order], expected[order], scores[order])


@dataclass(frozen=True)
class _Judge:
    factors: Factors
    judged: Array
    skewed: Array
    typical: Array

    @classmethod
    def calibrated(
        cls, factors: Factors, table: Array, hidden: Array, judged: Array, skewed: Array
    ) -> "_Judge":
        scores = cls(factors, judged, skewed, np.ones(len(judged))).score(table, hidden)[0]
        typical = _quantiles(np.where(np.isnan(table), np.nan, scores), 0.8) / 1.28
        return cls(factors, judged, skewed, np.maximum(typical, 0.5))

    def score(self, table: Array, hidden: Array) -> tuple[Array, Array]:
        guess = self.factors.guess(np.where(hidden, np.nan, table))
        # In a skewed column, errors grow with the value, so they are measured on a log-like scale.
        miss = np.where(self.skewed, np.arcsinh(table) - np.arcsinh(guess.mean), table - guess.mean)
        scores = np.abs(miss) / (np.sqrt(guess.variance + 1e-8) * self.typical)
        return np.where(self.judged & ~np.isnan(table), scores, 0), guess.mean

    def settle(self, table: Array) -> tuple[Array, Array]:
        hidden = _far_out(table, self.judged)
        scores, expected, rows = np.zeros(table.shape), np.zeros(table.shape), np.arange(len(table))
        for _ in range(ROUNDS):
            scores[rows], expected[rows] = self.score(table[rows], hidden[rows])
            now = _worst(scores[rows], hidden[rows])
            changed = (now != hidden[rows]).any(axis=1)
            hidden[rows], rows = now, rows[changed]
            if not len(rows):
                break
        return np.where(hidden, scores, 0), expected


def _far_out(table: Array, judged: Array) -> Array:
    """Cells to doubt from the start. A row that is large in many columns is more likely just large."""
    far = judged & (np.abs(table) > SUSPECT)
    alone = far.sum(axis=1) <= np.maximum(1, (~np.isnan(table)).sum(axis=1) / 4)
    return np.asarray(far & alone[:, None])


def _loners(factors: Factors, table: Array) -> Array:
    """Rows that have a factor to themselves, which can explain away their wrong cells."""
    seen = ~np.isnan(table)
    scores = factors.scores(np.where(seen, table, 0.0), seen.astype(np.float64))[0]
    return np.asarray(np.square(scores).sum(axis=1) > max(0.25 * len(table), 10 * (factors.rank + 1)))


def _worst(scores: Array, hidden: Array) -> Array:
    """The cells to hide next: those that stay suspect while hidden, and each row's worst newcomers."""
    fresh = np.where(hidden, 0, scores)
    near_worst = 1.0 if scores.shape[1] <= 30 else 0.6
    return np.asarray(
        (scores > SUSPECT) & (hidden | (fresh >= near_worst * fresh.max(axis=1, keepdims=True)))
    )


def _describe(table: Array) -> tuple[Array, Array, Array, Array]:
    """Each column's robust centre and spread, whether it can be judged, and whether it is skewed."""
    low, centre, high = (_quantiles(table, share) for share in (0.1, 0.5, 0.9))
    counts = (~np.isnan(table)).sum(axis=0)
    # Where most cells hold one value, such as zero, any other value would look wrong.
    judged = (counts >= FEWEST_CELLS) & ((table == centre).sum(axis=0) < counts / 2) & (high > low)
    span = np.fmax.reduce(table, axis=0) - np.fmin.reduce(table, axis=0)
    skewed = np.abs(high + low - 2 * centre) > (0.25 + 2 / np.sqrt(counts)) * (high - low)
    return centre, np.where(judged, (high - low) / 2.56, span / 4), judged, skewed


def _quantiles(table: Array, share: float) -> Array:
    """Of each column's given cells. NumPy's own loops over the columns in Python."""
    places = np.rint(share * ((~np.isnan(table)).sum(axis=0) - 1)).astype(np.intp)
    return np.asarray(np.sort(table, axis=0)[places, np.arange(table.shape[1])])

"""Finds given cells that the rest of the table contradicts.

A cell's score is its leave-one-out residual under the factor model, in standard deviations. Wrong cells
bend that model and mask each other, so the worst in each row is hidden and the scoring is repeated.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from solver.evaluation.outliers import INTERDECILE_RANGE, Outliers, Screen
from solver.linalg.communicator import SingleShard
from solver.tables.factors import Factors, fit_factors, zero_filled
from solver.tables.rare_groups import in_rare_groups
from solver.tables.scaled_table import training_rows
from solver.tables.scaling import Scaling
from solver.tables.settings import SETTINGS
from solver.tables.types import Tick
from solver.types import Array


@dataclass(frozen=True)
class Suspects(Outliers):
    scores: Array = field(default_factory=lambda: np.zeros(0))
    """The distance from `expected`, in standard deviations typical of the column. Highest first."""

    def take(self, chosen: Array) -> "Suspects":
        return Suspects(*(part[chosen] for part in vars(self).values()))

    def set_aside(self, table: Array, screen: Screen) -> Array:
        """The table without the very worst, or without them all if too many are far off to be true."""
        far_off = np.count_nonzero(self.scores > 2 * SETTINGS.suspect_score)
        contaminated = far_off > SETTINGS.contamination * np.count_nonzero(~np.isnan(table))
        limit = SETTINGS.suspect_score if contaminated else SETTINGS.gross_score
        gross = screen.flag(SingleShard(), self.scores, lambda: limit)
        if gross.any():
            table = table.copy()
            table[self.rows[gross], self.cols[gross]] = np.nan
        return table


def find_suspects(table: Array, codes: Array, rng: np.random.Generator, tick: Tick) -> Suspects:
    sample = table[training_rows(table, rng, few=True)]
    usable = np.flatnonzero(np.fmax.reduce(sample, axis=0) > np.fmin.reduce(sample, axis=0))
    if not len(usable) or len(table) < SETTINGS.min_screened:
        return Suspects.none()
    centre, spread, screened, skewed = _robust_summary(sample[:, usable])
    scorer = _fit_scorer((sample[:, usable] - centre) / spread, screened, skewed, rng, tick)
    found, size = [], scorer.factors.block_rows
    for start in range(0, len(table), size):
        tick()
        scores, expected = scorer.unmask((table[start : start + size, usable] - centre) / spread)
        at = rows, cols = np.nonzero(scores > SETTINGS.suspect_score)
        found.append((rows + start, usable[cols], centre[cols] + spread[cols] * expected[at], scores[at]))
    rows, cols, expected, scores = map(np.concatenate, zip(*found, strict=True))
    suspects = Suspects(rows, cols, table[rows, cols], expected, scores)
    suspects = suspects.take(~_extrapolated(suspects, Scaling.of(table)))
    suspects = suspects.take(~in_rare_groups(suspects, table, codes))
    return suspects.take(np.argsort(-suspects.scores, kind="stable"))


def _extrapolated(suspects: Suspects, scaling: Scaling) -> Array:
    """Those that differ only from a value outside their column's range, where the model is the less sure."""
    distance = np.abs(suspects.values - suspects.expected)
    std = scaling.widened(suspects.cols, suspects.expected, distance / suspects.scores)
    return np.asarray(distance <= SETTINGS.suspect_score * std)


@dataclass(frozen=True)
class _Scorer:
    factors: Factors
    screened: Array
    skewed: Array
    scale: Array | float = 1.0
    """The robust standard deviation of each column's scores."""

    def score(self, table: Array, hidden: Array) -> tuple[Array, Array]:
        """Each cell's score and expected value, when the `hidden` cells inform no other."""
        mean, variance = self.factors.predict(np.where(hidden, np.nan, table))
        # In a skewed column, errors grow with the value, so they are measured on a log-like scale.
        residuals = np.where(self.skewed, np.arcsinh(table) - np.arcsinh(mean), table - mean)
        scores = np.abs(residuals) / (np.sqrt(variance + 1e-8) * self.scale)
        return np.where(self.screened & ~np.isnan(table), scores, 0), mean

    def unmask(self, table: Array) -> tuple[Array, Array]:
        """`score` once each row's hidden cells have settled. The others score zero."""
        hidden = _univariate_outliers(table, self.screened)
        scores, expected, rows = np.zeros(table.shape), np.zeros(table.shape), np.arange(len(table))
        for _ in range(SETTINGS.screening_rounds):
            scores[rows], expected[rows] = self.score(table[rows], hidden[rows])
            now = _next_hidden(scores[rows], hidden[rows])
            changed = (now != hidden[rows]).any(axis=1)
            hidden[rows], rows = now, rows[changed]
            if not len(rows):
                break
        return np.where(hidden, scores, 0), expected


def _fit_scorer(
    table: Array, screened: Array, skewed: Array, rng: np.random.Generator, tick: Tick
) -> _Scorer:
    """Refit the factors without the suspects and the rows of high leverage, until little changes."""
    hidden, noise, left_out = _univariate_outliers(table, screened), np.inf, np.zeros((len(table), 1), bool)
    for _ in range(SETTINGS.screening_rounds):
        trusted = np.where(hidden | left_out | (np.abs(table) > SETTINGS.gross_score), np.nan, table)
        factors = fit_factors(trusted, rng, tick)
        leverage = np.square(factors.scores(*zero_filled(trusted))[0]).sum(axis=1) / len(table)
        influential = leverage > max(SETTINGS.max_leverage, 10 * (factors.rank + 1) / len(table))
        scorer = _Scorer(factors, screened, skewed)
        scores = scorer.score(table, hidden)[0]
        scale = _quantiles(np.where(np.isnan(table), np.nan, scores), 0.8) / (INTERDECILE_RANGE / 2)
        scorer = replace(scorer, scale=np.maximum(scale, 0.5))
        now = _next_hidden(scores / scorer.scale, hidden)
        before, noise = noise, np.log(factors.noise).mean()
        settled = np.mean(now != hidden) <= 0.004 or before - noise < 0.1
        if settled and not (influential.any() and hidden.any()):
            break
        hidden, left_out = now, left_out | influential[:, None]
    return scorer


def _univariate_outliers(table: Array, screened: Array) -> Array:
    """Cells to hide from the start. A row that is large in many columns is more likely just large."""
    far = screened & (np.abs(table) > SETTINGS.suspect_score)
    alone = far.sum(axis=1) <= np.maximum(1, (~np.isnan(table)).sum(axis=1) / 4)
    return np.asarray(far & alone[:, None])


def _next_hidden(scores: Array, hidden: Array) -> Array:
    """The cells that stay suspect while hidden, and the worst new suspect in each row."""
    fresh = np.where(hidden, 0, scores)
    return np.asarray((scores > SETTINGS.suspect_score) & (hidden | (fresh == fresh.max(axis=1)[:, None])))


def _robust_summary(table: Array) -> tuple[Array, Array, Array, Array]:
    """Each column's median and robust deviation, whether it can be screened, and whether it is skewed."""
    low, centre, high = (_quantiles(table, fraction) for fraction in (0.1, 0.5, 0.9))
    counts = (~np.isnan(table)).sum(axis=0)
    # Where most cells hold one value, such as zero, any other value would look wrong.
    screened = (counts >= SETTINGS.min_screened) & ((table == centre).sum(axis=0) < counts / 2) & (high > low)
    span = np.fmax.reduce(table, axis=0) - np.fmin.reduce(table, axis=0)
    skewed = np.abs(high + low - 2 * centre) > (0.25 + 2 / np.sqrt(counts)) * (high - low)
    return centre, np.where(screened, (high - low) / INTERDECILE_RANGE, span / 4), screened, skewed


def _quantiles(table: Array, fraction: float) -> Array:
    """Of each column's given cells. NumPy's own loops over the columns in Python."""
    places = np.rint(fraction * ((~np.isnan(table)).sum(axis=0) - 1)).astype(np.intp)
    return np.asarray(np.sort(table, axis=0)[places, np.arange(table.shape[1])])

"""The models that guess holes from one view of a table, sized to fixed budgets of work.

Budgets count multiply-adds, never seconds, so a result does not depend on the machine's speed.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass

import numpy as np

from solver.tables.factors import Factors, Guess, fit_factors
from solver.tables.mixture import STEPS, Mixture, fit_gaussian, fit_mixture, row_work
from solver.tables.neighbours import Neighbours
from solver.tables.sheet import Sheet
from solver.tables.views import View
from solver.types import Array

COMPONENTS = (12, 4, 28, 7, 18, 2, 40, 5, 10, 24)
"""The sizes of the mixtures that are averaged, in the order in which the budget admits them."""
TRAINING_ROWS = 12_000
TRAINING_CELLS = 4_000_000
MAX_FULL_WIDTH = 600
GAUSSIAN_WORK = 4e10
MIXTURE_WORK = 1.2e10
NEIGHBOUR_PAIRS = 5e8
NUMBERS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Experts:
    view: View
    factors: Factors
    gaussian: Mixture | None = None
    mixtures: tuple[Mixture, ...] = ()
    neighbours: Neighbours | None = None

    def guess(self, sheet: Sheet, rows: Array, cols: Array, tick: Callable[[], None]) -> dict[str, Guess]:
        """Each model's guess of the holes `(rows, cols)`, by name."""
        if not self.view.turned:
            return self._by_rows(sheet, rows, cols, tick)
        guesses, units = self._by_rows(sheet.turned, cols, rows, tick), sheet.units
        return {
            name: units.by_column(guess, rows, cols) if units else guess for name, guess in guesses.items()
        }

    def _by_rows(self, sheet: Sheet, rows: Array, cols: Array, tick: Callable[[], None]) -> dict[str, Guess]:
        order = np.argsort(rows, kind="stable")
        lines, firsts, at = np.unique(rows[order], return_index=True, return_inverse=True)
        firsts = np.r_[firsts, len(rows)]
        size = rows_at_once(self.factors)
        guesses: dict[str, Guess] = {}
        for start in range(0, len(lines), size):
            part = slice(firsts[start], firsts[min(start + size, len(lines))])
            cells = order[part]
            table = self.view.lay_out(sheet, lines[start : start + size])
            for name, guess in self._guess(table, at[part] - start, cols[cells], tick).items():
                whole = guesses.setdefault(name, Guess(np.empty(len(rows)), np.empty(len(rows))))
                restored = self.view.restore(guess, sheet, rows[cells], cols[cells])
                whole.mean[cells], whole.variance[cells] = restored.mean, restored.variance
        if self.view.kind in ("context", "change"):
            guesses["line"] = Guess(sheet.between(self.view.stride)[rows, cols], guesses["linear"].variance)
        return {self.view.prefix + name: guess for name, guess in guesses.items()}

    def _guess(self, table: Array, rows: Array, cols: Array, tick: Callable[[], None]) -> dict[str, Guess]:
        def ask(model: Factors | Mixture) -> Guess:
            tick()
            guess = model.guess(table)
            return Guess(guess.mean[rows, cols], guess.variance[rows, cols])

        guesses = {"linear": ask(self.gaussian or self.factors)}
        if self.mixtures:
            each = [ask(mixture) for mixture in self.mixtures]
            guesses["mixture"] = Guess(
                np.mean([guess.mean for guess in each], axis=0),
                np.mean([guess.variance for guess in each], axis=0),
            )
        if self.neighbours:
            guesses["near"], guesses["far"] = self.neighbours.guess(
                table, rows, cols, guesses["linear"], tick
            )
        return guesses


def fit_experts(
    sheet: Sheet,
    view: View,
    wanted: Container[str] | None,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Experts:
    """Fit the `wanted` models in full, or, for a trial, all of them with fewer mixtures."""

    def wants(*names: str) -> bool:
        return not factors.exact and (wanted is None or any(view.prefix + name in wanted for name in names))

    sheet = sheet.turned if view.turned else sheet
    table = view.lay_out(sheet, training_rows(sheet.values, TRAINING_ROWS, rng))
    (rows, cols), all_rows, work = table.shape, len(sheet.values), row_work(table)
    full = (
        cols <= min(MAX_FULL_WIDTH, max(2 * rows, 40)) and work * (STEPS * rows + all_rows) <= GAUSSIAN_WORK
    )
    full = full or cols <= 100
    # Under a full covariance the factors are only a prior, and fewer rows will do for that.
    factors = fit_factors(table[training_rows(table, 1000 + 5 * cols, rng)] if full else table, rng, tick)
    gaussian = fit_gaussian(table, factors, tick) if full else None

    mixtures: list[Mixture] = []
    affordable = MIXTURE_WORK / (work * (STEPS * rows + all_rows / 4))
    if gaussian and wants("mixture"):
        start, affordable = gaussian.moments(table), affordable / (2 if wanted is None else 1)
        for count in COMPONENTS:
            if count <= min(affordable, rows / 8) and (wanted is not None or len(mixtures) < 3):
                mixtures.append(fit_mixture(table, gaussian, start, count, rng, tick))
                affordable -= count

    neighbours = None
    known = int(min(rows, NEIGHBOUR_PAIRS / all_rows / (1 + cols / 100)))
    if wants("near", "far") and view.kind in ("plain", "context") and known >= max(8, min(rows, 1000)):
        table = table[np.sort(rng.permutation(rows)[:known])]
        neighbours = Neighbours(
            table, np.where(np.isnan(table), (gaussian or factors).guess(table).mean, table)
        )
    return Experts(view, factors, gaussian, tuple(mixtures), neighbours)


def training_rows(table: Array, most: int, rng: np.random.Generator) -> Array:
    """A sample of the rows in which a column with few cells is still well represented."""
    rows, cols = table.shape
    most = min(most, max(500, TRAINING_CELLS // cols))
    chosen = np.zeros(rows, bool)
    chosen[rng.permutation(rows)[:most]] = True
    if most < rows:
        wanted = most // 20
        for j in np.flatnonzero((~np.isnan(table[chosen])).sum(axis=0) < wanted):
            given = ~np.isnan(table[:, j])
            lacking = max(0, wanted - np.count_nonzero(given & chosen))
            chosen[rng.permutation(np.flatnonzero(given & ~chosen))[:lacking]] = True
    return np.flatnonzero(chosen)


def rows_at_once(factors: Factors) -> int:
    return max(64, NUMBERS_AT_ONCE // (4 * len(factors.noise) + (factors.rank + 1) ** 2 + 100))

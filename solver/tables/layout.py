"""Splits a table into the numbers and codes that the models take, and puts their results back together."""

from dataclasses import dataclass, replace

import numpy as np

from solver.tables.categories import Levels, interleave
from solver.tables.model import TableFit
from solver.tables.result import Scores
from solver.tables.rules import Rules
from solver.tables.scaling import Scaling
from solver.tables.suspects import Suspects
from solver.types import Array


@dataclass(frozen=True)
class Layout:
    rules: Rules
    levels: Levels
    numeric: Array

    @classmethod
    def of(cls, table: Array, rules: Rules) -> "Layout":
        levels = Levels.of(table, np.flatnonzero(rules.categorical))
        return cls(rules, levels, np.flatnonzero(~rules.categorical))

    def split(self, table: Array) -> tuple[Array, Array]:
        numbers = table.take(self.numeric, axis=1) if len(self.levels.columns) else table
        return numbers, self.levels.encode(table)

    def split_mask(self, columns: Array) -> tuple[Array, Array]:
        return columns[self.numeric], columns[self.levels.columns]

    def completed(self, table: Array, numbers: Array, codes: Array) -> Array:
        """The table with those of its holes that are to be filled taken from `numbers` and `codes`."""
        fills = self.rules.apply(interleave(self.rules.categorical, numbers, self.levels.decode(codes)))
        return np.where(np.isnan(table) & self.rules.filled, fills, table)

    def std(self, numeric: Array) -> Array:
        return np.where(self.rules.filled, interleave(self.rules.categorical, numeric, np.nan), np.nan)

    def probability(self, categorical: Array) -> Array:
        whole = np.full((len(categorical), len(self.rules.filled)), np.nan)
        whole[:, self.levels.columns] = categorical
        return whole

    def scores(self, fit: TableFit, numbers: Array) -> Scores:
        """Of the fills as the rules leave them."""
        held_out, rules = fit.held_out, self.rules
        if held_out and (rules.whole.any() or np.isfinite([rules.low, rules.high]).any()):
            truth = numbers[held_out.rows, held_out.cols]
            fills = rules.apply(truth + held_out.errors, self.numeric[held_out.cols])
            held_out = replace(held_out, errors=fills - truth)
        scores = Scores.of(held_out, numbers, Scaling.of(fit.trusted))
        return scores.with_categories(fit.held_out_levels, rules.categorical)

    def suspects(self, found: Suspects) -> Suspects:
        cols = self.numeric[found.cols]
        expected = np.clip(found.expected, self.rules.low[cols], self.rules.high[cols])
        return replace(found, cols=cols, expected=expected)

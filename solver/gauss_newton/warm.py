"""A named method's warm-start state.

Two sets of factors are kept. The model's own have seen every entry. Those that selection ended on have
never seen a held-out entry, so only they may start the next selection.
"""

from dataclasses import dataclass

import numpy as np

from solver.gauss_newton.context import Context
from solver.gauss_newton.linearisation import Linearisation
from solver.gauss_newton.sample import Sample
from solver.model import WarmStart
from solver.types import COLS, ROWS, SIDES, Array, Pair

STORED_SETTINGS, STORED_SELECTED = "named_settings", ("row_selected", "col_selected")
ROBUST_SWEEPS = 8
FROZEN = 1e30
"""Damping that holds a side still."""


@dataclass(frozen=True)
class WarmState:
    """An earlier fit, in this sample's indices and units. The factors of new rows and columns are zero."""

    factors: Pair
    selected: Pair | None = None
    selected_ridge: float = 0.0
    final_ridge: float | None = None
    held_fraction: float = 0.0
    """Of the entries that `selected` never saw."""
    centred: bool = False

    @classmethod
    def load(cls, context: Context, warm: WarmStart | None) -> "WarmState | None":
        normalisation, unit = context.normalisation, context.unit
        if warm is None or not (warm.cols[normalisation.kept[COLS]] >= 0).any():
            return None

        def renumbered(factors: Pair) -> Pair:
            u, v = (normalisation.to_sample(side, warm.apply(side, factors[side])) for side in SIDES)
            return u, v

        stored, factors = warm.model.warm, renumbered(warm.model.low_rank())
        if STORED_SETTINGS not in stored:
            return cls(factors)
        selected_ridge, final_ridge, fraction, centred = stored[STORED_SETTINGS].tolist()
        selected = renumbered((stored[STORED_SELECTED[ROWS]], stored[STORED_SELECTED[COLS]]))
        return cls(factors, selected, selected_ridge / unit, final_ridge / unit, fraction, bool(centred))

    def to_arrays(self, context: Context) -> dict[str, Array]:
        unit, factors = context.unit, self.selected or self.factors
        settings = [
            self.selected_ridge * unit,
            (self.final_ridge or 0) * unit,
            self.held_fraction,
            self.centred,
        ]
        return {STORED_SETTINGS: np.array(settings, np.float64)} | {
            name: context.normalisation.scatter(side, factors[side]) * np.sqrt(unit)
            for side, name in enumerate(STORED_SELECTED)
        }


def fold_in_new(context: Context, sample: Sample, factors: Pair, ridge: float = 0.0) -> Pair:
    """Solve for the rows and columns whose factors are zero, with the other side held still."""
    entries, live = sample.entries, factors[COLS].any(axis=0)
    missing = [~factors[side][:, live].any(axis=1) & (entries.degrees[side] > 0) for side in SIDES]
    solved = [sample.project(side, factors[side][:, live]) for side in SIDES]
    sides = [side for side in SIDES if live.any() and entries.across(side, missing[side].sum())]
    for side in sides * (ROBUST_SWEEPS if context.robust else len(sides)):
        current = solved[ROWS], solved[COLS]
        residual = sample.values - sample.predict(current)
        weights = context.robust.cauchy(entries, residual, 1e-3) if context.robust else None
        squares = entries.across(1 - side, np.square(current[1 - side]).sum(axis=0))
        slight, frozen = 1e-10 * sample.density * squares, np.full(len(squares), FROZEN)
        system = Linearisation(sample, current, residual, weights, np.full(len(squares), ridge))
        move = system.solve((slight, frozen) if side == ROWS else (frozen, slight), 50, 1e-8)[side]
        solved[side] = solved[side] + (move if sample.spans[side] else move * missing[side][:, None])
    return solved[ROWS], solved[COLS]

"""What a named method keeps for the next fit, and how the next fit picks it up.

Two states are kept. The model's own factors have seen every entry. Those that selection ended on have
never seen a held-out entry, so only they may start the next selection.
"""

from dataclasses import dataclass

import numpy as np

from solver.gauss_newton.run import Run
from solver.gauss_newton.sample import Sample
from solver.gauss_newton.tangent import Tangent
from solver.model import WarmStart
from solver.types import COLS, ROWS, SIDES, Array, Pair

SETTINGS = "named_settings"
SELECTED = ("row_selected", "col_selected")
ROBUST_SWEEPS = 8
FROZEN = 1e30


@dataclass(frozen=True)
class Earlier:
    """An earlier fit on this sample's lines and in its units. New lines are zero.

    `level` is the ridge that selection chose, `ridge` the one that the model ended on, and `share` that
    of the entries which `selected` never saw.
    """

    factors: Pair
    selected: Pair | None = None
    level: float = 0.0
    ridge: float | None = None
    share: float = 0.0
    centred: bool = False

    @classmethod
    def read(cls, run: Run, warm: WarmStart | None) -> "Earlier | None":
        frame = run.frame
        if warm is None or not (warm.cols[frame.lines[COLS]] >= 0).any():
            return None

        def inward(tables: Pair) -> Pair:
            u, v = (frame.inward(side, warm.lines(side, tables[side])) for side in SIDES)
            return u, v

        kept = warm.model.warm
        if SETTINGS not in kept:
            return cls(inward(warm.model.low_rank()))
        level, ridge, share, centred = kept[SETTINGS].tolist()
        selected = inward((kept[SELECTED[ROWS]], kept[SELECTED[COLS]]))
        return cls(
            inward(warm.model.low_rank()),
            selected,
            level / frame.unit,
            ridge / frame.unit,
            share,
            bool(centred),
        )

    def arrays(self, run: Run) -> dict[str, Array]:
        frame, tables = run.frame, self.selected or self.factors
        settings = [self.level * frame.unit, (self.ridge or 0.0) * frame.unit, self.share, self.centred]
        selected = {SELECTED[side]: frame.spread(side, tables[side]) * np.sqrt(frame.unit) for side in SIDES}
        return {SETTINGS: np.array(settings, np.float64), **selected}


def complete(run: Run, sample: Sample, factors: Pair, level: float = 0.0) -> Pair:
    """Solve for the lines that `factors` lack from their entries, with the other side held still."""
    entries, live = sample.entries, factors[COLS].any(axis=0)
    tables = [factor[:, live] for factor in factors]
    missing = [
        ~table.any(axis=1) & (degrees > 0) for table, degrees in zip(tables, entries.degrees, strict=True)
    ]
    tables = [sample.project(side, tables[side]) for side in SIDES]
    sides = [side for side in SIDES if live.any() and entries.across(side, missing[side].sum())]
    for side in sides * (ROBUST_SWEEPS if run.trimming else len(sides)):
        current = tables[ROWS], tables[COLS]
        residual = sample.values - sample.predict(current)
        weights = run.trimming.soft(entries, residual, 1e-3) if run.trimming else None
        squares = entries.across(1 - side, np.square(current[1 - side]).sum(axis=0))
        slight, frozen = 1e-10 * sample.density * squares, np.full(len(squares), FROZEN)
        tangent = Tangent(sample, current, residual, weights, np.full(len(squares), level))
        move = tangent.solve((slight, frozen) if side == ROWS else (frozen, slight), 50, 1e-8)[side]
        tables[side] = tables[side] + (move if sample.spans[side] else move * missing[side][:, None])
    return tables[ROWS], tables[COLS]

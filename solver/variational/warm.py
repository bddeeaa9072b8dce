"""What one fit leaves for the next, as the model's warm state.

The state kept is the one that never saw the held-out values. They are chosen by a hash of the pair,
so the next fit holds out the same ones and its validation stays honest however many refits follow.
The columns' covariances are the model's own: they are large, and say who rated but not how.
"""

from dataclasses import dataclass, replace

import numpy as np

from solver.kernels import triangles
from solver.linalg.entries import Entries
from solver.model import WarmStart
from solver.model.arrays import flatten, restore
from solver.model.features import FeatureBasis
from solver.types import COLS, ROWS, Array
from solver.variational.features import Given
from solver.variational.posterior import Data, SideState, State
from solver.variational.prior import Prior

MOST_DRIFT = 0.1
"""The share of entries that may come or go before rank, pattern axes and ranking are chosen again."""
SURGE = 10


@dataclass(frozen=True)
class Selected:
    """What selection settled, which a refit of nearly the same data takes over."""

    share: float
    """Entries whose draw is below this were held out."""
    settings: str
    finished: bool
    drift: float
    loss: float | None
    ndcg: float | None
    popularity_ndcg: float | None


@dataclass(frozen=True)
class Memory:
    selected: Selected
    centre: float
    unit: float
    noise: float
    prior_of_rows: Prior
    bases: tuple[FeatureBasis | None, FeatureBasis | None]
    axes: Array
    row_noise: Array
    row_spreads: Array
    cols: SideState
    linked_degrees: Array | None
    """The columns' degrees when their neighbours were found."""

    @classmethod
    def of(
        cls,
        selected: Selected,
        state: State,
        axes: Array,
        given: tuple[Given | None, Given | None],
        centre: float,
        unit: float,
        linked_degrees: Array,
    ) -> "Memory":
        rows, cols = state.sides
        row_basis, col_basis = (side.basis if side else None for side in given)
        return cls(
            selected,
            centre,
            unit,
            state.noise,
            rows.prior,
            (row_basis, col_basis),
            axes,
            rows.noise,
            rows.spreads,
            cols,
            linked_degrees,
        )

    def to_arrays(self) -> dict[str, Array]:
        return flatten(self)

    @classmethod
    def recall(cls, warm: WarmStart | None) -> "Memory | None":
        """None for another method's model, whose factors have seen the held-out entries."""
        if warm is None or warm.model.method != "auto":
            return None
        try:
            return restore(cls, warm.model.warm)
        except KeyError:
            return None

    def drift(self, warm: WarmStart, entries: Entries) -> float:
        """The share of entries that came or went since selection, judged by the columns' degrees."""
        before = warm.model.sides[COLS].degrees
        kept = warm.lines(COLS, before)
        changed = np.abs(entries.degrees[COLS] - kept).sum() + before.sum() - kept.sum()
        return float(self.selected.drift + changed / entries.count)

    def linked(self, warm: WarmStart, entries: Entries) -> Array | None:
        """`linked_degrees` for the new columns, or None if one has outgrown its neighbours, as a hit does."""
        if self.linked_degrees is None:
            return None
        degrees = warm.lines(COLS, self.linked_degrees)
        return None if (entries.degrees[COLS] > 1.5 * degrees + SURGE).any() else degrees

    def knows(self, given: tuple[Given | None, Given | None]) -> bool:
        """Whether the priors' weights still apply to these features."""
        return all(
            new.basis.resembles(old) if new and old else new is None and old is None
            for new, old in zip(given, self.bases, strict=True)
        )

    def state(self, warm: WarmStart, data: Data) -> State:
        """Map the columns by id. The rows need no start, because they are solved for first."""
        width, priors = self.cols.lines.shape[1], (self.prior_of_rows, self.cols.prior)
        new_cols = warm.cols < 0
        lines = warm.lines(COLS, self.cols.lines)
        lines[new_cols] = data.features[COLS].table[new_cols] @ priors[COLS].weights
        covariances = triangles.blank(len(lines), width)
        triangle = covariances[:, : triangles.length(width)]
        if (known := warm.model.row_prior.col_covariances) is not None:
            triangle[:] = warm.lines(COLS, known)
        triangle[new_cols] = triangles.pack(priors[COLS].covariance)
        spreads, noise = warm.lines(ROWS, self.row_spreads, 1), warm.lines(ROWS, self.row_noise, 1)
        rows = SideState(np.zeros((len(noise), width), np.float32), priors[ROWS], spreads, noise, 0 * noise)
        spreads, noise = warm.lines(COLS, self.cols.spreads, 1), warm.lines(COLS, self.cols.noise, 1)
        cols = SideState(lines, priors[COLS], spreads, noise, 0 * noise)
        return State(
            (rows, cols), covariances, self.noise, kept=None if data.screen is None else data.on_scale
        )


def as_published(state: State, warm: WarmStart) -> State:
    """Take the columns and the noise from the last model, which has seen the held-out entries too."""
    rows, cols = (
        replace(own, noise=warm.lines(side, warm.model.sides[side].noise, 1))
        for side, own in enumerate(state.sides)
    )
    published = warm.model.sides[COLS]
    rated = warm.lines(COLS, published.degrees) > 0
    lines = np.where(rated[:, None], warm.lines(COLS, published.lines), cols.lines)
    return replace(state, sides=(rows, replace(cols, lines=lines)))

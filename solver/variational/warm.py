"""The default estimator's warm-start state.

The state kept is the one that never saw the held-out values. They are chosen by a hash of the pair,
so the next fit holds out the same ones and its validation stays honest however many refits follow.
The columns' covariances are taken from the served model: they are large, and say who rated but not how.
"""

from dataclasses import dataclass, replace

import numpy as np

from solver.kernels import triangles
from solver.linalg.entries import Entries
from solver.model import WarmStart
from solver.model.arrays import flatten, restore
from solver.model.features import FeatureBasis
from solver.types import COLS, ROWS, Array
from solver.variational.features import GivenFeatures
from solver.variational.posterior import Data, SideState, State
from solver.variational.prior import Prior


@dataclass(frozen=True)
class Selection:
    """What a full fit chose and measured, which a quick refit takes over."""

    held_fraction: float
    options: str
    finished: bool
    """False if `max_iterations` cut it short."""
    drift: float
    """The fraction of entries that came or went since."""
    loss: float | None


@dataclass(frozen=True)
class WarmState:
    selection: Selection
    centre: float
    unit: float
    noise: float
    row_prior: Prior
    bases: tuple[FeatureBasis | None, FeatureBasis | None]
    pattern_axes: Array | None
    """None in a model of release 0.1.0, whose priors use other features. Its first refit selects again."""
    row_noise: Array
    row_scales: Array
    cols: SideState

    @classmethod
    def of(
        cls,
        selection: Selection,
        state: State,
        axes: Array,
        given: tuple[GivenFeatures | None, GivenFeatures | None],
        centre: float,
        unit: float,
    ) -> "WarmState":
        (rows, cols), (row_basis, col_basis) = state.sides, (side.basis if side else None for side in given)
        prior, bases = rows.prior, (row_basis, col_basis)
        return cls(
            selection,
            centre,
            unit,
            state.noise,
            prior,
            bases,
            axes,
            rows.noise,
            rows.scales,
            cols,
        )

    def to_arrays(self) -> dict[str, Array]:
        return flatten(self)

    @classmethod
    def load(cls, warm: WarmStart) -> "WarmState | None":
        """None for another method's model, whose factors have seen the held-out entries."""
        if warm.model.method != "auto":
            return None
        try:
            return restore(cls, warm.model.warm)
        except KeyError:
            return None

    def drift(self, warm: WarmStart, entries: Entries) -> float:
        """The fraction of entries that came or went since selection, judged by the columns' degrees."""
        before = warm.model.sides[COLS].degrees
        kept = warm.apply(COLS, before)
        changed = np.abs(entries.degrees[COLS] - kept).sum() + before.sum() - kept.sum()
        return float(self.selection.drift + changed / entries.count)

    def suits(self, given: tuple[GivenFeatures | None, GivenFeatures | None]) -> bool:
        """Whether the priors' weights still apply to these features."""
        return all(
            new.basis.resembles(old) if new and old else new is None and old is None
            for new, old in zip(given, self.bases, strict=True)
        )

    def state(self, warm: WarmStart, data: Data) -> State:
        """Map the columns by id. The rows need no start, because they are solved for first."""
        width, priors = self.cols.embeddings.shape[1], (self.row_prior, self.cols.prior)
        new_cols = warm.cols < 0
        embeddings = warm.apply(COLS, self.cols.embeddings)
        embeddings[new_cols] = data.features[COLS].matrix[new_cols] @ priors[COLS].weights
        covariances = triangles.blank(len(embeddings), width)
        triangle = covariances[:, : triangles.length(width)]
        if (known := warm.model.row_prior.col_covariances) is not None:
            triangle[:] = warm.apply(COLS, known)
        triangle[new_cols] = triangles.pack(priors[COLS].covariance)
        scales, noise = warm.apply(ROWS, self.row_scales, 1), warm.apply(ROWS, self.row_noise, 1)
        rows = SideState(np.zeros((len(noise), width), np.float32), priors[ROWS], scales, noise, 0 * noise)
        scales, noise = warm.apply(COLS, self.cols.scales, 1), warm.apply(COLS, self.cols.noise, 1)
        cols = SideState(embeddings, priors[COLS], scales, noise, 0 * noise)
        return State(
            (rows, cols), covariances, self.noise, kept=None if data.screen is None else data.on_scale
        )


def with_served_columns(state: State, warm: WarmStart) -> State:
    """Take the columns and the noise from the served model, which has seen the held-out entries too."""
    rows, cols = (
        replace(own, noise=warm.apply(side, warm.model.sides[side].noise, 1))
        for side, own in enumerate(state.sides)
    )
    served = warm.model.sides[COLS]
    rated = warm.apply(COLS, served.degrees) > 0
    embeddings = np.where(rated[:, None], warm.apply(COLS, served.embeddings), cols.embeddings)
    return replace(state, sides=(rows, replace(cols, embeddings=embeddings)))

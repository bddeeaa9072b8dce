"""A fitted model, the same for every method.

    value[i, j] = centre + unit * (u_i . v_j + b_i + c_j)

An *embedding* is what the model holds for one row or one column: its factors, then its bias.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from solver.evaluation.calibration import Tilt
from solver.evaluation.outliers import Outliers
from solver.kernels.signals import FACTORS
from solver.linalg.communicator import Communicator
from solver.linalg.index_map import IndexMap
from solver.linalg.transform import LogTransform
from solver.model.arrays import flatten, restore
from solver.model.features import FeatureMap
from solver.ranking.format1 import Relevance
from solver.ranking.model import RankingModel
from solver.report import Report
from solver.types import COLS, ROWS, Array, InvalidProblem, Pair

NO_LIMIT = 1e200


@dataclass(frozen=True)
class Side:
    """The rows, or the columns."""

    embeddings: Array
    degrees: Array
    noise: Array
    """Each one's noise factor: its noise variance, relative to the model's."""
    variance: Array
    """What each one's posterior covariance adds to the variance of a typical prediction."""
    fallback: Array
    """The embedding for an index that nothing is known about."""
    fallback_variance: float = 0.0
    from_features: FeatureMap | None = None
    """The embedding for an index with features and no entries."""
    features_variance: float = 0.0


@dataclass(frozen=True)
class RowScreen:
    """How a row that is solved later sets entries aside, in the units of its embedding's product.

    An entry goes if its residual passes `limit`, or passes three deviations while its value is outside
    `low` to `high`. If `adaptive`, the limit grows for a row whose other residuals are large too.
    """

    low: float
    high: float
    deviation: float
    limit: float
    adaptive: bool

    @classmethod
    def of(
        cls, comm: Communicator, kept: Array, bounded: bool, deviation: float, limit: float, adaptive: bool
    ) -> "RowScreen":
        """From the values that the fit `kept`. Unless they are `bounded`, later ones may go further."""
        ends = np.array(comm.all_gather((kept.min(initial=np.inf), kept.max(initial=-np.inf))), float)
        low, high = float(ends[:, 0].min()), float(ends[:, 1].max())
        room = (high - low) * (1e-4 if bounded else 0.5)
        return cls(low - room, high + room, max(deviation, 1e-7 * (high - low), 1e-150), limit, adaptive)


@dataclass(frozen=True)
class RowPrior:
    """What it takes to solve for one row later, from its entries, with the columns held fixed.

    The row's prior mean is `base + log(n) * per_degree + sum(pattern[cols]) / sqrt(n) + given(features)`
    for n entries. `col_covariances` are packed lower triangles; without them the columns count as exact.
    """

    precision: Array
    base: Array
    per_degree: Array
    pattern: Array | None = None
    given: FeatureMap | None = None
    col_covariances: Array | None = None
    screen: RowScreen | None = None
    span: Array | None = None
    """If the fit confined the rows to their features, a row's factors are its features times this."""


@dataclass(frozen=True)
class ErrorBars:
    """`noise` is the typical noise variance. An interval that covers `levels[k]` is `stretches[k]` times
    as wide as normal errors would need."""

    noise: float
    inflation: float
    levels: Array
    stretches: Array
    col_moments: Array
    """The mean over the entries of the columns' outer products. Its inner product with a row's
    covariance is that row's `variance`."""
    tilt: Tilt | None = None

    def width(self, level: float) -> float:
        """How many standard deviations to each side cover `level`."""
        return float(np.interp(level, self.levels, self.stretches) * -ndtri((1 - level) / 2))


@dataclass(frozen=True)
class ColdStartCorrection:
    """A correction for columns that are known by their features alone.

    People pick items that are better, or more obscure, than the features tell. A row's shift is the
    weighted mean, shrunk towards zero, of what the features would have missed on its own columns.
    """

    is_cold: Array
    row_shifts: Array
    weights: Array
    residuals: Array
    """Each column's embedding less the one that its features predict, times its weight."""

    @staticmethod
    def shift(designs: Array, summed_residuals: Array, summed_weights: Array | float) -> Array:
        return np.asarray((designs * summed_residuals).sum(axis=-1) / (summed_weights + 2))


@dataclass(frozen=True)
class Model:
    """What `fit` learned. Use `predict`, `factors`, `to_arrays`, `from_arrays` and these attributes.

    Attributes
    ----------
    shape, rank : Of the completed matrix.
    outliers : The `rows`, `cols`, `values` and `expected` values of the entries set aside, worst first.

    Examples
    --------
    >>> import solver
    >>> model = solver.fit(solver.Problem([0, 0, 1], [0, 1, 0], [4, 2, 5])).model
    >>> Model.from_arrays(model.to_arrays()).predict(rows=1, cols=[0, 1]).shape
    (2,)
    """

    method: str
    centre: float
    unit: float
    sides: tuple[Side, Side]
    row_prior: RowPrior
    outliers: Outliers
    error_bars: ErrorBars | None = None
    ranking: RankingModel | None = None
    relevance: Relevance | None = None
    """In place of `ranking`, in a model of release 0.1.0."""
    cold_start: ColdStartCorrection | None = None
    value_range: tuple[float, float] | None = None
    transform: LogTransform | None = None
    """If there is one, the formula above gives the transformed value."""
    implicit: bool = False
    """Whether the values are all alike, as for clicks, or absent."""
    warm: dict[str, Array] = field(default_factory=dict)
    """The method's own state for a warm start. Arrays whose name starts with "row" are split by row."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides[ROWS].embeddings), len(self.sides[COLS].embeddings)

    @property
    def rank(self) -> int:
        return int(self.sides[ROWS].embeddings.shape[1]) - 1

    def predict(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """The values at `(rows[k], cols[k])`, unclipped. The two broadcast against each other."""
        indices = np.asarray(rows), np.asarray(cols)
        for name, index, count in zip(("rows", "cols"), indices, self.shape, strict=True):
            if index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count):
                raise InvalidProblem(f"{name} must hold integers from 0 to {count - 1}")
        i, j = (index.astype(np.intp) for index in indices)
        shifts = self.cold_start.row_shifts[i] * self.cold_start.is_cold[j] if self.cold_start else 0.0
        embeddings = self.sides[ROWS].embeddings[i], self.sides[COLS].embeddings[j]
        return self.in_given_units(self.values_of(*embeddings, shifts))

    def in_given_units(self, fitted: Array) -> Array:
        return self.transform.inverse(fitted) if self.transform else fitted

    def standardise(self, values: Array | float) -> Array:
        """From given values to the units of the embeddings' product."""
        fitted = self.transform.forward(values) if self.transform else np.asarray(values)
        return np.asarray((fitted - self.centre) / self.unit)

    def values_of(self, row_embeddings: Array, col_embeddings: Array, shifts: Array | float = 0.0) -> Array:
        if row_embeddings.ndim == 1:  # One row, as in a list, is quicker without einsum.
            row = row_embeddings.astype(np.float64)
            bias, row[-1] = row[-1], 1
            return np.asarray(self.unit * (col_embeddings @ row + shifts) + (self.centre + self.unit * bias))
        product = np.einsum(
            "...a,...a->...", row_embeddings[..., :-1], col_embeddings[..., :-1], dtype=np.float64
        )
        return np.asarray(
            self.centre + self.unit * (product + row_embeddings[..., -1] + col_embeddings[..., -1] + shifts)
        )

    def low_rank(self) -> Pair:
        """The factors (U, V) in the data's units, without the mean and biases."""
        u, v = (np.sqrt(self.unit) * side.embeddings[:, :-1].astype(np.float64) for side in self.sides)
        return u, v

    def implicit_factors(self, side: int) -> Array | None:
        """Those of the ranking, which describe who took what."""
        if self.ranking:
            tables = self.ranking.tables
            return tables.row_factors.vectors() if side == ROWS else tables.embeddings.vectors(FACTORS)
        if self.relevance:
            return self.relevance.row_factors if side == ROWS else self.relevance.col_factors
        return None

    def factors(self) -> dict[str, Array]:
        """A value is `mean + user_bias[i] + item_bias[j] + user_factors[i] @ item_factors[j]`.

        Where `item_is_new[j]` is present and true, add `user_shift[i]`. Where `log_offset` is present,
        that sum is log(1 + value / `log_offset`).
        """
        arrays = {"mean": np.asarray(self.centre)}
        for name, side, factors in zip(("user", "item"), self.sides, self.low_rank(), strict=True):
            arrays |= {
                f"{name}_factors": factors,
                f"{name}_bias": self.unit * side.embeddings[:, -1].astype(float),
            }
        if self.transform:
            arrays["log_offset"] = np.asarray(self.transform.offset)
        if self.cold_start:
            shifts = self.unit * self.cold_start.row_shifts.astype(float)
            arrays |= {"item_is_new": self.cold_start.is_cold, "user_shift": shifts}
        return arrays

    def to_arrays(self) -> dict[str, Array]:
        """Plain named arrays, such as `numpy.savez` takes. Every later release reads them."""
        return flatten(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Model":
        """The model whose `to_arrays` gave `arrays`."""
        return restore(cls, arrays)


@dataclass(frozen=True)
class WarmStart(IndexMap):
    """An earlier model and, for each row and column of the new problem, its index there or -1."""

    model: Model
    rows: Array
    cols: Array

    @classmethod
    def of(cls, given: "WarmStart | Model | None", shape: tuple[int, int]) -> "WarmStart | None":
        """A plain model's indices keep their meaning. The matrix may have grown or shrunk at the end."""
        if not isinstance(given, Model):
            return given
        rows, cols = (
            np.where(np.arange(n) < old, np.arange(n), -1) for n, old in zip(shape, given.shape, strict=True)
        )
        return cls(given, rows, cols)


@dataclass(frozen=True)
class Fit:
    """The result of `fit`.

    Attributes
    ----------
    model : Predicts entries.
    report : The `rank`, the `validation` scores, any `warnings`, and the other fields of a job's result.

    Examples
    --------
    >>> import solver
    >>> solver.fit(solver.Problem([0, 0, 1], [0, 1, 0], [4, 2, 5])).report.method
    'auto'
    """

    model: Model
    report: Report

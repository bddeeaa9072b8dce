"""A fitted model, the same for every method.

    value[i, j] = centre + unit * (u_i . v_j + b_i + c_j)

A *line* is what the model holds for one row or one column: its factors, then its bias.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from solver.evaluation.holdout import BIAS_RIDGE
from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.model.arrays import flatten, restore
from solver.model.features import FeatureMap, fit_basis, regress
from solver.problem import Problem
from solver.ranking.relevance import Relevance
from solver.report import Report
from solver.types import COLS, ROWS, SIDES, Array, InvalidProblem, Pair


@dataclass(frozen=True)
class Side:
    lines: Array
    degrees: Array
    noise: Array
    """Each line's noise variance, relative to the model's."""
    doubt: Array
    """The variance that each line's own uncertainty adds to a prediction."""
    fallback: Array
    """The line for an index that nothing is known about."""
    fallback_doubt: float = 0.0
    from_features: FeatureMap | None = None
    """The line for an index with features and no entries."""
    features_doubt: float = 0.0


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


@dataclass(frozen=True)
class ErrorBars:
    """`noise` is the typical noise variance. An interval that covers `levels[k]` is `stretches[k]` times
    as wide as normal errors would need."""

    noise: float
    inflation: float
    levels: Array
    stretches: Array
    col_moments: Array
    """The mean over the entries of the columns' outer products. It turns a covariance into a doubt."""

    def width(self, level: float) -> float:
        """How many standard deviations to each side cover `level`."""
        return float(np.interp(level, self.levels, self.stretches) * -ndtri((1 - level) / 2))


@dataclass(frozen=True)
class Newcomers:
    """A correction for columns that are known by their features alone.

    People pick items that are better, or more obscure, than the features tell. A row's shift is the
    weighted mean, shrunk towards zero, of what the features would have missed on its own columns.
    """

    described: Array
    row_shifts: Array
    weights: Array
    gaps: Array
    """Each column's line less the line that its features predict, times its weight."""

    @staticmethod
    def shift(designs: Array, summed_gaps: Array, summed_weights: Array | float) -> Array:
        return np.asarray((designs * summed_gaps).sum(axis=-1) / (summed_weights + 2))


@dataclass(frozen=True)
class Outliers:
    """The entries set aside, worst first."""

    rows: Array
    cols: Array
    values: Array
    expected: Array

    @classmethod
    def of(cls, rows: Array, cols: Array, values: Array, expected: Array) -> "Outliers":
        order = np.argsort(-np.abs(values - expected), kind="stable")
        return cls(rows[order], cols[order], values[order], expected[order])

    @classmethod
    def none(cls) -> "Outliers":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Model:
    method: str
    centre: float
    unit: float
    sides: tuple[Side, Side]
    row_prior: RowPrior
    outliers: Outliers
    error_bars: ErrorBars | None = None
    relevance: Relevance | None = None
    newcomers: Newcomers | None = None
    value_range: tuple[float, float] | None = None
    implicit: bool = False
    warm: dict[str, Array] = field(default_factory=dict)
    """The method's own state for a warm start. Arrays whose name starts with "row" have a line per row."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides[ROWS].lines), len(self.sides[COLS].lines)

    @property
    def rank(self) -> int:
        return int(self.sides[ROWS].lines.shape[1]) - 1

    def predict(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """The values at `(rows[k], cols[k])`, unclipped. The two broadcast against each other."""
        indices = np.asarray(rows), np.asarray(cols)
        for name, index, count in zip(("rows", "cols"), indices, self.shape, strict=True):
            if index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count):
                raise InvalidProblem(f"{name} must hold integers from 0 to {count - 1}")
        i, j = (index.astype(np.intp) for index in indices)
        shifts = self.newcomers.row_shifts[i] * self.newcomers.described[j] if self.newcomers else 0.0
        return self.values_of(self.sides[ROWS].lines[i], self.sides[COLS].lines[j], shifts)

    def values_of(self, row_lines: Array, col_lines: Array, shifts: Array | float = 0.0) -> Array:
        product = np.einsum("...a,...a->...", row_lines[..., :-1], col_lines[..., :-1], dtype=np.float64)
        return np.asarray(
            self.centre + self.unit * (product + row_lines[..., -1] + col_lines[..., -1] + shifts)
        )

    def low_rank(self) -> Pair:
        """The factors (U, V) in the data's units, without the mean and biases."""
        u, v = (np.sqrt(self.unit) * side.lines[:, :-1].astype(np.float64) for side in self.sides)
        return u, v

    def factors(self) -> dict[str, Array]:
        """A value is `mean + user_bias[i] + item_bias[j] + user_factors[i] @ item_factors[j]`.

        Where `item_is_new[j]` is present and true, add `user_shift[i]`.
        """
        arrays = {"mean": np.asarray(self.centre)}
        for name, side, factors in zip(("user", "item"), self.sides, self.low_rank(), strict=True):
            arrays |= {
                f"{name}_factors": factors,
                f"{name}_bias": self.unit * side.lines[:, -1].astype(float),
            }
        if self.newcomers:
            shifts = self.unit * self.newcomers.row_shifts.astype(float)
            arrays |= {"item_is_new": self.newcomers.described, "user_shift": shifts}
        return arrays

    def to_arrays(self) -> dict[str, Array]:
        return flatten(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Model":
        return restore(cls, arrays)

    @classmethod
    def from_factors(
        cls,
        problem: Problem,
        method: str,
        factors: Pair,
        *,
        mean: float = 0.0,
        biases: Pair | None = None,
        ridge: float = 0.0,
        outliers: Outliers | None = None,
        warm: dict[str, Array] | None = None,
    ) -> "Model":
        """Wrap plain factors. Rows folded in later are solved under `ridge`."""
        entries, sides = Entries.of(problem), []
        for side in SIDES:
            lines = np.c_[factors[side], np.zeros(problem.shape[side]) if biases is None else biases[side]]
            sides.append(_plain_side(problem, entries, side, lines))
        rank = factors[COLS].shape[1]
        least = 1e-10 * (float(np.square(factors[COLS]).mean()) or 1.0)
        precision = np.diag([max(ridge, least)] * rank + [1e30 if biases is None else BIAS_RIDGE])
        prior = RowPrior(precision, np.zeros(rank + 1), np.zeros(rank + 1), given=sides[ROWS].from_features)
        return cls(
            method, mean, 1.0, (sides[0], sides[1]), prior, outliers or Outliers.none(), warm=warm or {}
        )


def _plain_side(problem: Problem, entries: Entries, side: int, lines: Array) -> Side:
    comm, degrees, features = entries.sharing(side), entries.degrees[side], problem.features[side]
    rated = degrees > 0
    fallback = comm.all_reduce(lines[rated].sum(axis=0)) / max(total(comm, rated.sum()), 1)
    plain = Side(lines, degrees, np.ones(len(lines), np.float32), np.zeros(len(lines), np.float32), fallback)
    unfitted = ~rated & ~lines.any(axis=1)
    lines[unfitted] = fallback
    if features is None:
        return plain
    fitted, new = features.take(rated), unfitted & features.known()
    if (basis := fit_basis(fitted, comm, linear=True)) is None:
        return plain
    mapping = regress(
        basis, basis.expand(fitted), lines[rated], np.sqrt(degrees[rated]) * fitted.known(), comm
    )
    lines[new] = mapping(features.take(new))
    return replace(plain, from_features=mapping)


@dataclass(frozen=True)
class WarmStart:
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

    def lines(self, side: int, table: Array, fill: float = 0.0) -> Array:
        """Move a table with a line per old index to the new indices. New lines hold `fill`."""
        index = self.rows if side == ROWS else self.cols
        moved = np.full((len(index), *table.shape[1:]), fill, table.dtype)
        moved[index >= 0] = table[index[index >= 0]]
        return moved


@dataclass(frozen=True)
class Fit:
    model: Model
    report: Report

"""Turns the rest of a row into complete inputs for the regression of one column.

An input's holes get their Gaussian mean given the other inputs, and never given the column to be predicted.
In chained equations, such as missForest's, they do see it, so a model learns from echoes of its own target.
"""

from dataclasses import dataclass

import numpy as np

from solver.tables.categories import HOLE, Indicators
from solver.tables.logarithms import Logarithms
from solver.tables.mixture import Mixture
from solver.tables.scaled_table import ScaledTable
from solver.tables.settings import SETTINGS
from solver.tables.types import Prediction
from solver.types import Array


@dataclass(frozen=True)
class Rows:
    """Some rows of a `Design`, whose first columns are `numeric`, and the same rows' codes."""

    design: Array
    codes: Array
    numeric: int

    @property
    def width(self) -> int:
        """Of the table."""
        return int(self.numeric + self.codes.shape[1])

    def cells(self) -> Array:
        """The numbers beside the codes, which are spread so that two levels are never close."""
        return np.hstack(
            [self.design[:, : self.numeric], np.where(self.codes == HOLE, np.nan, 10 * self.codes)]
        )


@dataclass(frozen=True)
class Design:
    """A table's numbers, with logarithms of the skewed ones, beside indicators of its common levels."""

    logarithms: Logarithms
    indicators: Indicators

    @classmethod
    def of(cls, table: ScaledTable) -> "Design":
        return cls(Logarithms.of(table.values), Indicators.of(table.codes, SETTINGS.max_indicators))

    @property
    def sources(self) -> Array:
        """Each column's source in the table, where the categorical columns follow the numeric ones."""
        numeric = len(self.logarithms.chosen)
        return np.concatenate([np.arange(numeric), numeric + self.indicators.sources])

    def apply(self, table: ScaledTable, rows: Array) -> Rows:
        numbers, codes = self.logarithms.apply(table.values[rows]), table.codes[rows]
        return Rows(np.hstack([numbers, self.indicators.apply(codes)]), codes, numbers.shape[1])


@dataclass(frozen=True)
class Inputs:
    """The `columns` of the design that one regression uses, and the Gaussian that fills their holes."""

    columns: Array
    gaussian: Mixture | None

    @classmethod
    def choose(cls, design: Array, allowed: Array, targets: Array, moments: "Moments | None") -> "Inputs":
        """Of the `allowed` columns, those most correlated with the `targets`, if there are too many."""
        columns = np.flatnonzero(allowed)
        if len(columns) > SETTINGS.max_inputs:
            relevance = np.square(targets.T @ np.nan_to_num(design)).sum(axis=0)[columns]
            columns = np.sort(columns[np.argsort(-relevance, kind="stable")[: SETTINGS.max_inputs]])
        if not len(columns):
            return cls(columns, None)
        own = moments.take(columns) if moments else Moments.of(design[:, columns], steps=0)
        return cls(columns, own.gaussian())

    def apply(self, design: Array) -> Prediction:
        """The completed inputs, and the variance of each. With none to use, a column of zeros."""
        if self.gaussian is None:
            return Prediction(*np.zeros((2, len(design), 1)))
        return self.gaussian.predict(design[:, self.columns])


@dataclass(frozen=True)
class Moments:
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, design: Array, steps: int) -> "Moments":
        """By `steps` of EM from the moments with zeros in the holes, shrunk a little towards independence."""
        (rows, cols), zeroed = design.shape, np.nan_to_num(design)
        strength = SETTINGS.input_prior * cols
        prior = strength * np.eye(cols)
        moments = cls(np.zeros(cols), (zeroed.T @ zeroed + prior) / (rows + strength))
        for _ in range(steps):
            _, means, scatter = moments.gaussian().e_step(design).statistics()
            moments = cls(means[0], (scatter[0] + prior) / (rows + strength))
        return moments

    def take(self, columns: Array) -> "Moments":
        return Moments(self.mean[columns], self.covariance[np.ix_(columns, columns)])

    def gaussian(self) -> Mixture:
        return Mixture(np.ones(1), self.mean[None], self.covariance[None])


def with_rare_levels(codes: Array, indicators: Indicators) -> Array:
    """The categorical columns that their indicators do not describe: they have more levels that recur."""
    recurring = [np.count_nonzero(np.bincount(column[column != HOLE]) > 1) for column in codes.T]
    described = 1 + np.bincount(indicators.sources, minlength=codes.shape[1])
    return np.flatnonzero(np.array(recurring) > described)

"""Splits a model by rows for the shards of a fit, and joins their models into one.

Shards end with equal copies of everything but the outliers, and the arrays that have a part for each row.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solver.evaluation.outliers import Outliers
from solver.model.model import Model
from solver.types import ROWS, Array

_PER_ROW = (
    *(f"sides.{ROWS}.{name}" for name in ("lines", "degrees", "noise", "doubt")),
    *(f"ranking.tables.row_factors.{name}" for name in ("codes", "scales")),
    "relevance.row_factors",
    "newcomers.row_shifts",
)
"""By their stored names."""


def take_rows(model: Model, rows: Array) -> Model:
    """The model of these rows alone, to start a fit from. It lists no outliers."""
    arrays = replace(model, outliers=Outliers.none()).to_arrays()
    return Model.from_arrays({name: a[rows] if _is_per_row(name) else a for name, a in arrays.items()})


def join_rows(models: Sequence[Model], places: Sequence[Array]) -> Model:
    """One model, in which row `i` of `models[m]` is row `places[m][i]`."""
    parts, order = [model.to_arrays() for model in models], np.argsort(np.concatenate(places))
    arrays = {
        name: np.concatenate([part[name] for part in parts])[order] if _is_per_row(name) else shared
        for name, shared in parts[0].items()
    }
    each = [model.outliers for model in models]
    outliers = Outliers.of(
        np.concatenate([place[own.rows] for place, own in zip(places, each, strict=True)]).astype(np.int32),
        np.concatenate([own.cols for own in each]),
        np.concatenate([own.values for own in each]),
        np.concatenate([own.expected for own in each]),
    )
    return replace(Model.from_arrays(arrays), outliers=outliers)


def _is_per_row(name: str) -> bool:
    return name in _PER_ROW or name.startswith("warm.row")

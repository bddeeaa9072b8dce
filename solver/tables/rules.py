"""What the caller says about the columns: which are categories, which to fill, and what a fill may be."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

import numpy as np

from solver.types import Array, InvalidProblem

Column: TypeAlias = str | int
"""A name, or an index from 0."""
Fill: TypeAlias = str | Iterable[Column]
Types: TypeAlias = str | Mapping[Column, str] | None
Bounds: TypeAlias = str | Mapping[Column, Sequence[float | None]] | None


@dataclass(frozen=True)
class Rules:
    """An entry for each column. `low` and `high` are infinite where there is no bound."""

    categorical: Array
    filled: Array
    whole: Array
    low: Array
    high: Array

    @classmethod
    def of(
        cls,
        table: Array,
        names: Sequence[str] | None = None,
        *,
        fill: Fill = "numeric",
        types: Types = None,
        round: bool = False,
        bounds: Bounds = None,
    ) -> "Rules":
        """Raise `InvalidProblem` for an option that does not suit the table."""
        columns = Columns(table.shape[1], names)
        categorical, filled = np.zeros((2, columns.count), bool)
        for j, kind in columns.types(types).items():
            categorical[j] = kind == "category"
        if isinstance(fill, str) and fill in ("numeric", "all"):
            filled[:] = ~categorical | (fill == "all")
        else:
            filled[[columns.find(column, "fill") for column in listed_columns(fill)]] = True
        whole = np.zeros(columns.count, bool)
        if round:
            whole = ~categorical & ~(np.abs(table - np.rint(table)) > 0).any(axis=0)
        low, high = np.full((2, columns.count), [[-np.inf], [np.inf]])
        flags = whole & (np.fmin.reduce(table, axis=0) == 0) & (np.fmax.reduce(table, axis=0) == 1)
        low[flags], high[flags] = 0, 1
        for column, limits in parse_bounds(bounds).items():
            j = columns.find(column, "bounds")
            if categorical[j]:
                raise InvalidProblem(f"bounds names {column!r}, which is a category and has no order")
            low[j], high[j] = (np.ceil(limits[0]), np.floor(limits[1])) if whole[j] else limits
            if low[j] > high[j]:
                raise InvalidProblem(f"the bounds of {column!r} hold no whole number, which round asks for")
        return cls(categorical, filled, whole, low, high)

    def apply(self, values: Array, cols: Array | slice = slice(None)) -> Array:
        """Round and bound a whole table, or some cells of the columns `cols`."""
        rounded = np.where(self.whole[cols], np.rint(values) + 0.0, values)  # Adding zero turns -0 into 0.
        return np.asarray(np.clip(rounded, self.low[cols], self.high[cols]))


@dataclass(frozen=True)
class Columns:
    count: int
    names: Sequence[str] | None

    def find(self, column: object, option: str) -> int:
        if isinstance(column, str) and self.names is not None and column in self.names:
            return list(self.names).index(column)
        if isinstance(column, Integral) and 0 <= int(column) < self.count:
            return int(column)
        known = "" if self.names is None else f", or one of {', '.join(map(repr, self.names[:12]))}"
        raise InvalidProblem(f"{option} names {column!r}; give an index from 0 to {self.count - 1}{known}")

    def types(self, types: Types) -> dict[int, str]:
        """By index, from a mapping or from text such as `region:category,size:number`."""
        if isinstance(types, str):
            types = {name: kind for name, _, kind in (each.rpartition(":") for each in types.split(","))}
        if not isinstance(types, Mapping | None):
            raise InvalidProblem(f"types must map columns to 'category' or 'number', not {types!r}")
        for column, kind in (types or {}).items():
            if kind not in ("category", "number"):
                raise InvalidProblem(f"types gives {column!r} the type {kind!r}; use 'category' or 'number'")
        return {self.find(column, "types"): kind for column, kind in (types or {}).items()}


def listed_columns(fill: Fill) -> list[Column]:
    """The columns that `fill` names, in a list or joined by commas."""
    if not isinstance(fill, Iterable):
        raise InvalidProblem(f"fill must be 'numeric', 'all' or a list of columns, not {fill!r}")
    return [name.strip() for name in fill.split(",")] if isinstance(fill, str) else list(fill)


def parse_bounds(bounds: Bounds) -> dict[Column, tuple[float, float]]:
    """From a mapping to pairs, or from text such as `percent:0:100,age:0:`. An absent limit is infinite."""
    if not isinstance(bounds, str | Mapping | None):
        raise InvalidProblem(f"bounds must map columns to pairs (low, high), not {bounds!r}")
    entries: Iterable[tuple[Column, Sequence[float | str | None]]]
    if isinstance(bounds, str):
        entries = [
            (name.strip(), pair) for name, *pair in (each.rsplit(":", 2) for each in bounds.split(","))
        ]
    else:
        entries = (bounds or {}).items()
    found = {}
    for column, pair in entries:
        try:
            low, high = (
                absent if limit is None or limit == "" else float(limit)
                for limit, absent in zip(pair, (-np.inf, np.inf), strict=True)
            )
        except (TypeError, ValueError):
            raise InvalidProblem(
                f"the bounds of {column!r} must be two numbers, as in percent:0:100; either may be left out"
            ) from None
        if not low <= high or low == np.inf or high == -np.inf:
            raise InvalidProblem(f"no number lies within the bounds of {column!r}, from {low:g} to {high:g}")
        found[column] = low, high
    return found

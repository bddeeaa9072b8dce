"""Selects the rows of a feature table with a small JSON language.

    {"genres": "Comedy"}                  has this tag, or equals this value
    {"genres": ["Comedy", "Drama"]}       any of these
    {"year": {"gte": 1990, "lt": 2000}}   every operator must hold

A row must pass the condition on every column. An empty cell passes only null, `ne`, `not_in`
and `"exists": false`.
"""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.features.table import FeatureTable
from service.ingest.cells.dates import parse_times, years_as_dates
from service.ingest.cells.labels import label_text
from service.ingest.grid import to_mask
from service.ingest.messages import listing, show
from service.ingest.options import ReadOptions
from solver.types import Array

_RANGES = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_OPERATORS = ("eq", "ne", "in", "not_in", "all", *_RANGES, "contains", "exists")
_MAX_ALL_OPERANDS = 100
_MOST_MASKS, _MASK_BYTES, _LONGEST_KEY = 1024, 2**23, 1000
"""Bounds on what is remembered of one column."""


class _Invalid(ServiceError):
    """What is wrong with a condition, before it is known where that was given."""

    def __init__(self, problem: str) -> None:
        super().__init__("invalid_filter", problem)


def matching_rows(table: FeatureTable, conditions: Mapping[str, Any], where: str = "filter") -> Array:
    """A mask of the table's rows that pass every condition. An error says `where` they were given."""
    passing = np.ones(len(table), bool)
    for name in conditions if isinstance(conditions, Mapping) else ():
        check_column(table, name, where)
    try:
        if not isinstance(conditions, Mapping):
            raise _Invalid('it must be an object, such as {"genres": "Comedy"}')
        for name, condition in conditions.items():
            tests = condition if isinstance(condition, Mapping) else {"in": condition}
            if not tests:
                raise _Invalid(f"the condition on {show(name)} is empty")
            for test, operand in tests.items():
                passing &= _remembered(table, name, test, operand)
    except _Invalid as problem:
        raise ServiceError("invalid_filter", f"{where}: {problem.detail}") from None
    return passing


def check_column(table: FeatureTable, name: str, where: str) -> None:
    if name not in table.columns:
        detail = f"{where}: there is no feature {show(name)}; the features are {listing(table.names, 50)}"
        raise ServiceError("invalid_filter", detail)


def _remembered(table: FeatureTable, name: str, test: str, operand: Any) -> Array:
    """A shop's pages repeat a few conditions, and comparing a column of text costs more than a list."""
    masks, key = table.masks(name), repr((test, operand))
    if (mask := masks.get(key)) is None:
        mask = _passes(table, name, test, operand)
        if len(masks) * len(table) > _MASK_BYTES or len(masks) >= _MOST_MASKS:
            masks.clear()
        if len(key) <= _LONGEST_KEY:
            masks[key] = mask
    return mask


def _passes(table: FeatureTable, name: str, test: str, operand: Any) -> Array:
    column, operands = table.columns[name], operand if isinstance(operand, list) else [operand]
    if test in ("eq", "in"):
        return _any_of(table, name, operands)
    if test in ("ne", "not_in"):
        return ~_any_of(table, name, operands)
    if test == "all" and 0 < len(operands) <= _MAX_ALL_OPERANDS:
        return np.asarray(np.logical_and.reduce([_any_of(table, name, [one]) for one in operands]))
    if test == "exists" and isinstance(operand, bool):
        return np.asarray(_any_of(table, name, [None]) != operand)
    if test == "contains" and isinstance(column, pl.Series):
        return to_mask(column.str.to_lowercase().str.contains(_text(name, operand).lower(), literal=True))
    if test in _RANGES and not isinstance(column, pl.Series):
        return np.asarray(_RANGES[test](column, _numbers(table, name, [operand])[0]))
    if test in _OPERATORS:
        raise _Invalid(
            f"{test} with {show(operand)} does not apply to {show(name)}, of type {table.type_of(name)}"
        )
    raise _Invalid(f"{show(test)} is not an operator; use {', '.join(_OPERATORS)}")


def _any_of(table: FeatureTable, name: str, operands: list[Any]) -> Array:
    column, given = table.columns[name], [operand for operand in operands if operand is not None]
    or_empty = len(given) < len(operands)
    if not isinstance(column, pl.Series):
        return np.asarray(np.isin(column, _numbers(table, name, given)) | (np.isnan(column) & or_empty))
    wanted = pl.Series([_text(name, operand) for operand in given], dtype=pl.String).implode()
    found = to_mask(column.is_in(wanted) | (column.is_null() & or_empty)).copy()
    if table.labels[name].separator is not None:
        found[table.tags(name).filter(pl.col("label").is_in(wanted))["row"].to_numpy()] = True
    return found


def _text(name: str, operand: Any) -> str:
    if not isinstance(operand, str | int | float):
        raise _Invalid(f"{show(name)} cannot be compared with {show(operand)}")
    return label_text(operand)


def _numbers(table: FeatureTable, name: str, operands: list[Any]) -> Array:
    cells = pl.Series([_text(name, operand) for operand in operands], dtype=pl.String)
    numbers = cells.cast(pl.Float64, strict=False).to_numpy()
    if table.type_of(name) == "date":
        numbers = parse_times(years_as_dates(cells), ReadOptions(), lambda code, row, why: _Invalid(why))
    if np.isnan(numbers).any():
        odd = cells[int(np.isnan(numbers).argmax())]
        raise _Invalid(f"{show(name)} holds {table.type_of(name)}s and cannot be compared with {show(odd)}")
    return numbers

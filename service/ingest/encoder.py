"""Turns a feature table into the solver's matrix, the same way for as long as a model lives."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import orjson
import polars as pl
import scipy.sparse as sp

from service.errors import ServiceError
from service.ingest.columns import Kind
from service.ingest.dates import parse_times, years_as_dates
from service.ingest.feature_table import FeatureTable
from service.ingest.grid import listing, show
from service.ingest.labels import label_text, split
from service.ingest.numbers import read_value
from service.ingest.options import ReadOptions
from service.limits import Limits
from solver.problem import Features
from solver.types import Array

_YEAR = 365.25 * 86_400
_SHARED_GROUP_FROM = 10
"""This many numeric columns are an embedding or a set of flags, too many to each learn their own weight."""
_DENSE_FROM = 0.25

Block = tuple[Array, Array, Array]
"""The rows, columns and values of the entries that are not zero."""


@dataclass(frozen=True)
class _Rule:
    """How one source column becomes matrix columns.

    A complete numeric column is passed on as it is. With `holes`, the mean fills them and a second column
    marks them. If `rare`, most cells are holes; then the mean is subtracted and the given cells are marked
    instead, which carries the same information and stays sparse.
    """

    name: str
    kind: Kind
    mean: float = 0.0
    holes: bool = False
    rare: bool = False
    separator: str | None = None
    levels: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.levels) or 1 + self.holes

    def encode(self, column: Array | pl.Series) -> Block:
        if isinstance(column, pl.Series):
            pairs = split(column, self.separator)
            level = pairs["label"].cast(pl.Enum(self.levels), strict=False).to_physical()
            rows = pairs["row"].filter(level.is_not_null()).to_numpy()
            return rows, level.drop_nulls().to_numpy().astype(np.int64), np.ones(len(rows))
        empty = np.isnan(column)
        numbers = np.where(empty, self.mean, column) - (self.mean if self.rare else 0.0)
        lines = [numbers / _YEAR if self.kind == "date" else numbers, empty != self.rare]
        block = np.stack(lines[: self.width], axis=1)
        rows, columns = np.nonzero(block)
        return rows, columns, block[rows, columns]


@dataclass(frozen=True)
class FeatureEncoder:
    """`names` are all the source columns, and `rules` encode those that the fit uses."""

    names: list[str]
    rules: list[_Rule]
    sparse: bool

    @classmethod
    def fit(cls, table: FeatureTable) -> "FeatureEncoder":
        rules, entries = [], 0
        for name, column in table.columns.items():
            if isinstance(column, pl.Series):
                labels = table.labels[name]
                if labels.levels:
                    rules.append(_Rule(name, labels.kind, separator=labels.separator, levels=labels.levels))
                    entries += table.tags(name).height
            elif len(given := column[~np.isnan(column)]):
                holes, rare = len(given) < len(table), 2 * len(given) < len(table)
                rules.append(_Rule(name, table.kind(name), float(given.mean()), holes, rare))
                entries += 2 * len(given) if rare else int(np.count_nonzero(column))
        width = sum(rule.width for rule in rules)
        return cls(table.names, rules, entries < _DENSE_FROM * len(table) * width)

    @cached_property
    def groups(self) -> Array:
        numeric = np.array([rule.kind == "number" for rule in self.rules], bool)
        group = np.arange(len(self.rules))
        if numeric.sum() >= _SHARED_GROUP_FROM:
            group[numeric] = numeric.argmax()
        return np.repeat(np.unique(group, return_inverse=True)[1], [rule.width for rule in self.rules])

    @property
    def width(self) -> int:
        return sum(rule.width for rule in self.rules)

    def transform(self, table: FeatureTable | None, ids: Sequence[str]) -> Features | None:
        """A line for each id, or None if there is nothing to use.

        The table may have changed since the fit: new levels are ignored, and lost columns count as empty.
        An id that has no usable cell gets a zero line and is not `present`.
        """
        if table is None or not self.rules:
            return None
        at = table.positions(ids)
        lines = np.flatnonzero(at >= 0)
        chosen = table.take(at[lines])
        columns = [chosen.as_kind(rule.name, rule.kind, strict=False) for rule in self.rules]
        present = np.zeros(len(at), bool)
        rows, cols, values, offset = [], [], [], 0
        for rule, column in zip(self.rules, columns, strict=True):
            given = column.is_not_null().to_numpy() if isinstance(column, pl.Series) else ~np.isnan(column)
            present[lines[given]] = True
            row, col, value = rule.encode(column)
            rows.append(lines[row])
            cols.append(col + offset)
            values.append(value)
            offset += rule.width
        row, col, value = np.concatenate(rows), np.concatenate(cols), np.concatenate(values)
        kept = present[row]
        matrix = sp.csr_array((value[kept], (row[kept], col[kept])), shape=(len(at), offset))
        return Features(matrix if self.sparse else matrix.toarray(), present, self.groups)

    def visitor(self, features: Mapping[str, Any] | Sequence[Any], limits: Limits) -> Features | None:
        """One line for someone who is not stored, from cells by name or in the columns' order."""
        limits.check("max_feature_width", len(features), f"the count of {len(features):,} features")
        if isinstance(features, Mapping):
            cells = {unicodedata.normalize("NFC", name): cell for name, cell in features.items()}
        elif len(features) == len(self.names):
            cells = dict(zip(self.names, features, strict=True))
        else:
            detail = (
                f"features has {len(features)} values, but the model's features are {listing(self.names)}"
            )
            raise ServiceError("ragged_rows", detail)
        if unknown := cells.keys() - set(self.names):
            detail = (
                f"there is no feature {show(min(unknown))}; the model's features are {listing(self.names)}"
            )
            raise ServiceError("unknown_column", detail)
        columns = {rule.name: _cell(rule, cells[rule.name]) for rule in self.rules if rule.name in cells}
        kinds = {rule.name: rule.kind for rule in self.rules}
        return self.transform(FeatureTable(["visitor"], columns, kinds), ["visitor"])

    def to_json(self) -> str:
        return orjson.dumps({"names": self.names, "rules": self.rules, "sparse": self.sparse}).decode()

    @classmethod
    def from_json(cls, text: str | bytes) -> "FeatureEncoder":
        stored = orjson.loads(text)
        return cls(stored["names"], [_Rule(**rule) for rule in stored["rules"]], stored["sparse"])


def _cell(rule: _Rule, value: Any) -> Array | pl.Series:
    """A visitor's JSON value as a column of one cell."""
    where = f"the feature {show(rule.name)}"
    if rule.kind == "number":
        return np.array([np.nan if value is None or value == "" else read_value(value, where)])
    parts = [] if value is None else value if isinstance(value, list) else [value]
    text = (rule.separator or "|").join(label_text(part) for part in parts)
    cells = pl.Series([text or None], dtype=pl.String)
    if rule.kind != "date":
        return cells
    return parse_times(
        years_as_dates(cells), ReadOptions(), lambda code, _, why: ServiceError(code, f"{where}: {why}")
    )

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
from service.features.table import FeatureTable
from service.ingest.cells.dates import parse_times, years_as_dates
from service.ingest.cells.labels import label_text, split
from service.ingest.cells.numbers import read_value
from service.ingest.messages import listing, show
from service.ingest.options import ColumnType, ReadOptions
from service.limits import Limits
from solver.problem import Features
from solver.types import Array

_YEAR = 365.25 * 86_400
_SHARED_GROUP_FROM = 10
"""This many numeric columns are an embedding or a set of flags, too many to each learn their own weight."""
_DENSE_FROM = 0.25
_BATCH_CELLS = 2**20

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
    kind: ColumnType
    mean: float = 0.0
    holes: bool = False
    rare: bool = False
    separator: str | None = None
    levels: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.levels) or 1 + self.holes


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
                    entries += labels.count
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
        starts = np.cumsum([0, *(rule.width for rule in self.rules)])
        given = np.zeros(len(lines), bool)
        blocks = []
        for batch in self._batches(len(lines)):
            rules = [self.rules[index] for index in batch]
            columns = [chosen.as_kind(rule.name, rule.kind, strict=False) for rule in rules]
            if isinstance(columns[0], pl.Series):
                given |= columns[0].is_not_null().to_numpy()
                blocks.append(_label_entries(rules[0], columns[0], starts[batch[0]]))
            else:
                numbers = np.array(columns)
                given |= ~np.isnan(numbers).all(axis=0)
                blocks.extend(_number_entries(rules, numbers, starts[batch]))
        present = np.zeros(len(at), bool)
        present[lines] = given
        row, col, value = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        row = lines[row]
        kept = present[row]
        matrix = sp.csr_array((value[kept], (row[kept], col[kept])), shape=(len(at), self.width))
        return Features(matrix if self.sparse else matrix.toarray(), present, self.groups)

    def _batches(self, height: int) -> list[list[int]]:
        """Each column of labels alone, and numeric columns many at a time, since there may be thousands."""
        numeric = [index for index, rule in enumerate(self.rules) if not rule.levels]
        step = 1 + _BATCH_CELLS // max(height, 1)
        batches = [numeric[start : start + step] for start in range(0, len(numeric), step)]
        return batches + [[index] for index, rule in enumerate(self.rules) if rule.levels]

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


def _label_entries(rule: _Rule, cells: pl.Series, start: int) -> Block:
    pairs = split(cells, rule.separator)
    level = pairs["label"].cast(pl.Enum(rule.levels), strict=False).to_physical()
    rows = pairs["row"].filter(level.is_not_null()).to_numpy()
    return rows.astype(np.int64), start + level.drop_nulls().to_numpy().astype(np.int64), np.ones(len(rows))


def _number_entries(rules: list[_Rule], numbers: Array, starts: Array) -> list[Block]:
    """The entries for the values, and those that mark holes. `numbers` has a line for each rule."""
    settings = [(rule.mean, rule.holes, rule.rare, _YEAR if rule.kind == "date" else 1) for rule in rules]
    mean, holes, rare, unit = np.array(settings, float).T[:, :, None]
    empty = np.isnan(numbers)
    blocks = []
    for shift, values in enumerate(
        [(np.where(empty, mean, numbers) - mean * rare) / unit, (empty != rare) * holes]
    ):
        line, row = np.nonzero(values)
        blocks.append((row, starts[line] + shift, values[line, row]))
    return blocks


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

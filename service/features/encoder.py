"""Encodes a feature table as the solver's matrix. The encoder is stored with the model that it fed."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import orjson
import polars as pl
import scipy.sparse as sp

from rankfill.errors import ServiceError
from service.features.table import FeatureTable
from service.features.words import word_matrix
from service.ingest.cells.dates import parse_times, years_as_dates
from service.ingest.cells.labels import label_text, split_labels
from service.ingest.cells.numbers import read_value
from service.ingest.messages import listing, show
from service.ingest.options import ColumnType, ReadOptions
from service.limits import Limits
from solver.problem import Features
from solver.types import Array

_YEAR = 365.25 * 86_400
_MIN_SHARED_GROUP = 10
"""This many numeric columns are probably an embedding or a set of indicators, so they form one group."""
_MIN_DENSE_SHARE = 0.25
"""With a smaller fraction of nonzeros, the matrix is sparse."""
_BATCH_CELLS = 2**20

Entries = tuple[Array, Array, Array]
"""The rows, columns and values of the entries that are not zero."""

_STORED_NAMES = {
    "name": "name",
    "type": "kind",
    "mean": "mean",
    "has_missing": "holes",
    "mostly_missing": "rare",
    "separator": "separator",
    "levels": "levels",
}
"""The key of each field of `_ColumnRule` in stored models. The keys must never change."""


@dataclass(frozen=True)
class _ColumnRule:
    """How one column of the table becomes columns of the matrix.

    A category or tags give one indicator column for each of `levels`. A complete numeric column is passed
    on as it is. With `has_missing`, empty cells take the `mean` and a second column indicates them. If
    `mostly_missing`, the mean is subtracted and the second column indicates the given cells instead, which
    carries the same information and stays sparse.
    """

    name: str
    type: ColumnType
    mean: float = 0.0
    has_missing: bool = False
    mostly_missing: bool = False
    separator: str | None = None
    levels: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.levels) or 1 + self.has_missing


@dataclass(frozen=True)
class FeatureEncoder:
    """`names` are all the table's columns, and `rules` describe those that the fit uses."""

    names: list[str]
    rules: list[_ColumnRule]
    sparse: bool
    texts: list[str] = field(default_factory=list)
    """The columns of free text, whose words the ranking uses."""

    @classmethod
    def fit(cls, table: FeatureTable) -> "FeatureEncoder":
        """Learn the means and levels of the columns, and whether the matrix should be sparse."""
        rules, nonzeros = [], 0
        for name, column in table.columns.items():
            if isinstance(column, pl.Series):
                labels = table.labels[name]
                if labels.levels:
                    rules.append(
                        _ColumnRule(name, labels.type, separator=labels.separator, levels=labels.levels)
                    )
                    nonzeros += labels.count
            elif len(given := column[~np.isnan(column)]):
                has_missing, mostly_missing = len(given) < len(table), 2 * len(given) < len(table)
                rules.append(
                    _ColumnRule(name, table.type_of(name), float(given.mean()), has_missing, mostly_missing)
                )
                nonzeros += 2 * len(given) if mostly_missing else int(np.count_nonzero(column))
        width = sum(rule.width for rule in rules)
        texts = [name for name, labels in table.labels.items() if labels.type == "text"]
        return cls(table.names, rules, nonzeros < _MIN_DENSE_SHARE * len(table) * width, texts)

    @cached_property
    def groups(self) -> Array:
        """Which matrix columns share one learned weight in the fit, as those from one table column do."""
        numeric = np.array([rule.type == "number" for rule in self.rules], bool)
        group = np.arange(len(self.rules))
        if numeric.sum() >= _MIN_SHARED_GROUP:
            group[numeric] = numeric.argmax()
        return np.repeat(np.unique(group, return_inverse=True)[1], [rule.width for rule in self.rules])

    @property
    def width(self) -> int:
        return sum(rule.width for rule in self.rules)

    @property
    def used(self) -> list[str]:
        return [*(rule.name for rule in self.rules), *self.texts]

    def describe(self, table: FeatureTable, ids: Sequence[str]) -> Features:
        """What `transform` gives, or no columns, and the words of the texts."""
        features = self.transform(table, ids) or Features(np.zeros((len(ids), 0)), np.zeros(len(ids), bool))
        if not self.texts:
            return features
        at = table.positions(ids)
        chosen = table.take(at[at >= 0])
        texts = [pl.Series(chosen.as_type(name, "text")) for name in self.texts]
        return replace(features, words=word_matrix(texts, np.flatnonzero(at >= 0), len(ids)))

    def transform(self, table: FeatureTable | None, ids: Sequence[str]) -> Features | None:
        """A matrix with a row for each id, or None if there is nothing to use.

        The table may have changed since the fit: new levels are ignored, and lost columns count as empty.
        An id that has no usable cell gets a row of zeros and is not `present`.
        """
        if table is None or not self.rules:
            return None
        at = table.positions(ids)
        found = np.flatnonzero(at >= 0)
        chosen = table.take(at[found])
        starts = np.cumsum([0, *(rule.width for rule in self.rules)])
        given = np.zeros(len(found), bool)
        entries = []
        for batch in self._batches(len(found)):
            rules = [self.rules[index] for index in batch]
            columns = [chosen.as_type(rule.name, rule.type, strict=False) for rule in rules]
            if isinstance(columns[0], pl.Series):
                given |= columns[0].is_not_null().to_numpy()
                entries.append(_label_entries(rules[0], columns[0], starts[batch[0]]))
            else:
                numbers = np.array(columns)
                given |= ~np.isnan(numbers).all(axis=0)
                entries.extend(_number_entries(rules, numbers, starts[batch]))
        present = np.zeros(len(at), bool)
        present[found] = given
        row, col, value = (np.concatenate(parts) for parts in zip(*entries, strict=True))
        row = found[row]
        kept = present[row]
        matrix = sp.csr_array((value[kept], (row[kept], col[kept])), shape=(len(at), self.width))
        return Features(matrix if self.sparse else matrix.toarray(), present, self.groups)

    def _batches(self, height: int) -> list[list[int]]:
        """Indexes of `rules` to encode together: labels alone, and numeric columns many at a time."""
        numeric = [index for index, rule in enumerate(self.rules) if not rule.levels]
        step = 1 + _BATCH_CELLS // max(height, 1)
        batches = [numeric[start : start + step] for start in range(0, len(numeric), step)]
        return batches + [[index] for index, rule in enumerate(self.rules) if rule.levels]

    def row(self, features: Mapping[str, Any] | Sequence[Any], limits: Limits) -> FeatureTable:
        """A table of one unstored row, such as a visitor's, from cells by name or in column order."""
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
        rules = [*self.rules, *(_ColumnRule(name, "text") for name in self.texts)]
        columns = {rule.name: _cell(rule, cells[rule.name]) for rule in rules if rule.name in cells}
        return FeatureTable(["row"], columns, {rule.name: rule.type for rule in rules})

    def to_json(self) -> str:
        stored = [{key: getattr(rule, name) for name, key in _STORED_NAMES.items()} for rule in self.rules]
        texts = {"texts": self.texts} if self.texts else {}
        return orjson.dumps({"names": self.names, "rules": stored, "sparse": self.sparse} | texts).decode()

    @classmethod
    def from_json(cls, text: str | bytes) -> "FeatureEncoder":
        stored = orjson.loads(text)
        rules = [
            _ColumnRule(**{name: entry[key] for name, key in _STORED_NAMES.items()})
            for entry in stored["rules"]
        ]
        return cls(stored["names"], rules, stored["sparse"], stored.get("texts", []))


def _label_entries(rule: _ColumnRule, cells: pl.Series, start: int) -> Entries:
    pairs = split_labels(cells, rule.separator)
    level = pairs["label"].cast(pl.Enum(rule.levels), strict=False).to_physical()
    rows = pairs["row"].filter(level.is_not_null()).to_numpy()
    return rows.astype(np.int64), start + level.drop_nulls().to_numpy().astype(np.int64), np.ones(len(rows))


def _number_entries(rules: list[_ColumnRule], numbers: Array, starts: Array) -> list[Entries]:
    """The entries for the values and for the missing indicators. `numbers` has a row for each rule."""
    settings = [
        (rule.mean, rule.has_missing, rule.mostly_missing, _YEAR if rule.type == "date" else 1)
        for rule in rules
    ]
    mean, has_missing, mostly_missing, unit = np.array(settings, float).T[:, :, None]
    empty = np.isnan(numbers)
    filled = (np.where(empty, mean, numbers) - mean * mostly_missing) / unit
    indicators = (empty != mostly_missing) * has_missing
    entries = []
    for shift, values in enumerate([filled, indicators]):
        index, row = np.nonzero(values)
        entries.append((row, starts[index] + shift, values[index, row]))
    return entries


def _cell(rule: _ColumnRule, value: Any) -> Array | pl.Series:
    """A JSON value as a column of one cell."""
    where = f"the feature {show(rule.name)}"
    if rule.type == "number":
        return np.array([np.nan if value is None or value == "" else read_value(value, where)])
    parts = [] if value is None else value if isinstance(value, list) else [value]
    text = (rule.separator or "|").join(label_text(part) for part in parts)
    cells = pl.Series([text or None], dtype=pl.String)
    if rule.type != "date":
        return cells
    return parse_times(
        years_as_dates(cells), ReadOptions(), lambda code, _, why: ServiceError(code, f"{where}: {why}")
    )

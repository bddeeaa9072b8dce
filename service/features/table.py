"""The feature table: what is known about users or items, by id, and its stored form."""

import hashlib
import io
import itertools
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import orjson
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.cells.labels import Labels, classify_text, split_labels
from service.ingest.messages import show
from service.ingest.options import ColumnType
from service.limits import Limits
from solver.types import Array

FORMAT = 1


@dataclass
class _Derived:
    """What has been worked out from one column. Tables that share the column share this too."""

    labels: Labels | None = None
    tags: pl.DataFrame | None = None
    masks: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """Unique `ids`, and `columns` that each hold an array of numbers (NaN if empty) or a series of text.

    `types` marks the dates, which are held as epoch seconds, and the types that the user stated. Whether
    other text is a category, tags or free text follows from all of it, so merging may change that.
    A table that came without column names is not `named`, and merges by position.
    """

    ids: list[str]
    columns: dict[str, Array | pl.Series]
    types: dict[str, ColumnType] = field(default_factory=dict)
    named: bool = True

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    @cached_property
    def labels(self) -> dict[str, Labels]:
        """The type and levels of each column of text."""
        return {
            name: self._labels_of(name, column)
            for name, column in self.columns.items()
            if isinstance(column, pl.Series)
        }

    def _labels_of(self, name: str, column: pl.Series) -> Labels:
        derived = self._derived[name]
        if derived.labels is None:
            derived.labels = classify_text(name, column, self.types.get(name))
        return derived.labels

    @cached_property
    def _position(self) -> dict[str, int]:
        return {key: row for row, key in enumerate(self.ids)}

    @cached_property
    def _derived(self) -> dict[str, _Derived]:
        return {name: _Derived() for name in self.columns}

    def tags(self, name: str) -> pl.DataFrame:
        """A column of text as pairs of `row` and `label`, cached because every filter on it needs them."""
        derived = self._derived[name]
        if derived.tags is None:
            derived.tags = split_labels(pl.Series(self.columns[name]), self.labels[name].separator)
        return derived.tags

    def masks(self, name: str) -> dict[str, Array]:
        """Where filters keep the rows that passed conditions on this column, until it changes."""
        return self._derived[name].masks

    def labels_at(self, name: str, row: int) -> Sequence[Any]:
        """A row's tags in a column, or its one value. Nothing for an empty cell, or an absent row."""
        if not 0 <= row < len(self):
            return ()
        column, separator = self.columns[name], name in self.labels and self.labels[name].separator
        value = column[row] if isinstance(column, pl.Series) else self._json_values(name, np.array([row]))[0]
        if value is None:
            return ()
        return sorted({tag.strip() for tag in value.split(separator)} - {""}) if separator else (value,)

    def type_of(self, name: str) -> ColumnType:
        return self.labels[name].type if name in self.labels else self.types.get(name, "number")

    def positions(self, ids: Iterable[str]) -> Array:
        """Each id's row, or -1."""
        find = self._position.get
        return np.fromiter((find(key, -1) for key in ids), np.int64)

    def describe(self) -> list[dict[str, Any]]:
        """For each column: its type, its empty cells, and whether the fit uses it or why not."""
        described = []
        for name, column in self.columns.items():
            empty, labels = int(_is_empty(column).sum()), self.labels.get(name)
            reason = "it is empty" if empty == len(self) else labels.reason if labels else None
            entry = {"name": name, "type": self.type_of(name), "used": reason is None, "reason": reason}
            described.append(entry | {"missing": empty, "levels": len(labels.levels) if labels else None})
        return described

    def rows(self, ids: Iterable[str]) -> list[dict[str, Any] | None]:
        """Each id's cells as JSON values, or None for an id that is not here. Dates are ISO text."""
        at = self.positions(ids)
        found = at[at >= 0]
        shown = {name: self._json_values(name, found) for name in self.columns}
        cells = ({name: column[row] for name, column in shown.items()} for row in range(len(found)))
        return [next(cells) if row >= 0 else None for row in at]

    def fingerprints(self, ids: Iterable[str]) -> Array:
        """A stable 64-bit hash of each id's cells, to detect changes. 0 for an id that is not here."""
        at = self.positions(ids)
        rows = at[at >= 0]
        total = np.ones(len(rows), np.uint64)
        for name, column in self.columns.items():
            cells = column[rows]
            if isinstance(cells, pl.Series):
                bits = np.fromiter(map(_hash, cells.fill_null("")), np.uint64, len(rows))
            else:
                bits = (cells + 0.0).view(np.uint64)
            total += _mix_bits(bits ^ np.uint64(_hash(name))) * ~_is_empty(cells)
        hashes = np.zeros(len(at), np.uint64)
        hashes[at >= 0] = total
        return hashes

    def take(self, rows: Array) -> "FeatureTable":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, ids=[self.ids[row] for row in rows.tolist()], columns=columns)

    def without(self, ids: Iterable[str]) -> "FeatureTable":
        return self.take(np.setdiff1d(np.arange(len(self)), self.positions(ids)))

    def merge(self, other: "FeatureTable", limits: Limits | None = None) -> "FeatureTable":
        """Add the other's ids and columns. Its cells replace ours, empty ones too; all else is kept.

        What does not change is shared with this table, and so is what was derived from it.
        """
        if not other.named and self.columns:
            other = other.renamed(self.names)
        added = [key for key in other.ids if key not in self._position]
        ids = self.ids + added if added else self.ids
        names = list(self.columns | other.columns)
        if limits is not None:
            limits.check("max_feature_width", len(names), f"the merged width of {len(names):,} columns")
            limits.check("max_cells", len(ids) * len(names), "the count of cells in the merged table", 413)
        at = self.positions(other.ids)
        at[at < 0] = np.arange(len(self), len(ids))
        columns, types = dict(self.columns), {n: t for n, t in self.types.items() if n not in other.columns}
        for name in names if added else other.columns:
            # A column keeps its type, unless it was empty or the other table states a text type for it.
            ours = name in self.columns and (
                name not in other.columns or not _is_empty(self.columns[name]).all()
            )
            restated = other.types.get(name) in ("category", "tags", "text")
            source = self if ours and not restated else other
            column_type = "text" if isinstance(source.columns[name], pl.Series) else source.type_of(name)
            columns[name] = _padded(self.as_type(name, column_type), len(ids))
            if name in other.columns:
                columns[name] = _scatter(columns[name], at, other.as_type(name, column_type))
            if name in source.types:
                types[name] = source.types[name]
        merged = FeatureTable(ids, columns, types, other.named or (self.named and bool(self.columns)))
        if added:
            vars(merged)["_position"] = self._position | dict(zip(added, itertools.count(len(self))))
        else:
            vars(merged)["_position"] = self._position
            vars(merged)["_derived"] = self._derived | {name: _Derived() for name in other.columns}
        return merged

    def changed_since(self, earlier: "FeatureTable", names: Iterable[str]) -> Array | None:
        """The rows that are new or differ in these columns. None if rows or those columns were replaced."""
        count = len(earlier)
        if self.ids is not earlier.ids and self.ids[:count] != earlier.ids:
            return None
        changed = np.arange(len(self)) >= count
        for name in names:
            old, new = earlier.columns.get(name), self.columns.get(name)
            if old is new and self.types.get(name) == earlier.types.get(name):
                continue
            if isinstance(old, pl.Series) and isinstance(new, pl.Series):
                changed[:count] |= old.ne_missing(new[:count]).to_numpy()
            elif (
                isinstance(old, np.ndarray)
                and isinstance(new, np.ndarray)
                and self.type_of(name) == earlier.type_of(name)
            ):
                changed[:count] |= old.view(np.uint64) != new[:count].view(np.uint64)
            else:
                return None
        return np.flatnonzero(changed)

    def renamed(self, names: Sequence[str]) -> "FeatureTable":
        """Give columns that came without names those of an earlier table."""
        if len(names) != len(self.columns):
            raise ServiceError(
                "ragged_rows",
                f"the rows have {len(self.columns)} values, but the features have {len(names)} columns; "
                "send them all, or name the columns",
            )
        new = dict(zip(self.columns, names, strict=True))
        columns = {new[name]: column for name, column in self.columns.items()}
        return replace(
            self, columns=columns, types={new[name]: column_type for name, column_type in self.types.items()}
        )

    def as_type(self, name: str, column_type: ColumnType, strict: bool = True) -> Array | pl.Series:
        """A column as numbers, dates or text. What will not convert is refused if `strict`, else NaN."""
        column = self.columns[name] if name in self.columns else np.full(len(self), np.nan)
        if column_type not in ("number", "date"):
            if isinstance(column, pl.Series):
                return column
            cells = (
                self._json_values(name, np.arange(len(self))) if name in self.columns else [None] * len(self)
            )
            return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
        if isinstance(column, pl.Series):
            converted = column.cast(pl.Float64, strict=False).to_numpy(writable=True)
            converted[~np.isfinite(converted) | (column_type == "date")] = np.nan
        elif self.types.get(name, "number") == column_type:
            return column
        else:
            converted = np.full(len(self), np.nan)
        lost = np.flatnonzero(np.isnan(converted) & ~_is_empty(column))
        if strict and len(lost):
            raise ServiceError(
                "invalid_value",
                f"the feature {show(name)} holds {column_type}s, but {show(self.ids[lost[0]])} has "
                f"{show(self._json_values(name, lost[:1])[0])}; "
                "to change its type, replace the whole table",
            )
        return converted

    def to_bytes(self) -> bytes:
        """The stored form: a zip of JSON and raw little-endian floats, the same bytes for the same table.

        The JSON's keys are part of the storage format, and do not follow the names of the fields.
        """
        texts = {
            name: column.to_list() for name, column in self.columns.items() if isinstance(column, pl.Series)
        }
        head = {
            "format": FORMAT,
            "ids": self.ids,
            "names": self.names,
            "kinds": self.types,
            "named": self.named,
        }
        numbers = [column for column in self.columns.values() if not isinstance(column, pl.Series)]
        parts = {
            "table.json": orjson.dumps(head | {"texts": texts}),
            "numbers": np.array(numbers, "<f8").tobytes(),
        }
        out = io.BytesIO()
        with zipfile.ZipFile(out, "w") as archive:
            for name, content in parts.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
        return out.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "FeatureTable":
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            head = orjson.loads(archive.read("table.json"))
            if head["format"] > FORMAT:
                raise ServiceError(
                    "newer_format", "the stored features need a newer version of rankfill", 500
                )
            texts, ids = head["texts"], head["ids"]
            block = np.frombuffer(archive.read("numbers"), "<f8")
        numbers = iter(block.reshape(len(head["names"]) - len(texts), len(ids)))
        columns = {
            name: pl.Series(texts[name], dtype=pl.String) if name in texts else next(numbers)
            for name in head["names"]
        }
        return cls(ids, columns, head["kinds"], head["named"])

    def _json_values(self, name: str, rows: Array) -> list[Any]:
        column = self.columns[name]
        if isinstance(column, pl.Series):
            return column.gather(rows).to_list()
        convert = _iso if self.types.get(name) == "date" else _int_if_whole
        return [None if number != number else convert(number) for number in column[rows].tolist()]


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


def _mix_bits(bits: Array) -> Array:
    """SplitMix64's last step, so that changes in two cells do not cancel in their sum."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def _int_if_whole(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _iso(seconds: float) -> str:
    moment = datetime(1970, 1, 1) + timedelta(seconds=seconds)
    return moment.date().isoformat() if seconds % 86_400 == 0 else moment.isoformat() + "Z"


def _is_empty(column: Array | pl.Series) -> Array:
    return column.is_null().to_numpy() if isinstance(column, pl.Series) else np.isnan(column)


def _padded(column: Array | pl.Series, length: int) -> Array | pl.Series:
    if isinstance(column, pl.Series):
        return column.extend_constant(None, length - len(column))
    return np.concatenate([column, np.full(length - len(column), np.nan)])


def _scatter(column: Array | pl.Series, at: Array, cells: Array | pl.Series) -> Array | pl.Series:
    if isinstance(column, pl.Series):
        return column.scatter(at, pl.Series(cells))
    column[at] = cells
    return column

"""Tells categories, tags and free text apart, and counts their levels."""

import unicodedata
from dataclasses import dataclass

import polars as pl

from service.ingest import names
from service.ingest.options import ColumnType

_SMALL_TABLE = 20
_MOST_LEVELS = 5_000


@dataclass(frozen=True)
class Labels:
    """How a column of text is used. With no `levels` it is left out of the fit, for the given `reason`."""

    kind: ColumnType
    separator: str | None
    levels: list[str]
    reason: str | None = None
    count: int = 0
    """Labels in all the cells."""


def label_text(value: object) -> str:
    """A JSON scalar as a table would hold it."""
    text = str(value).lower() if isinstance(value, bool) else str(value).replace("\xa0", " ").strip()
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def split(cells: pl.Series, separator: str | None) -> pl.DataFrame:
    """One row for each distinct label of each cell, with the cell's position as `row`."""
    frame = cells.alias("label").to_frame().with_row_index("row").drop_nulls()
    if separator is None:
        return frame
    label = pl.col("label")
    frame = frame.with_columns(label.str.split(separator)).explode("label")
    return frame.with_columns(label.str.strip_chars()).filter(label != "").unique(maintain_order=True)


def classify(name: str, cells: pl.Series, stated: ColumnType | None) -> Labels:
    given = cells.drop_nulls()
    if stated == "text" or (stated is None and names.is_prose(name)):
        return Labels("text", None, [], "it is free text")
    separator = None if stated == "category" else _separator(given, stated == "tags")
    kind: ColumnType = "category" if separator is None else "tags"
    counts = split(given, separator)["label"].value_counts().sort("count", "label", descending=[True, False])
    repeated = counts.filter(pl.col("count") > 1)
    small = len(given) < _SMALL_TABLE
    if stated is None and separator is None and len(given) > 1:
        wordy = 2 * int(given.str.contains(" ", literal=True).sum()) > len(given)
        if repeated["count"].sum() < 0.1 * len(given) and (wordy or not small):
            return Labels("text", None, [], "nearly every value is different")
    if counts.height == 1 and len(given) == len(cells) > 1:
        return Labels(kind, separator, [], "every value is the same")
    # A level that only one id has says nothing about any other.
    levels = sorted((counts if small else repeated)["label"].head(_MOST_LEVELS))
    reason = None if levels else "no value occurs twice" if len(given) else "it is empty"
    return Labels(kind, separator, levels, reason, int(counts["count"].sum()))


def _separator(given: pl.Series, stated: bool) -> str | None:
    for mark in "|;,":
        share = int(given.str.contains(mark, literal=True).sum()) / max(len(given), 1)
        if share == 0:
            continue
        if stated or (mark == "|" and share >= 0.2):
            return mark
        tags = split(given, mark)["label"]
        variety = tags.n_unique() / max(len(tags), 1)
        # Sentences hold commas too, but their pieces do not recur.
        if variety <= 0.5 and (mark == "|" or share >= 0.1):
            return mark
    return "|" if stated else None

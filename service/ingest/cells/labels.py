"""Tells categories, tags and free text apart, and counts their levels."""

import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from service.ingest import names
from service.ingest.cells.missing import is_missing, stated_marks
from service.ingest.grid import to_mask
from service.ingest.options import ColumnType, ReadOptions
from solver.types import Array

_SMALL_TABLE = 20
_MAX_LEVELS = 5_000
_CELLS_EXAMINED = 1000


@dataclass(frozen=True)
class Labels:
    """How a column of text is encoded. A label is a cell's category, or one of its tags.

    `levels` are the distinct labels that get a matrix column. With none, the column is left out of the fit,
    and `reason` says why. `separator` joins the tags in a cell.
    """

    type: ColumnType
    separator: str | None
    levels: list[str]
    reason: str | None = None
    count: int = 0
    """How many labels all the cells hold, an upper bound on the nonzeros of the encoded column."""


def label_text(value: object) -> str:
    """A JSON scalar as the normalised text that a feature table would hold."""
    text = str(value).lower() if isinstance(value, bool) else str(value).replace("\xa0", " ").strip()
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def label_cells(cells: pl.Series, missing: Array, options: ReadOptions) -> pl.Series:
    """Normalise text and make missing cells null. "None" stays, as does "NA" among codes such as "US"."""
    cells = (
        cells.str.replace_many({"\xa0": " ", "\0": ""})
        .str.strip_chars()
        .str.normalize("NFC")
        .replace("", None)
    )
    missing = missing | is_missing(cells, options)
    others = cells.filter(~missing)
    words = {"None", "none"} | ({"NA"} if len(others) and others.str.contains("^[A-Z]{2}$").all() else set())
    real_values = to_mask(
        cells.is_in(pl.Series(list(words - set(stated_marks(options))), dtype=pl.String).implode())
    )
    return cells.scatter(np.flatnonzero(missing & ~real_values), None)


def split_labels(cells: pl.Series, separator: str | None) -> pl.DataFrame:
    """One row for each distinct label of each cell, with the cell's position as `row`."""
    frame = cells.alias("label").to_frame().with_row_index("row").drop_nulls()
    if separator is None:
        return frame
    label = pl.col("label")
    frame = frame.with_columns(label.str.split(separator)).explode("label")
    return frame.with_columns(label.str.strip_chars()).filter(label != "").unique(maintain_order=True)


def classify_text(name: str, cells: pl.Series, stated: ColumnType | None) -> Labels:
    """Decide whether a column is a category, tags or free text, unless `stated`, and find its levels."""
    given = cells.drop_nulls()
    if stated == "text" or (stated is None and names.is_free_text(name)):
        return Labels("text", None, [], "it is free text")
    separator = (
        None if stated == "category" else _separator(given, stated == "tags", name.endswith(":token_seq"))
    )
    column_type: ColumnType = "category" if separator is None else "tags"
    counts = (
        split_labels(given, separator)["label"]
        .value_counts()
        .sort("count", "label", descending=[True, False])
    )
    repeated = counts.filter(pl.col("count") > 1)
    small = len(given) < _SMALL_TABLE
    if stated is None and separator is None and len(given) > 1:
        has_spaces = 2 * int(given.str.contains(" ", literal=True).sum()) > len(given)
        if repeated["count"].sum() < 0.1 * len(given) and (has_spaces or not small):
            return Labels("text", None, [], "nearly every value is different")
    if counts.height == 1 and len(given) == len(cells) > 1:
        return Labels(column_type, separator, [], "every value is the same")
    # A level that occurs once cannot help to predict another row.
    levels = sorted((counts if small else repeated)["label"].head(_MAX_LEVELS))
    reason = None if levels else "no value occurs twice" if len(given) else "it is empty"
    return Labels(column_type, separator, levels, reason, int(counts["count"].sum()))


def _separator(given: pl.Series, stated: bool, listed: bool) -> str | None:
    """The character that joins tags, or None if these are not tags.

    `stated` says that they are tags, and `listed` that the column's name declares lists of words.
    """
    for separator in "|;,":
        share = int(given.str.contains(separator, literal=True).sum()) / max(len(given), 1)
        if share == 0:
            continue
        if stated or (separator == "|" and share >= 0.2):
            return separator
        tags = split_labels(given, separator)["label"]
        distinct_share = tags.n_unique() / max(len(tags), 1)
        # Sentences hold commas too, but their pieces do not recur.
        if distinct_share <= 0.5 and (separator == "|" or share >= 0.1):
            return separator
    if _are_spaced_tags(given, stated or listed):
        return " "
    return "|" if stated else None


def _are_spaced_tags(given: pl.Series, stated: bool) -> bool:
    """Whether the cells are changing combinations of a few words, unlike `New York` or `dark red`."""
    cells = [cell.split(" ") for cell in given.head(_CELLS_EXAMINED).unique() if len(cell) < 500]
    several = [words for words in cells if len(words) > 1]
    uses = Counter(word for words in cells for word in set(words))
    if len(several) < max(0.2 * len(cells), 2) or 2 * sum(count > 1 for count in uses.values()) < len(uses):
        return False
    if stated:
        return True
    # A word of a name or a phrase keeps its place, whereas a tag leads one list and follows in another.
    movers = {words[0] for words in several} & {word for words in several for word in words[1:]}
    repeating = sum(len(set(words)) < len(words) for words in several)
    combined = 2 * len(uses) <= sum(uses.values()) and repeating <= 0.02 * len(several)
    return combined and len(movers) >= 0.15 * len(uses)

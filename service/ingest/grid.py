"""What every file format is read into: a rectangle of text cells under column names."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from rankfill.errors import ServiceError
from service.ingest.messages import listing, show
from service.ingest.options import ReadOptions
from solver.types import Array


@dataclass(frozen=True)
class Edits:
    """New contents for some cells of a grid.

    - `text`: a number with a decimal point, or null to empty the cell.
    - `literal`: marks the text that is written as text and as it is, such as `$1,200`.
    - `sources`: unless -1, the row whose cell in that column is copied, with its type, in place of `text`.
    - `whole`: whether a column of integers should stay one.
    """

    rows: Array
    columns: Array
    text: pl.Series
    literal: Array
    sources: Array
    whole: bool = False

    def moved(self, places: Array) -> "Edits":
        """The same edits in a file where row `r` is at `places[r]`."""
        return replace(
            self, rows=places[self.rows], sources=np.where(self.sources < 0, -1, places[self.sources])
        )

    def take(self, at: Array) -> "Edits":
        parts = self.rows[at], self.columns[at], self.text.gather(at), self.literal[at], self.sources[at]
        return Edits(*parts, self.whole)


@dataclass
class Grid:
    """A table of text, with what is needed to report on its file and to write that file back.

    - `cells`: all cells in column-major order, so that a wide table is parsed in one call. Empty is null.
    - `named`: whether `names` came from the file or the user, and are not just `column_N`.
    - `where`: a row's place in the file, for messages, such as "line 12".
    - `rewrite`: returns the file with some cells changed.
    - `read_as`, `warnings`: what was detected and what was guessed, for the reply. Each step adds to them.
    """

    cells: pl.Series
    height: int
    names: list[str]
    named: bool
    where: Callable[[int], str]
    rewrite: Callable[[Edits], bytes]
    read_as: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    invalid_id_rows: dict[int, int] = field(default_factory=dict)
    """For each column with a JSON boolean, list or object, which cannot be an id: the first such row."""
    lines: Array | None = None
    """In text or a sheet, the line on which each row starts."""

    @property
    def width(self) -> int:
        return len(self.names)

    def column(self, index: int) -> pl.Series:
        return self.cells.slice(index * self.height, self.height)

    def block(self, columns: Sequence[int]) -> pl.Series:
        """The cells of several columns, one column after another."""
        if len(columns) and list(columns) == list(range(columns[0], columns[0] + len(columns))):
            return self.cells.slice(columns[0] * self.height, len(columns) * self.height)
        starts = np.asarray(columns, np.int64)[:, None] * self.height
        return self.cells.gather((starts + np.arange(self.height)).ravel())

    def find(self, choice: str, option: str) -> int:
        """The column that an option means, by exact name, then name in any case, then position."""
        choice = choice.strip()
        folded = [name.casefold() for name in self.names]
        if choice in self.names:
            return self.names.index(choice)
        if choice.casefold() in folded:
            return folded.index(choice.casefold())
        if choice.isdecimal() and len(choice) < 9 and 1 <= int(choice) <= self.width:
            return int(choice) - 1
        raise ServiceError(
            "unknown_column", f"{option} names {show(choice)}, but the columns are {listing(self.names)}"
        )

    def setting(self, option: str, column: int) -> str:
        """The option that chooses a column: `user_column=Email`, or by position if the name needs quotes."""
        name = self.names[column]
        plain = re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,40}", name) and name != unnamed(column + 1)
        return f"{option}={name if plain else column + 1}"

    def alone(self, column: int, cells: pl.Series) -> "Grid":
        """A grid of one column with other `cells`. It adds to this one's `read_as` and `warnings`."""
        return replace(self, cells=cells, names=[self.names[column]])

    def without_rows(self, first: int, last: int) -> "Grid":
        """The grid less so many of its `first` and `last` rows, which are written back as they are."""
        height = self.height - first - last
        cells = pl.concat([self.column(at).slice(first, height) for at in range(self.width)])
        return replace(
            self,
            cells=cells,
            height=height,
            lines=None,
            where=lambda row: self.where(row + first),
            rewrite=lambda edits: self.rewrite(edits.moved(first + np.arange(height))),
        )

    def cell_error(self, code: str, row: int, column: int, problem: str) -> ServiceError:
        """An error that names the place of a cell in the file."""
        return ServiceError(code, f"{self.where(int(row))}, column {show(self.names[column])}: {problem}")

    def report(self, **found: Any) -> dict[str, Any]:
        """The reply's `read_as`, with `found` added."""
        shape = {"header": self.named, "columns": self.names, "rows": self.height}
        return self.read_as | shape | found | {"warnings": self.warnings}

    def rename(self, options: ReadOptions) -> None:
        """Apply the option `columns`."""
        if options.columns is not None:
            names = options.columns.split(",")
            if len(names) != self.width:
                raise ServiceError(
                    "invalid_option",
                    f"columns gives {len(names)} names, but the file has {self.width} columns",
                )
            self.names, self.named = column_names(names), True


def column_names(header: Sequence[str | None]) -> list[str]:
    """Make the names in a header unique. An unnamed column is named after its position."""
    taken: dict[str, None] = {}
    for position, cell in enumerate(header, 1):
        name = unicodedata.normalize("NFC", (cell or "").strip()) or unnamed(position)
        while name in taken:
            name = f"{name}_{position}"
        taken[name] = None
    return list(taken)


def unnamed(position: int) -> str:
    """The name given to a column that has none."""
    return f"column_{position}"


def to_mask(series: pl.Series) -> Array:
    """A Boolean series as an array, with null as False."""
    return series.fill_null(False).to_numpy()

"""What the first rows show about each column: its shape, how often it repeats, and what it determines."""

from functools import cached_property

import numpy as np
import polars as pl

from service.event_types import usual_weight
from service.ingest import names
from service.ingest.cells import epochs
from service.ingest.cells.dates import are_dates
from service.ingest.cells.missing import MISSING_MARKS
from service.ingest.cells.opposites import opposites
from service.ingest.grid import Grid, unnamed
from service.ingest.names import Role
from solver.problem import LARGEST_VALUE
from solver.types import Array

SAMPLE_ROWS = 1000
"""Only the first rows decide, so a file's head gives the same answer as all of it."""
MAX_COLUMNS = 50
"""How many columns are judged by what they hold."""
MANY_ROWS = 20
"""In fewer rows, a column may lack repeats by chance."""
FEW_LEVELS = 12
"""The most values that a scale, a status or a flag is expected to have."""

Chosen = dict[Role, int | None]
"""The column of each role that is decided so far. None means that the file has no such column."""

_NUMBER = r"^[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?$"


class Profile:
    """The first cells of one column. Each fact is worked out when it is first asked for."""

    def __init__(self, name: str, head: pl.Series) -> None:
        self.name = name
        self._head = head

    @cached_property
    def cells(self) -> pl.Series:
        return self._head.drop_nulls()

    @cached_property
    def _floats(self) -> Array:
        return self.cells.cast(pl.Float64, strict=False).to_numpy()

    @cached_property
    def _plain(self) -> bool:
        """Whether every cell is a plain number, which spares most tests of their text."""
        return bool(len(self._floats) and (np.abs(self._floats) <= LARGEST_VALUE).all())

    @property
    def _whole(self) -> bool:
        return self._plain and not (self._floats % 1).any()

    @cached_property
    def rows(self) -> list[str | None]:
        return self._head.to_list()

    @cached_property
    def levels(self) -> set[str]:
        """The distinct cells, missing marks aside."""
        distinct = {cell for cell in set(self.rows) if cell is not None}
        if self._plain:
            return distinct
        return distinct if distinct == {"+", "-"} else {c for c in distinct if c.lower() not in MISSING_MARKS}

    @cached_property
    def count(self) -> int:
        """How many cells are neither empty nor marked as missing."""
        return len(self.cells) if self._plain else sum(map(self.levels.__contains__, self.rows))

    @property
    def filled(self) -> float:
        return self.count / len(self._head)

    @property
    def unique(self) -> bool:
        """Whether hardly any value repeats."""
        distinct = self.cells.n_unique() if self._plain else len(self.levels)
        return distinct >= 0.98 * self.count > 0

    def share(self, pattern: str) -> float:
        """The fraction of the cells that match, empty ones aside."""
        return int(self.cells.str.contains(pattern).sum()) / max(len(self.cells), 1)

    @cached_property
    def numeric_share(self) -> float:
        return 1.0 if self._plain else self.share(_NUMBER)

    @property
    def numeric(self) -> bool:
        """Whether all the cells that are not missing are numbers."""
        return round(self.numeric_share * len(self.cells)) == self.count > 0

    @cached_property
    def numbers(self) -> Array:
        """The cells that are plain numbers, with either decimal mark."""
        if self._plain:
            return self._floats
        numbers = self.cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
        finite: Array = numbers[np.abs(numbers) <= LARGEST_VALUE]
        return finite

    @cached_property
    def dates(self) -> bool:
        return not self._plain and are_dates(self.cells)

    @cached_property
    def times(self) -> bool:
        if epochs.look_like_times(self._floats):
            return True
        if self._plain and not epochs.all_within(self._floats, epochs.COMPACT_DATES):
            return False
        return self.share(r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d$") == 1 or self.dates

    @cached_property
    def fractions(self) -> bool:
        return not self._whole and self.numeric_share == 1 and self.share(r"^-?\d+[.,]\d*[1-9]\d*$") > 0.1

    @cached_property
    def small_scale(self) -> bool:
        """Whether these are whole or half numbers up to 10, as grades usually are."""
        numbers = self.numbers
        return bool(((np.abs(numbers) <= 10) & (numbers % 0.5 == 0)).all()) and self.numeric

    @cached_property
    def money(self) -> bool:
        """Whether the cells have a currency sign, or cents and a range that no scale of grades has."""
        if not self._plain and self.share(r"^-?[$€£¥₹] ?\d|\d ?[$€£¥₹]$") > 0.5:
            return True
        cents = self.share(r"^-?\d+[.,]\d\d$") >= 0.3 and self.share(r"^-?\d+([.,]\d\d?)?$") == 1
        return cents and bool(self.numbers.max(initial=0) > 10)

    @cached_property
    def ascending(self) -> bool:
        """Whether these are serial numbers, perhaps after a prefix, that never fall."""
        digits = self.cells.str.extract(r"^\D{0,8}([0-9]{1,18})$").cast(pl.Int64)
        return len(self.levels) > 1 and not digits.has_nulls() and digits.is_sorted()

    @cached_property
    def counts_rows(self) -> bool:
        """Whether each row has the number after the last one's."""
        return len(self.numbers) >= MANY_ROWS and bool((np.diff(self.numbers) == 1).all())

    @cached_property
    def prose(self) -> bool:
        return not self._plain and self.share(r"(\S+\s+){15}") > 0.2

    @cached_property
    def emails(self) -> bool:
        return not self._plain and self.share(r"^[^@\s]+@[^@\s]+\.\w+$") > 0.8

    @cached_property
    def phrases(self) -> bool:
        return not self._plain and self.share(r"\pL\S* +\S") >= 0.5

    @cached_property
    def opposites(self) -> bool:
        return len(self.levels) <= FEW_LEVELS and opposites(self.levels) is not None

    @cached_property
    def event_types(self) -> bool:
        """Whether most cells are usual types of event."""
        if self.numeric_share == 1:
            return False
        usual = {cell for cell in self.levels if len(cell) < 40 and usual_weight(cell) is not None}
        return 2 * sum(map(usual.__contains__, self.rows)) > len(self.cells)


class Sample:
    """`sample[column]` is that column's `Profile`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.height = min(grid.height, SAMPLE_ROWS)
        self._profiles: dict[int, Profile] = {}

    def __getitem__(self, column: int) -> Profile:
        if column not in self._profiles:
            name = self.grid.names[column] if self.grid.named else ""
            self._profiles[column] = Profile(name, self.grid.column(column).head(SAMPLE_ROWS))
        return self._profiles[column]

    @cached_property
    def first(self) -> int:
        """The first column that is not just row numbers."""
        grid, name = self.grid, self.grid.names[0]
        numbered = name == unnamed(1) or names.is_row_index(name)
        return int(
            grid.named and grid.width > 2 and (numbered or (grid.width > 3 and names.normalize(name) == "id"))
        )

    def free(self, chosen: Chosen) -> list[int]:
        """The columns that have no role yet."""
        return [at for at in range(self.first, self.grid.width) if at not in chosen.values()]

    def determines(self, key: int, other: int, repeats: int = 1) -> bool:
        """Whether rows with one `key` nearly always share their `other`, over at least so many `repeats`."""
        seen, changed = self._repeats(key, other)
        return seen >= repeats and changed <= 0.05 * seen

    def varies_within(self, key: int, other: int) -> bool:
        """Whether rows with one `key` are seen to differ in their `other`."""
        seen, changed = self._repeats(key, other)
        return changed > 0.05 * seen

    def equivalent(self, one: int, other: int) -> bool:
        """Whether two columns name the same things, as an id and a title do."""
        return self.determines(one, other) and self.determines(other, one)

    def _repeats(self, key: int, other: int) -> tuple[int, int]:
        """How many rows repeat an earlier `key`, and how many of those differ from its first in `other`."""
        first: dict[str, str] = {}
        pairs = [(a, b) for a, b in zip(self[key].rows, self[other].rows, strict=True) if a and b]
        changed = sum(first.setdefault(a, b) != b for a, b in pairs)
        return len(pairs) - len(first), changed

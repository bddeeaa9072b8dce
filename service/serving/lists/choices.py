"""What a list chooses among, and in what order before any rule."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rankfill.errors import ServiceError
from service.features import FeatureTable, matching_rows
from solver.kernels.masks import choose_by_row
from solver.kernels.top_k import largest
from solver.types import Array

Best = Callable[[int, Array | None, Array | None], tuple[Array, Array]]
"""From a count, a mask of what is allowed and a boost for each column: the best columns and their scores."""
_NO_AND_YES = np.array([False, True])


class Choices(NamedTuple):
    """The items, each known by a column. For a list of similar users, the users."""

    find: Callable[[Sequence[str]], Array]
    """Each name's column, or -1."""
    name: Callable[[int], str]
    hidden: Array
    """Marks those that were deleted, or of which too little is known to list them."""
    table: FeatureTable | None
    table_rows: Array
    """Each one's row in `table`, or -1."""
    interactions: Array
    directions: Callable[[Sequence[str]], Array] | None
    """The model's vectors for some of them, whose products say how alike they are."""

    def passing(self, conditions: Mapping[str, Any], rule: str, outcomes: Array = _NO_AND_YES) -> Array:
        """The second outcome for those whose features meet the conditions. Errors name the `rule`."""
        out = np.empty(len(self.table_rows), outcomes.dtype)
        choose_by_row(matching_rows(self.features(rule), conditions, rule), self.table_rows, outcomes, out)
        return out

    def features(self, rule: str) -> FeatureTable:
        if self.table is None:
            raise ServiceError("invalid_filter", f"{rule}: this dataset has no item features to filter on")
        return self.table

    def labels(self, column: str, col: int) -> Sequence[Any]:
        """Its value or tags in a column of the table."""
        assert self.table is not None
        return self.table.labels_at(column, int(self.table_rows[col]))


class Ranking(NamedTuple):
    best: Best
    excluded: Array
    """The columns that this request must not get, such as those that its user has seen."""
    sharpness: float | None = None
    """How far the log odds rise with a unit of score. None when the scores are odds."""

    @classmethod
    def of(cls, scores: Array, hidden: Array, excluded: Array, sharpness: float | None = None) -> "Ranking":
        """From a score for every column."""
        hidden = hidden.copy()
        hidden[excluded] = True

        def best(count: int, allowed: Array | None, boosts: Array | None) -> tuple[Array, Array]:
            boosted = scores
            if boosts is not None:
                boosted = scores * boosts if sharpness is None else scores + np.log(boosts) / sharpness
            return largest(boosted, hidden if allowed is None else hidden | ~allowed, min(count, len(scores)))

        return cls(best, excluded, sharpness)

    def log_odds(self, scores: Array) -> Array:
        return np.log(np.maximum(scores, 1e-300)) if self.sharpness is None else scores * self.sharpness

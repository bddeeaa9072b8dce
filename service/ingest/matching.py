"""Compares the ids of uploaded features with those that a dataset has ratings or events for."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from service.ingest.cells.ids import as_integers
from service.ingest.grid import Grid
from service.ingest.messages import show

_FEW_IDS = 64
_COLUMNS_EXAMINED = 50


@dataclass(frozen=True)
class KnownIds:
    """`listed` gives them all, perhaps with repeats. `holds`, if given, looks up one without listing them."""

    listed: Callable[[], pl.Series]
    holds: Callable[[str], bool] | None = None


def count_matches(grid: Grid, column: int, ids: pl.Series, known: KnownIds) -> int:
    """How many of the distinct `ids` are known. If few are, warn, and name any column that does better."""
    if known.holds is not None and len(ids) <= _FEW_IDS and all(map(known.holds, ids)):
        return len(ids)
    listed = known.listed()

    def matches(cells: pl.Series) -> int:
        return cells.filter(cells.is_in(listed.implode())).n_unique()

    matched = matches(ids)
    if not len(listed) or 2 * matched > min(len(ids), len(listed)):
        return matched
    settings = {
        grid.setting("id_column", at): matches(cells)
        for at in range(grid.width)[:_COLUMNS_EXAMINED]
        # A column of years or sizes may match numeric ids by chance, but it repeats.
        if at != column and 10 * (cells := grid.column(at).drop_nulls()).n_unique() >= 9 * grid.height
    }
    settings["integer_ids=true"] = matches(as_integers(ids))
    best = max(settings, key=settings.__getitem__)
    found = f"{matched:,} of the {len(ids):,} ids in {show(grid.names[column])} have a rating or an event"
    if settings[best] > 2 * matched:
        grid.warnings.append(f"{found}; {settings[best]:,} would with the option {best}")
    else:
        example = ids.filter(~ids.is_in(listed.implode()))[0]
        grid.warnings.append(
            f"{found}: {show(example)} has none, and the dataset has ids such as {show(listed.min())}"
        )
    return matched

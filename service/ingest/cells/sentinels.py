"""Recognises a sentinel: a number, such as -999, that stands for a missing value."""

import re

import numpy as np

from service.ingest.cells.numbers import ParsedNumbers
from service.ingest.grid import Grid
from service.ingest.messages import listing
from service.ingest.options import ReadOptions
from solver.types import Array


def mark_sentinels_missing(grid: Grid, numbers: ParsedNumbers, selected: Array, options: ReadOptions) -> None:
    """Look in the `selected` columns for a round negative number far below all their other values.

    It is marked as missing in `numbers` if it recurs and is all nines, or recurs in three columns or more.
    Otherwise it is kept. A warning reports either case.
    """
    if options.missing is not None:
        return
    lowest = np.fmin.reduce(numbers.values, axis=1)
    for sentinel in np.unique(lowest[selected & (lowest <= -99)]):
        nines = bool(re.fullmatch(r"-9+(\.9*0?)?", str(sentinel)))
        if not nines and not re.fullmatch(r"-[1-9]0+\.0", str(sentinel)):
            continue
        indexes = np.flatnonzero(selected & (lowest == sentinel))
        values = numbers.values[indexes]
        marked = values == sentinel
        far_below = ~(~marked & (values < sentinel / 4)).any(axis=1) & (
            np.fmax.reduce(values, axis=1) > sentinel
        )
        if far_below.mean() <= 0.5:
            continue
        where = listing([grid.names[numbers.columns[index]] for index in indexes], 3)
        if marked.sum() >= 3 and (nines or (far_below.sum() >= 3 and marked.sum() >= 3 * len(indexes))):
            numbers.missing[indexes] |= marked
            numbers.values[indexes] = np.where(marked, np.nan, values)
            grid.read_as.setdefault("missing", []).append(f"{sentinel:g}")
            verdict = "was read as a missing value; to keep it as a number, set the option missing=NA"
        else:
            verdict = (
                f"was kept as a number; if it marks a missing value, set the option missing={sentinel:g}"
            )
        grid.warnings.append(f"{sentinel:g} lies far below all else in {where} and {verdict}")

"""Recognises a sentinel: a number, such as -999, that stands for a missing value."""

import re

import numpy as np

from service.ingest.cells.numbers import Numbers
from service.ingest.grid import Grid
from service.ingest.messages import listing
from service.ingest.options import ReadOptions
from solver.types import Array


def drop_sentinels(grid: Grid, numbers: Numbers, among: Array, options: ReadOptions) -> None:
    """Find a number such as -999 that stands for a missing value, far below all else in its columns.

    It counts as missing only when that is beyond fair doubt. Either way the report says so.
    """
    if options.missing is not None:
        return
    lowest = np.fmin.reduce(numbers.values, axis=1)
    for mark in np.unique(lowest[among & (lowest <= -99)]):
        nines = bool(re.fullmatch(r"-9+(\.9*0?)?", str(mark)))
        if not nines and not re.fullmatch(r"-[1-9]0+\.0", str(mark)):
            continue
        lines = np.flatnonzero(among & (lowest == mark))
        values = numbers.values[lines]
        marked = values == mark
        apart = ~(~marked & (values < mark / 4)).any(axis=1) & (np.fmax.reduce(values, axis=1) > mark)
        if apart.mean() <= 0.5:
            continue
        where = listing([grid.names[numbers.columns[line]] for line in lines], 3)
        if marked.sum() >= 3 and (nines or (apart.sum() >= 3 and marked.sum() >= 3 * len(lines))):
            numbers.missing[lines] |= marked
            numbers.values[lines] = np.where(marked, np.nan, values)
            grid.read_as.setdefault("missing", []).append(f"{mark:g}")
            verdict = "was read as a missing value; to keep it as a number, set the option missing=NA"
        else:
            verdict = f"was kept as a number; if it marks a missing value, set the option missing={mark:g}"
        grid.warnings.append(f"{mark:g} lies far below all else in {where} and {verdict}")

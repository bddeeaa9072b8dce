"""The split strategy for dense tables: held-out cells that are shaped like the table's own holes."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from solver.evaluation.holdout import USUAL_FRACTION
from solver.types import Array

MAX_HELD_OUT = 200_000
"""More cells in a fold cost time and tell nothing more, provided that each column has some 20."""
MAX_COMPARED = 200
"""Comparing the holes of more columns costs too much, and in so wide a table no one column matters."""


def fold_masks(given: Array, folds: int, rng: np.random.Generator, *, in_runs: bool) -> Iterator[Array]:
    """Yield masks of about a tenth of the `given` cells, which leave every column at least two.

    With `in_runs`, cells are hidden in vertical runs as long as the table's own holes. Otherwise
    interpolation would look as good in a sensor's day-long outage as in a single missed reading.
    Likewise, where cells go missing together, they are hidden together.
    """
    rows, cols = given.shape
    parts = max(round(1 / USUAL_FRACTION), int(given.sum()) // max(MAX_HELD_OUT, 20 * cols))
    lengths = _run_lengths(given) if in_runs else np.ones(1, np.intp)
    drawn = rng.choice(lengths, int(1.1 * given.size / lengths.mean()) + 1).astype(np.int32)
    labels = (np.arange(len(drawn), dtype=np.int32) % parts).astype(np.int16)
    rng.shuffle(labels)
    by_cell = np.resize(np.repeat(labels, drawn), (cols, rows)).T
    # Independent holes would give the number of cells in a row half this variance.
    fractions = given.mean(axis=0)
    together = given.sum(axis=1).var() > 2 * (fractions * (1 - fractions)).sum()
    for fold in range(folds):
        mask = given & (by_cell == fold)
        if together:
            copied = _copied_holes(given, int(lengths.max()), given.sum() / parts, rng)
            mask = np.where(copied.sum(axis=0) > mask.sum(axis=0) / 5, copied, mask)
        mask[:, given.sum(axis=0) - mask.sum(axis=0) < 2] = False
        yield mask


def companions(given: Array) -> Array:
    """Pairs (j, k) of columns such that k is missing nearly wherever j is, and not by chance.

    A cell of j is held out with that of k. Else a model would be scored with help that real holes never get,
    as from the same temperature in other units.
    """
    holes = ~given
    counts = holes.sum(axis=0)
    cols = np.flatnonzero((counts >= 3) & (counts < len(given)))
    if len(cols) > MAX_COMPARED:
        return np.empty((0, 2), np.intp)
    part, counts = holes[:, cols].astype(np.float32), counts[cols]
    both = part.T @ part
    by_chance = bdtrc(both.astype(np.int64) - 1, counts[:, None], counts / len(given)) * len(cols) ** 2
    follows = (
        (both >= 0.9 * counts[:, None]) & (2 * counts <= len(given) + counts[:, None]) & (by_chance < 0.01)
    )
    np.fill_diagonal(follows, False)
    return np.asarray(cols[np.argwhere(follows)])


def with_companions(mask: Array, given: Array, pairs: Array) -> Array:
    """The cells to hide so that those of `mask` can be scored. Every column keeps at least two."""
    hidden = mask.copy()
    for j, k in pairs:
        hidden[:, k] |= mask[:, j]
    return np.where((given & ~hidden).sum(axis=0) < 2, mask, hidden)


def _copied_holes(given: Array, block: int, wanted: float, rng: np.random.Generator) -> Array:
    """The given cells under a shifted copy of the holes, in enough blocks of rows to make about `wanted`."""
    rows = len(given)
    copied = given & ~np.roll(given, rng.integers(rows // 4, rows - rows // 4), axis=0)
    chosen = rng.random(rows // block + 1) * copied.sum() < wanted
    return np.asarray(copied & np.repeat(chosen, block)[:rows, None])


def _run_lengths(given: Array) -> Array:
    """Of the vertical runs of holes, capped so that a fold has several in each column."""
    edges = np.flatnonzero(np.diff(np.pad(given.T, ((0, 0), (1, 1)), constant_values=True).ravel()))
    lengths = edges[1::2] - edges[::2]
    return np.minimum(lengths, max(1, len(given) // 50)) if len(lengths) else np.ones(1, np.intp)

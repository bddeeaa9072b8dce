"""Chooses given cells to hide, so that a fill can be scored."""

from collections.abc import Iterator

import numpy as np

from solver.types import Array

FOLDS = 10
ENOUGH_CELLS = 4000
MOST_CELLS = 200_000


def fold_count(seen: Array) -> int:
    """A small table is scored on several folds. A wide one costs too much for that."""
    most = 8 if seen.shape[1] <= 40 else 3
    return int(np.clip(np.ceil(ENOUGH_CELLS * FOLDS / max(1, seen.sum())), 1, most))


def held_out(seen: Array, folds: int, rng: np.random.Generator, *, in_runs: bool) -> Iterator[Array]:
    """Yield masks of about a tenth of the cells, which leave every column at least two.

    With `in_runs`, cells are hidden in vertical runs as long as the table's own holes. Otherwise
    interpolation would look as good in a sensor's day-long outage as in a single missed reading.
    Likewise, where cells go missing together, they are hidden together.
    """
    rows, cols = seen.shape
    parts = max(FOLDS, int(seen.sum()) // max(MOST_CELLS, 20 * cols))
    lengths = _run_lengths(seen) if in_runs else np.ones(1, np.intp)
    drawn = rng.choice(lengths, int(1.1 * seen.size / lengths.mean()) + 1).astype(np.int32)
    labels = (np.arange(len(drawn), dtype=np.int32) % parts).astype(np.int16)
    rng.shuffle(labels)
    by_cell = np.resize(np.repeat(labels, drawn), (cols, rows)).T
    together = _go_missing_together(seen)
    for fold in range(folds):
        mask = seen & (by_cell == fold)
        if together:
            copied = _copied_holes(seen, int(lengths.max()), seen.sum() / parts, rng)
            mask = np.where(copied.sum(axis=0) > mask.sum(axis=0) / 5, copied, mask)
        mask[:, seen.sum(axis=0) - mask.sum(axis=0) < 2] = False
        yield mask


def _go_missing_together(seen: Array) -> bool:
    """Whether the holes in a row vary in number far more than independent ones would."""
    shares = seen.mean(axis=0)
    return bool(seen.sum(axis=1).var() > 2 * (shares * (1 - shares)).sum())


def _copied_holes(seen: Array, block: int, wanted: float, rng: np.random.Generator) -> Array:
    """The given cells under a shifted copy of the holes, in enough blocks of rows to make about `wanted`."""
    rows = len(seen)
    copied = seen & ~np.roll(seen, rng.integers(rows // 4, rows - rows // 4), axis=0)
    chosen = rng.random(rows // block + 1) * copied.sum() < wanted
    return np.asarray(copied & np.repeat(chosen, block)[:rows, None])


def _run_lengths(seen: Array) -> Array:
    edges = np.flatnonzero(np.diff(np.pad(seen.T, ((0, 0), (1, 1)), constant_values=True).ravel()))
    lengths = edges[1::2] - edges[::2]
    return np.minimum(lengths, max(1, len(seen) // 50)) if len(lengths) else np.ones(1, np.intp)

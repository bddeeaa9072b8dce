"""What filling a table gives back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.evaluation.metrics import gross_errors
from solver.tables.scaling import Scaling
from solver.tables.suspects import Suspects
from solver.types import Array


@dataclass(frozen=True)
class HeldOutErrors:
    """Each held-out cell's error, and whether its 90% interval covered it."""

    rows: Array
    cols: Array
    errors: Array
    covered: Array


@dataclass(frozen=True)
class Scores:
    """Errors on given cells that were hidden from the fit. NaN or None where there were too few."""

    counts: Array
    column_rmse: Array
    """In each column's units."""
    column_baseline_rmse: Array
    """Of filling with the column's mean."""
    column_coverage: Array
    rmse: float | None = None
    """Over all columns, each in units of its standard deviation."""
    baseline_rmse: float | None = None
    coverage: float | None = None
    """Fraction of the cells within 1.645 standard deviations of their fill."""
    robust_rmse: float | None = None
    """`rmse` without the gross errors, which can swamp it."""

    @classmethod
    def of(cls, held_out: HeldOutErrors | None, table: Array, scaling: Scaling) -> "Scores":
        """`held_out` is in the places and units of `table`."""
        width = table.shape[1]
        if held_out is None:
            unknown = np.full(width, np.nan)
            return cls(np.zeros(width, np.intp), unknown, unknown, unknown)
        cols, unit = held_out.cols, scaling.unit
        counts = np.bincount(cols, minlength=width)
        cells = np.where(counts > 0, counts, np.nan)
        # How far each cell is from the mean of its column's other cells.
        leverage = scaling.counts / np.maximum(scaling.counts - 1, 1)
        away = (table[held_out.rows, cols] - scaling.centre[cols]) * leverage[cols]
        ours, means = np.square(held_out.errors / unit[cols]), np.square(away / unit[cols])
        return cls(
            counts,
            np.sqrt(np.bincount(cols, ours, width) / cells) * unit,
            np.sqrt(np.bincount(cols, means, width) / cells) * unit,
            np.bincount(cols, held_out.covered, width) / cells,
            float(np.sqrt(ours.mean())),
            float(np.sqrt(means.mean())),
            float(held_out.covered.mean()),
            float(np.sqrt(ours[~gross_errors(np.sqrt(ours))].mean())),
        )


@dataclass(frozen=True)
class Imputation:
    filled: Array
    """The table with its given cells as they were. An empty column stays NaN."""
    std: Array
    """Of each filled cell, sized so that 1.645 of them cover 90%. NaN elsewhere."""
    validation: Scores
    suspects: Suspects
    rank: int
    """Of the low-rank model among the base models."""
    warnings: tuple[str, ...]


def warnings_about(table: Array, scores: Scores, set_aside: int, names: Sequence[str] | None) -> list[str]:
    def listed(cols: Array) -> str:
        shown = ", ".join(repr(names[j]) if names else str(j) for j in cols[:8])
        return shown + (f" and {len(cols) - 8:,} more" if len(cols) > 8 else "")

    given = ~np.isnan(table)
    counts, found = given.sum(axis=0), []
    if len(empty := np.flatnonzero(counts == 0)):
        found.append(f"These columns have no values and were left empty: {listed(empty)}.")
    if len(thin := np.flatnonzero((counts > 0) & (counts < 3) & (counts < len(table)))):
        found.append(f"These columns have under three values, so their fills are guesses: {listed(thin)}.")
    if table.shape[1] > 1 and (blank := int((~given.any(axis=1)).sum())):
        found.append(f"{blank:,} of the rows have no values, so their fills rest on other rows alone.")
    if set_aside:
        found.append(
            f"{set_aside:,} given cells look badly wrong. They are unchanged, but did not inform the fill."
        )
    if given.all():
        found.append("The numeric columns have no holes.")
    elif scores.rmse is None or scores.baseline_rmse is None:
        found.append("Too few cells vary to measure the error of the fill.")
    elif scores.rmse > 0.98 * scores.baseline_rmse and not set_aside:
        found.append("On held-out cells the fill was no better than each column's mean.")
    return found

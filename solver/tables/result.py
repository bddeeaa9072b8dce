"""What filling a table gives back."""

from dataclasses import dataclass, field, replace

import numpy as np

from solver.evaluation.metrics import gross_errors
from solver.tables.categories import interleave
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
class HeldOutLevels:
    """Whether each held-out cell of a category was filled wrongly, and would be by the commonest level."""

    sources: Array
    wrong: Array
    baseline_wrong: Array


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
    column_error_rate: Array = field(default_factory=lambda: np.zeros(0))
    """The share of a category's cells that got the wrong level."""
    column_baseline_error_rate: Array = field(default_factory=lambda: np.zeros(0))
    """Of filling with the commonest level."""
    error_rate: float | None = None
    baseline_error_rate: float | None = None
    """The same two over all the categories' cells."""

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

    def with_categories(self, held_out: HeldOutLevels | None, categorical: Array) -> "Scores":
        """From the scores of the numeric columns to those of the whole table."""
        unknown = np.full(categorical.sum(), np.nan)
        counts, ours, baseline = np.zeros(len(unknown), np.intp), unknown, unknown
        if held_out:
            counts = np.bincount(held_out.sources, minlength=len(unknown))
            ours, baseline = (
                np.bincount(held_out.sources, wrong, len(counts)) / np.where(counts > 0, counts, np.nan)
                for wrong in (held_out.wrong, held_out.baseline_wrong)
            )
        return replace(
            self,
            counts=interleave(categorical, self.counts, counts),
            column_rmse=interleave(categorical, self.column_rmse, np.nan),
            column_baseline_rmse=interleave(categorical, self.column_baseline_rmse, np.nan),
            column_coverage=interleave(categorical, self.column_coverage, np.nan),
            column_error_rate=interleave(categorical, np.full(len(self.counts), np.nan), ours),
            column_baseline_error_rate=interleave(categorical, np.full(len(self.counts), np.nan), baseline),
            error_rate=float(held_out.wrong.mean()) if held_out else None,
            baseline_error_rate=float(held_out.baseline_wrong.mean()) if held_out else None,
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
    probability: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """That each filled cell of a category has the right level. NaN elsewhere."""
    draws: Array | None = None
    """Draws x rows x columns: random completions, if any were asked for."""

"""The front door: checks a table, fits a model to it, and fills it."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from solver.options import Options
from solver.problem import LARGEST_VALUE, Features, Problem
from solver.report import OnStep, Progress
from solver.tables.filling import fill_table
from solver.tables.layout import Layout
from solver.tables.leaks import without_copies
from solver.tables.model import is_stacked
from solver.tables.result import Imputation
from solver.tables.rules import Bounds, Fill, Rules, Types
from solver.tables.warnings import COPIED_FEATURES, warnings_about
from solver.types import Array, InvalidProblem

DEFAULTS = Options()
MAX_DRAWS = 1000


def impute(
    table: ArrayLike,
    options: Options = DEFAULTS,
    *,
    row_features: Features | ArrayLike | None = None,
    col_features: Features | ArrayLike | None = None,
    names: Sequence[str] | None = None,
    on_step: OnStep | None = None,
    fill: Fill = "numeric",
    types: Types = None,
    round: bool = False,
    bounds: Bounds = None,
    draws: int = 0,
) -> Imputation:
    """Fill the holes of a table whose columns may be in any units.

    Parameters
    ----------
    table : array-like of shape (rows, columns)
        Numbers, with NaN or a mask in the holes. It is not changed.
    options : Options
        By default several base models are stacked. Any option beyond `seed` and `outliers="none"` asks
        for one low-rank fit by `solver.fit` instead.
    row_features, col_features : array-like, sparse matrix or Features, optional
        A row of numbers that describes each row, or each column, of the table.
    names : sequence of str, optional
        The columns' names, by default a data frame's. The options below take names, or indices from 0.
    on_step : callable, optional
        Called with a `Step` as the work proceeds. Whatever it raises cancels the work.
    fill : "numeric", "all" or a list of columns
        Which columns are filled. Categories help to predict in any case.
    types : mapping from column to "category", optional
        Columns whose numbers are labels for levels.
    round : bool
        Fill with whole numbers where a column holds only those.
    bounds : mapping from column to (low, high), optional
        Limits on the fills. Either may be None.
    draws : int
        How many random completions to add, for multiple imputation.

    Returns
    -------
    Imputation
        The `filled` table, each fill's `std`, the held-out errors in `validation`, the `suspects` among
        the given cells, the low-rank model's `rank`, `warnings`, each filled level's `probability`, and
        the `draws`.

    Examples
    --------
    >>> table = np.outer([1.0, 2, 3, 4, 5], [1, 2, 3, 4])
    >>> table[1, 2] = np.nan
    >>> impute(table).filled[1].round(2)
    array([2., 4., 6., 8.])
    """
    values = as_table(table)
    if names is None and hasattr(table, "columns"):
        names = [str(name) for name in table.columns]
    rules = Rules.of(values, names, fill=fill, types=types, round=round, bounds=bounds)
    check_options(values, rules, options, draws)
    layout = Layout.of(values, rules)
    numbers, codes = layout.split(values)
    by_row, by_column = Problem(
        [], [], [], values.shape, row_features=row_features, col_features=col_features
    ).features
    by_row, copied = without_copies(by_row, numbers, codes) if by_row else (None, False)
    features = by_row, by_column and by_column.take(layout.numeric)
    wanted = layout.split_mask(rules.filled & np.isnan(values).any(axis=0))
    found = fill_table(numbers, codes, wanted, options, Progress(on_step, interval=0.1), features, draws)

    fit, ensemble = found.fit, found.fit.model.ensemble
    report = ensemble.completion.report if ensemble.completion and not ensemble.by_view else None
    result = Imputation(
        layout.completed(values, found.numbers, found.codes),
        layout.std(found.std),
        layout.scores(fit, numbers),
        layout.suspects(fit.suspects),
        ensemble.by_view[0].factors.rank if ensemble.by_view else report.rank if report else 0,
        report.warnings if report else (),
        layout.probability(found.probability),
        np.array([layout.completed(values, *each) for each in found.draws]) if draws else None,
    )
    set_aside = int(np.isnan(fit.trusted).sum() - np.isnan(numbers).sum())
    warnings = warnings_about(values, result, rules, set_aside, names) + [COPIED_FEATURES] * copied
    return replace(result, warnings=(*warnings, *result.warnings))


def as_table(table: ArrayLike) -> Array:
    """Return the table as floats, or raise `InvalidProblem`."""
    try:
        values = np.ascontiguousarray(np.ma.filled(np.ma.asarray(table, np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise InvalidProblem(f"the table must be a rectangular array of numbers: {error}") from error
    if values.ndim != 2:
        raise InvalidProblem(f"the table must have two dimensions, not shape {values.shape}")
    if len(bad := np.argwhere(np.abs(values) > LARGEST_VALUE)):
        row, col = bad[0]
        raise InvalidProblem(
            f"table[{row}, {col}] is {values[row, col]}; values must be within ±{LARGEST_VALUE:g}"
        )
    if np.isnan(values).all():
        raise InvalidProblem("the table has no values to fill its holes from")
    return values


def check_options(table: Array, rules: Rules, options: Options, draws: int, rows: int | None = None) -> None:
    """Raise `InvalidProblem` if the table cannot be filled so. It may be a sample of so many `rows`."""
    if isinstance(draws, bool) or not isinstance(draws, Integral) or not 0 <= draws <= MAX_DRAWS:
        raise InvalidProblem(f"draws must be a whole number from 0 to {MAX_DRAWS}, not {draws!r}")
    if is_stacked(options):
        return
    if (rules.categorical & rules.filled & np.isnan(table).any(axis=0)).any():
        raise InvalidProblem(
            "a named method or its options fill only numbers; leave them out to fill categories"
        )
    counts, rows = (~np.isnan(table)).sum(axis=0)[~rules.categorical], rows or len(table)
    options.check_against((rows, int(np.count_nonzero(counts))), int(counts.sum()) * rows // len(table))

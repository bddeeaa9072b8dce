"""The front door: checks a table, fits a model to it, and fills it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from solver.evaluation.outliers import Screen
from solver.options import Options
from solver.problem import LARGEST_VALUE, Features, Problem
from solver.report import OnStep, Progress
from solver.tables.completion import Completion, FeaturePair
from solver.tables.ensemble import Ensemble, begin, fit_ensemble
from solver.tables.relations import implied_cells
from solver.tables.result import HeldOutErrors, Imputation, Scores, warnings_about
from solver.tables.scaled_table import ScaledTable
from solver.tables.scaling import Scaling, SharedUnits, feature_columns
from solver.tables.settings import SETTINGS
from solver.tables.stacking import NORMAL_90
from solver.tables.suspects import Suspects, find_suspects
from solver.tables.transpose import rows_are_series, transpose_back
from solver.tables.types import Tick
from solver.tables.views import all_views, unordered_views
from solver.types import Array, InvalidProblem

DEFAULTS = Options()


@dataclass(frozen=True)
class TableModel:
    scaling: Scaling
    modelled: Array
    """The columns that `ensemble` knows. The others are constant or empty."""
    ensemble: Ensemble

    def fill(
        self, table: Array, scaled: ScaledTable | None = None, tick: Tick = lambda: None
    ) -> tuple[Array, Array]:
        """Return the filled table and each hole's standard deviation."""
        holes, bounded = np.isnan(table), bool(self.ensemble.by_view)
        filled = np.where(holes, self.scaling.centre, table)
        std = np.where(holes & (self.scaling.counts > 1), 0.0, np.nan)
        scaled = scaled or ScaledTable(self.scaling.standardise(table, self.modelled))
        places = np.flatnonzero(holes[:, self.modelled])
        for start in range(0, len(places), SETTINGS.block_size):
            rows, at = np.divmod(places[start : start + SETTINGS.block_size], len(self.modelled))
            cols, predicted = self.modelled[at], self.ensemble.predict(scaled, rows, at, tick)
            filled[rows, cols], std[rows, cols] = self.scaling.restore(cols, *predicted, bounded=bounded)
        return filled, std


@dataclass(frozen=True)
class TableFit:
    model: TableModel
    trusted: Array
    """The table less the suspects that were set aside."""
    scaled: ScaledTable
    held_out: HeldOutErrors | None
    suspects: Suspects


def impute(
    table: ArrayLike,
    options: Options = DEFAULTS,
    *,
    row_features: Features | ArrayLike | None = None,
    col_features: Features | ArrayLike | None = None,
    names: Sequence[str] | None = None,
    on_step: OnStep | None = None,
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
        The columns' names, for the warnings.
    on_step : callable, optional
        Called with a `Step` as the work proceeds. Whatever it raises cancels the work.

    Returns
    -------
    Imputation
        The `filled` table, each fill's `std`, the held-out errors in `validation`, the `suspects` among
        the given cells, the low-rank model's `rank`, and `warnings`.

    Examples
    --------
    >>> table = np.outer([1.0, 2, 3, 4, 5], [1, 2, 3, 4])
    >>> table[1, 2] = np.nan
    >>> impute(table).filled[1].round(2)
    array([2., 4., 6., 8.])
    """
    values = checked_table(table, options)
    features = Problem(
        [], [], [], values.shape, row_features=row_features, col_features=col_features
    ).features
    scaling, progress, stacked = Scaling.of(values), Progress(on_step, interval=0.1), _is_stacked(options)
    transposed = stacked and not any(features) and rows_are_series(values, scaling)
    oriented = np.ascontiguousarray(values.T) if transposed else values

    fit = fit_table(oriented, Scaling.of(oriented) if transposed else scaling, options, progress, features)
    filled, std = fit.model.fill(oriented, fit.scaled, begin(progress, "filling", 1.0))
    if stacked and values.size <= SETTINGS.small_cells:
        implied = implied_cells(oriented)
        np.copyto(filled, implied, where=~np.isnan(implied) & (fit.model.scaling.spread > 0))

    set_aside, suspects = int(np.isnan(fit.trusted).sum() - np.isnan(values).sum()), fit.suspects
    if transposed:
        filled, std = transpose_back(filled, std, values, scaling)
        suspects = replace(suspects, rows=suspects.cols, cols=suspects.rows)
        held_out = fit.held_out and replace(fit.held_out, rows=fit.held_out.cols, cols=fit.held_out.rows)
        scores = Scores.of(held_out, values, Scaling.of(fit.trusted.T) if set_aside else scaling)
    else:
        scores = Scores.of(fit.held_out, values, fit.model.scaling)
    ensemble, rank, warnings = fit.model.ensemble, 0, warnings_about(values, scores, set_aside, names)
    if ensemble.by_view:
        rank = ensemble.by_view[0].factors.rank
    elif ensemble.completion:
        rank = ensemble.completion.report.rank
        warnings += ensemble.completion.report.warnings
    return Imputation(filled, std, scores, suspects, rank, tuple(warnings))


def fit_table(
    values: Array, scaling: Scaling, options: Options, progress: Progress, features: FeaturePair | None = None
) -> TableFit:
    """Screen, standardise and fit. With `features` None, the model can fill new rows, each on its own."""
    rng, stacked = np.random.default_rng(options.seed), _is_stacked(options)
    suspects = find_suspects(values, rng, begin(progress, "screening", 0.1))
    trusted = suspects.set_aside(values, Screen()) if stacked and options.outliers == "auto" else values
    scaling = scaling if trusted is values else Scaling.of(trusted)
    modelled = np.flatnonzero(scaling.spread > 0 if stacked else scaling.counts > 0)
    scaled = ScaledTable(scaling.standardise(trusted, modelled), SharedUnits.of(trusted, scaling, modelled))
    if not len(modelled):
        return TableFit(TableModel(scaling, modelled, Ensemble([], None)), trusted, scaled, None, suspects)

    completion = None
    if features is None:
        views = unordered_views(scaled)
    else:
        sparse = scaling.counts[modelled].mean() < SETTINGS.sparse_below * len(values)
        large = min(scaled.values.shape) >= SETTINGS.min_width
        if not stacked or features[1] is not None or (sparse and large):
            completion = Completion(options, features, scaling, modelled)
        if stacked and features[0] is not None:
            scaled = ScaledTable(np.hstack([scaled.values, feature_columns(features[0], rng)]))
        views = all_views(scaled) if stacked else []
    ensemble, held_out = fit_ensemble(scaled, len(modelled), views, completion, rng, progress)
    if held_out and trusted is not values:
        given = scaling.standardise(values, modelled)
        held_out = _with_suspects(held_out, given, scaled, ensemble, rng)
    if held_out:
        cols = modelled[held_out.cols]
        held_out = replace(held_out, cols=cols, errors=held_out.errors * scaling.unit[cols])
    return TableFit(TableModel(scaling, modelled, ensemble), trusted, scaled, held_out, suspects)


def _with_suspects(
    held_out: HeldOutErrors, given: Array, scaled: ScaledTable, ensemble: Ensemble, rng: np.random.Generator
) -> HeldOutErrors:
    """Score the cells that were set aside too, in the same proportion as the others. No model saw them."""
    trusted = ~np.isnan(scaled.values[:, : given.shape[1]])
    aside = rng.permutation(np.argwhere(~np.isnan(given) & ~trusted))
    rows, cols = aside[: round(len(aside) * len(held_out.rows) / trusted.sum())].T
    if not len(rows):
        return held_out
    value, std = ensemble.predict(scaled, rows, cols, lambda: None)
    errors = value - given[rows, cols]
    added = rows, cols, errors, np.abs(errors) <= NORMAL_90 * std
    return HeldOutErrors(*map(np.concatenate, zip(astuple(held_out), added, strict=True)))


def _is_stacked(options: Options) -> bool:
    return replace(options, seed=0, outliers="auto") == DEFAULTS and isinstance(options.outliers, str)


def checked_table(table: ArrayLike, options: Options = DEFAULTS) -> Array:
    """Return the table as floats, or raise `InvalidProblem` if it cannot be filled with these options."""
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
    counts = (~np.isnan(values)).sum(axis=0)
    if not counts.any():
        raise InvalidProblem("the table has no values to fill its holes from")
    options.check_against((len(values), int(np.count_nonzero(counts))), int(counts.sum()))
    return values

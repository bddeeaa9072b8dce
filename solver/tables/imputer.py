"""The front door: checks a table, learns to fill it, and fills it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from solver.options import Options
from solver.problem import LARGEST_VALUE, Features, Problem
from solver.report import OnStep
from solver.tables.engine import Engine
from solver.tables.filler import Filler, learn
from solver.tables.progress import Progress
from solver.tables.relations import implied_cells
from solver.tables.result import Filling, Imputation, Scores, warnings_about
from solver.tables.scaling import Scaling, SharedUnits, feature_columns
from solver.tables.sheet import Sheet
from solver.tables.suspects import Suspects, find_suspects
from solver.tables.turning import runs_across, turned_back
from solver.tables.views import all_views, unordered_views
from solver.types import Array, InvalidProblem

SPARSE = 0.3
"""With a smaller share of its cells given, a table is also fitted as a sparse matrix."""
SMALL_CELLS = 300
HOLES_AT_ONCE = 1_000_000
DEFAULTS = Options()


@dataclass(frozen=True)
class TableModel:
    scaling: Scaling
    modelled: Array
    """The columns that `filler` knows. The others are constant or empty."""
    filler: Filler | None

    def fill(
        self, table: Array, sheet: Sheet | None = None, progress: Progress | None = None
    ) -> tuple[Array, Array]:
        """Return the filled table and each hole's deviation. `sheet` is the table, standardised."""
        holes = np.isnan(table)
        filled = np.where(holes, self.scaling.centre, table)
        std = np.where(holes & (self.scaling.counts > 1), 0.0, np.nan)
        if self.filler is None:
            return filled, std
        sheet = sheet or Sheet(self.scaling.standardise(table, self.modelled))
        places = np.flatnonzero(holes[:, self.modelled])
        for start in range(0, len(places), HOLES_AT_ONCE):
            rows, at = np.divmod(places[start : start + HOLES_AT_ONCE], len(self.modelled))
            cols = self.modelled[at]
            guess = self.filler.fill(sheet, rows, at, progress or Progress(None))
            bounded = bool(self.filler.panel.experts)
            filled[rows, cols], std[rows, cols] = self.scaling.restore(cols, *guess, bounded=bounded)
        return filled, std


def impute(
    table: ArrayLike,
    options: Options = DEFAULTS,
    *,
    row_features: Features | ArrayLike | None = None,
    col_features: Features | ArrayLike | None = None,
    names: Sequence[str] | None = None,
    on_step: OnStep | None = None,
) -> Imputation:
    """Fill the NaN cells of a two-dimensional `table`, whose columns may be in any units.

    By default several models are blended. Any option beyond `seed` and `outliers="none"` asks for one
    low-rank fit by `solver.fit` instead. `names` are the columns' names, for the warnings.
    """
    values = checked_table(table, options)
    features = Problem(
        [], [], [], values.shape, row_features=row_features, col_features=col_features
    ).features
    rng, progress = np.random.default_rng(options.seed), Progress(on_step)
    blended = replace(options, seed=0, outliers="auto") == DEFAULTS and isinstance(options.outliers, str)

    if blended and not any(features) and runs_across(values):
        done = turned_back(
            _fill(np.ascontiguousarray(values.T), features, options, True, rng, progress), values
        )
    else:
        done = _fill(values, features, options, blended, rng, progress)
    scores = Scores.of(done.trial, done.trusted)
    set_aside = int(np.isnan(done.trusted).sum() - np.isnan(values).sum())
    warnings = (*warnings_about(values, scores, set_aside, names), *done.warnings)
    return Imputation(done.filled, done.std, scores, done.suspects, done.rank, warnings)


def _fill(
    values: Array,
    features: tuple[Features | None, Features | None],
    options: Options,
    blended: bool,
    rng: np.random.Generator,
    progress: Progress,
) -> Filling:
    progress.begin("screening", 0.1)
    suspects = find_suspects(values, rng, progress.tick)
    trusted = _without_gross(values, suspects) if blended and options.outliers == "auto" else values
    scaling = Scaling.of(trusted)
    modelled = np.flatnonzero(scaling.spread > 0 if blended else scaling.counts > 0)
    sheet = Sheet(scaling.standardise(trusted, modelled))
    sheet.units = SharedUnits.of(sheet.values, scaling.centre[modelled], scaling.spread[modelled])

    filler, trial = None, None
    if len(modelled):
        sparse = scaling.counts[modelled].mean() < SPARSE * len(values) and min(sheet.values.shape) >= 20
        engine = None
        if not blended or sparse or features[1] is not None:
            engine = Engine.of(options, features, scaling, modelled)
        if blended and features[0] is not None:
            sheet = Sheet(np.hstack([sheet.values, feature_columns(features[0], rng)]))
        filler, trial = learn(
            sheet, len(modelled), all_views(sheet) if blended else [], engine, rng, progress
        )

    progress.begin("filling", 1.0)
    filled, std = TableModel(scaling, modelled, filler).fill(values, sheet, progress)
    done = Filling(filled, std, trusted, trial and trial.restored(scaling, modelled), suspects)
    if blended and values.size <= SMALL_CELLS:
        implied = implied_cells(values)
        np.copyto(done.filled, implied, where=~np.isnan(implied) & (scaling.spread > 0))
    if filler and filler.panel.experts:
        return replace(done, rank=filler.panel.experts[0].factors.rank)
    if filler and filler.panel.engine:
        return replace(
            done, rank=filler.panel.engine.report.rank, warnings=filler.panel.engine.report.warnings
        )
    return done


def fit_table(table: ArrayLike, seed: int = 0) -> tuple[TableModel, Scores]:
    """Learn to fill rows like those of `table`, each from its own cells, whatever their order."""
    values, rng, progress = checked_table(table), np.random.default_rng(seed), Progress(None)
    values = _without_gross(values, find_suspects(values, rng, progress.tick))
    scaling = Scaling.of(values)
    modelled = np.flatnonzero(scaling.spread > 0)
    filler, trial = None, None
    if len(modelled):
        sheet = Sheet(scaling.standardise(values, modelled))
        filler, trial = learn(sheet, len(modelled), unordered_views(sheet), None, rng, progress)
    scores = Scores.of(trial and trial.restored(scaling, modelled), values)
    return TableModel(scaling, modelled, filler), scores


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


def _without_gross(values: Array, suspects: Suspects) -> Array:
    gross = suspects.gross(int(np.count_nonzero(~np.isnan(values))))
    if not gross.any():
        return values
    values = values.copy()
    values[suspects.rows[gross], suspects.cols[gross]] = np.nan
    return values

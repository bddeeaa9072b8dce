"""A fitted table model, and how one is fitted: screen, standardise, and stack the base models."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from solver.evaluation.outliers import Screen
from solver.options import Options
from solver.report import Progress
from solver.tables.categories import HOLE
from solver.tables.completion import Completion, FeaturePair
from solver.tables.ensemble import Ensemble, Plan, begin, fit_ensemble
from solver.tables.result import HeldOutErrors, HeldOutLevels
from solver.tables.scaled_table import ScaledTable
from solver.tables.scaling import NORMAL_90, Scaling, SharedUnits, feature_columns
from solver.tables.settings import SETTINGS
from solver.tables.suspects import Suspects, find_suspects
from solver.tables.types import Tick
from solver.tables.views import all_views, unordered_views
from solver.types import Array


@dataclass(frozen=True)
class TableModel:
    scaling: Scaling
    modelled: Array
    """The numeric columns that `ensemble` knows. The others are constant or empty."""
    ensemble: Ensemble

    def scaled(self, numbers: Array, codes: Array) -> ScaledTable:
        """New rows as the ensemble reads them."""
        return ScaledTable(self.scaling.standardise(numbers, self.modelled), codes=codes)

    def fill(self, numbers: Array, scaled: ScaledTable, tick: Tick = lambda: None) -> tuple[Array, Array]:
        """Return the filled numeric columns and each hole's standard deviation."""
        holes, bounded = np.isnan(numbers), bool(self.ensemble.by_view)
        filled = np.where(holes, self.scaling.centre, numbers)
        std = np.where(holes & (self.scaling.counts > 1), 0.0, np.nan)
        places = np.flatnonzero(holes[:, self.modelled])
        for start in range(0, len(places), SETTINGS.block_size):
            rows, at = np.divmod(places[start : start + SETTINGS.block_size], len(self.modelled))
            cols, predicted = self.modelled[at], self.ensemble.predict(scaled, rows, at, tick)
            filled[rows, cols], std[rows, cols] = self.scaling.restore(cols, *predicted, bounded=bounded)
        return filled, std

    def fill_levels(self, scaled: ScaledTable, tick: Tick = lambda: None) -> tuple[Array, Array]:
        """Return the codes with the likeliest level in each hole, and that level's probability."""
        codes, probability = scaled.codes.copy(), np.full(scaled.codes.shape, np.nan)
        for source in self.ensemble.filled_categories:
            holes = np.flatnonzero(codes[:, source] == HOLE)
            for start in range(0, len(holes), SETTINGS.training_size[0]):
                tick()
                rows = holes[start : start + SETTINGS.training_size[0]]
                found = self.ensemble.predict_levels(scaled, rows, source)
                codes[rows, source], probability[rows, source] = (
                    found.argmax(axis=1),
                    found.max(axis=1).toarray(),
                )
        return codes, probability


@dataclass(frozen=True)
class TableFit:
    model: TableModel
    trusted: Array
    """The numeric columns less the suspects that were set aside."""
    scaled: ScaledTable
    held_out: HeldOutErrors | None
    held_out_levels: HeldOutLevels | None
    suspects: Suspects


def fit_table(
    numbers: Array,
    codes: Array,
    wanted: tuple[Array, Array],
    options: Options,
    progress: Progress,
    features: FeaturePair | None = None,
) -> TableFit:
    """Fit a table's numeric and categorical columns. `wanted` marks those of each that will be filled.

    With `features` None, the model can fill new rows, each on its own.
    """
    rng, stacked = np.random.default_rng(options.seed), is_stacked(options)
    suspects = find_suspects(numbers, codes, rng, begin(progress, "screening", 0.1))
    trusted = suspects.set_aside(numbers, Screen()) if stacked and options.outliers == "auto" else numbers
    scaling = Scaling.of(trusted)
    modelled = np.flatnonzero(scaling.spread > 0 if stacked else scaling.counts > 0)
    units = SharedUnits.of(trusted, scaling, modelled)
    scaled = ScaledTable(scaling.standardise(trusted, modelled), units, codes)

    completion = None
    if features and len(modelled):
        sparse = scaling.counts[modelled].mean() < SETTINGS.sparse_below * len(numbers)
        large = min(scaled.values.shape) >= SETTINGS.min_width
        if not stacked or features[1] is not None or (sparse and large):
            completion = Completion(options, features, scaling, modelled)
    if features and stacked and features[0] is not None:
        scaled = ScaledTable(np.hstack([scaled.values, feature_columns(features[0], rng)]), codes=codes)
    views = (all_views if features else unordered_views)(scaled) if stacked and len(modelled) else []
    regressed = wanted[0][modelled] & scaled.has_categories & (len(modelled) <= SETTINGS.narrow)
    categories = np.flatnonzero(wanted[1] & (codes != HOLE).any(axis=0))
    plan = Plan(len(modelled), views, completion, np.flatnonzero(regressed), categories)

    ensemble, held_out, held_out_levels = fit_ensemble(scaled, plan, rng, progress)
    if held_out and trusted is not numbers:
        held_out = _with_suspects(held_out, scaling.standardise(numbers, modelled), scaled, ensemble, rng)
    if held_out:
        cols = modelled[held_out.cols]
        held_out = replace(held_out, cols=cols, errors=held_out.errors * scaling.unit[cols])
    model = TableModel(scaling, modelled, ensemble)
    return TableFit(model, trusted, scaled, held_out, held_out_levels, suspects)


def is_stacked(options: Options) -> bool:
    return replace(options, seed=0, outliers="auto") == Options() and isinstance(options.outliers, str)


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

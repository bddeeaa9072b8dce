"""Fits the base models with cells held out, stacks them, and refits those that earn a weight."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController

from solver.evaluation.holdout import USUAL_FRACTION
from solver.evaluation.masks import companions, fold_masks, with_companions
from solver.report import Progress, Stage
from solver.tables.base_models import BaseModels, fit_base_models
from solver.tables.categories import Probabilities
from solver.tables.completion import Completion, CompletionFit
from solver.tables.level_stacking import LevelPredictions, LevelStacking, fit_level_stacking
from solver.tables.regression.columns import NUMBER_MODELS, Regressions, fit_regressions
from solver.tables.result import HeldOutErrors, HeldOutLevels
from solver.tables.scaled_table import ScaledTable
from solver.tables.scaling import NORMAL_90
from solver.tables.settings import SETTINGS
from solver.tables.stacking import Stacking, fit_stacking
from solver.tables.types import Prediction, Tick
from solver.tables.views import View
from solver.types import Array

_libraries = ThreadpoolController()


@dataclass(frozen=True)
class Ensemble:
    by_view: list[BaseModels]
    completion: CompletionFit | None
    names: tuple[str, ...] = ()
    """The base models that `stacking` weighs."""
    stacking: Stacking | None = None
    """None if too few cells could be held out. The first base model then fills alone."""
    regressions: Regressions | None = None
    level_stacking: LevelStacking = field(default_factory=LevelStacking)
    linear_suffices: Array = field(default_factory=lambda: np.zeros(0, bool))
    """For each numeric column, whether the stack did not clearly beat the first, linear, base model."""

    @property
    def filled_categories(self) -> list[int]:
        return list(self.regressions.categories) if self.regressions else []

    def base_predictions(
        self, table: ScaledTable, rows: Array, cols: Array, tick: Tick
    ) -> dict[str, Prediction]:
        found: dict[str, Prediction] = {}
        for models in self.by_view:
            found |= models.predict(table, rows, cols, tick)
        if self.completion:
            variance = next(iter(found.values())).variance if found else np.ones(len(rows))
            found["completion"] = Prediction(self.completion.predict(rows, cols), variance)
        if self.regressions and self.regressions.numbers:
            found |= self.regressions.predict_numbers(table, rows, cols, next(iter(found.values())), tick)
        if self.by_view:
            found["mean"] = Prediction(np.zeros(len(rows)), np.ones(len(rows)))
        return found

    def predict(self, table: ScaledTable, rows: Array, cols: Array, tick: Tick) -> tuple[Array, Array]:
        """The value and standard deviation of the holes `(rows, cols)`."""
        means, variances = _side_by_side(self.base_predictions(table, rows, cols, tick), self.names)
        if self.stacking is None:
            return means[:, 0], np.sqrt(variances[:, 0])
        return self.stacking.apply(cols, means, variances)

    def predict_levels(self, table: ScaledTable, rows: Array, source: int) -> Probabilities:
        """For holes in one of the `filled_categories`."""
        assert self.regressions is not None
        return self.level_stacking.apply(source, self.regressions.predict_levels(table, rows, source))


@dataclass(frozen=True)
class Plan:
    """Which base models a table gets."""

    width: int
    """Numeric columns past it are features: they inform the fill, and are not themselves scored."""
    views: list[View]
    completion: Completion | None
    numbers: Array
    categories: Array
    """The numeric and the categorical columns that get regressions."""

    def fit(
        self, table: ScaledTable, wanted: tuple[str, ...] | None, rng: np.random.Generator, tick: Tick
    ) -> Ensemble:
        """Fit the `wanted` base models in full. None, for validation, fits them all more cheaply."""
        regressions = None
        # Idle BLAS threads would spin on the cores that the mixtures' kernel needs.
        with _libraries.limit(limits=1, user_api="blas"):
            by_view = [fit_base_models(table, view, wanted, rng, tick) for view in self.views]
            if len(self.numbers) or len(self.categories):
                final = wanted is not None
                regressions = fit_regressions(table, self.numbers, self.categories, rng, tick, final)
        completion = self.completion.fit(table.values, tick) if self.completion else None
        return Ensemble(by_view, completion, regressions=regressions)

    def only(self, names: tuple[str, ...]) -> "Plan":
        """The plan less the base models for numbers that are not named."""
        return replace(
            self,
            views=[view for view in self.views if any(name.startswith(view.prefix) for name in names)],
            completion=self.completion if "completion" in names else None,
            numbers=self.numbers if set(names) & set(NUMBER_MODELS) else self.numbers[:0],
        )

    def folds(self, cells: int) -> int:
        most = SETTINGS.max_folds[2 if self.completion else int(self.width > SETTINGS.narrow)]
        if regressed := len(self.numbers) + len(self.categories):
            most = min(most, max(2, SETTINGS.regression_folds // regressed))
        return min(int(np.ceil(SETTINGS.enough_held_out / (USUAL_FRACTION * cells))), most)


def begin(progress: Progress, name: str, until: float) -> Tick:
    """Report the start of a stage of many small steps, and return the function that counts them."""
    stage = Stage(name, until, pace=0.015)
    progress.note(stage)
    return partial(progress.step, stage)


def fit_ensemble(
    table: ScaledTable, plan: Plan, rng: np.random.Generator, progress: Progress
) -> tuple[Ensemble, HeldOutErrors | None, HeldOutLevels | None]:
    if not plan.width and not len(plan.categories):
        return Ensemble([], None), None, None
    names, parts, levels = _validate(table, plan, rng, progress)
    stacking, held_out, linear_suffices = None, None, np.full(plan.width, bool(plan.views))
    if sum(len(part[0]) for part in parts) >= SETTINGS.min_sample:
        rows, cols, truth, means, variances = map(np.concatenate, zip(*parts, strict=True))
        useful, stacking, errors, std = fit_stacking(cols, means, variances, truth, plan.width, rng)
        held_out = HeldOutErrors(rows, cols, errors, np.abs(errors) <= NORMAL_90 * std)
        linear_suffices &= ~_clearly_better(errors, means[:, 0] - truth, cols, plan.width)
        names = tuple(names[k] for k in np.flatnonzero(useful))
        plan = plan.only(names)
    level_stacking, held_out_levels = fit_level_stacking(levels, table.codes.shape[1], rng)
    final = plan.fit(table, names, rng, begin(progress, "fitting", 0.85))
    final = replace(
        final, names=names, stacking=stacking, level_stacking=level_stacking, linear_suffices=linear_suffices
    )
    return final, held_out, held_out_levels


def _validate(
    table: ScaledTable, plan: Plan, rng: np.random.Generator, progress: Progress
) -> tuple[tuple[str, ...], list[tuple[Array, ...]], list[LevelPredictions]]:
    """Fit without each fold's cells, and predict them.

    Returns the names of the base models for numbers; each fold's rows, columns, true values, means and
    variances; and the predictions for each categorical column.
    """
    given, first_category = table.given, table.values.shape[1]
    scored, pairs = np.r_[np.arange(plan.width), first_category + plan.categories], companions(given)
    folds = plan.folds(int(given[:, scored].sum()))
    in_runs = any(view.serial and not view.transposed for view in plan.views)
    parts: list[tuple[Array, ...]] = []
    names, by_source = tuple[str, ...](), defaultdict(list)
    for fold, drawn in enumerate(fold_masks(given[:, scored], folds, rng, in_runs=in_runs)):
        tick = begin(progress, "validating", 0.1 + 0.75 * (fold + 1) / (folds + 1))
        if not drawn.any():
            continue
        mask = np.zeros_like(given)
        mask[:, scored] = drawn
        rest = table.without(with_companions(mask, given, pairs))
        rest.level_counts = table.level_counts
        fitted = plan.fit(rest, None, rng, tick)
        rows, cols = np.nonzero(mask[:, : plan.width])
        if len(rows):
            found = fitted.base_predictions(rest, rows, cols, tick)
            if "mean" in found:
                # Zero is the mean of all the cells, the held-out ones included, which would flatter it.
                found["mean"].mean[:] = np.nanmean(rest.values, axis=0)[cols]
            names = names or tuple(found)
            parts.append((rows, cols, table.values[rows, cols], *_side_by_side(found, names)))
        for source in fitted.filled_categories:
            rows = np.flatnonzero(mask[:, first_category + source])
            if len(rows) and fitted.regressions:
                by_model = fitted.regressions.predict_levels(rest, rows, source)
                by_source[source].append((table.codes[rows, source], *by_model))
        del rest, fitted
    levels = []
    for source, each_fold in by_source.items():
        truth, *models = zip(*each_fold, strict=True)
        levels.append(LevelPredictions(source, np.concatenate(truth), [sp.vstack(m, "csr") for m in models]))
    return names, parts, levels


def _clearly_better(errors: Array, others: Array, cols: Array, width: int) -> Array:
    """The columns where `errors` are smaller than `others` by a twentieth beyond chance, or by a third."""
    gains, counts = np.square(others) - np.square(errors), np.maximum(np.bincount(cols, minlength=width), 1)
    total = np.bincount(cols, gains, width)
    noise = np.sqrt(np.bincount(cols, np.square(gains - (total / counts)[cols]), width))
    squares = np.bincount(cols, np.square(others), width)
    return np.asarray(total > np.clip(2 * noise, squares / 20, squares / 3))


def _side_by_side(found: dict[str, Prediction], names: tuple[str, ...]) -> tuple[Array, Array]:
    """Means and variances as cells x base models. The first stands in for one that was not fitted."""
    first = next(iter(found.values()))
    means, variances = zip(*(found.get(name, first) for name in names or found), strict=True)
    return np.stack(means, axis=1), np.stack(variances, axis=1)

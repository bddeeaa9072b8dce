"""Fits the base models with cells held out, stacks them, and refits those that earn a weight."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from solver.evaluation.holdout import USUAL_FRACTION, HoldOut
from solver.evaluation.masks import fold_masks
from solver.report import Progress, Stage
from solver.tables.base_models import BaseModels, fit_base_models
from solver.tables.completion import Completion, CompletionFit
from solver.tables.result import HeldOutErrors
from solver.tables.scaled_table import ScaledTable
from solver.tables.settings import SETTINGS
from solver.tables.stacking import NORMAL_90, Stacking, fit_stacking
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

    def base_predictions(
        self, table: ScaledTable, rows: Array, cols: Array, tick: Tick
    ) -> dict[str, Prediction]:
        found: dict[str, Prediction] = {}
        for models in self.by_view:
            found |= models.predict(table, rows, cols, tick)
        if self.completion:
            variance = next(iter(found.values())).variance if found else np.ones(len(rows))
            found["completion"] = Prediction(self.completion.predict(rows, cols), variance)
        if self.by_view:
            found["mean"] = Prediction(np.zeros(len(rows)), np.ones(len(rows)))
        return found

    def predict(self, table: ScaledTable, rows: Array, cols: Array, tick: Tick) -> tuple[Array, Array]:
        """The value and standard deviation of the holes `(rows, cols)`."""
        means, variances = _side_by_side(self.base_predictions(table, rows, cols, tick), self.names)
        if self.stacking is None:
            return means[:, 0], np.sqrt(variances[:, 0])
        return self.stacking.apply(cols, means, variances)


def begin(progress: Progress, name: str, until: float) -> Tick:
    """Report the start of a stage of many small steps, and return the function that counts them."""
    stage = Stage(name, until, pace=0.015)
    progress.note(stage)
    return partial(progress.step, stage)


def fit_ensemble(
    table: ScaledTable,
    width: int,
    views: list[View],
    completion: Completion | None,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Ensemble, HeldOutErrors | None]:
    """Columns past `width` are features: they inform the fill, and are not themselves scored."""

    def fit(table: ScaledTable, wanted: tuple[str, ...] | None, tick: Tick) -> Ensemble:
        # Idle BLAS threads would spin on the cores that the mixtures' kernel needs.
        with _libraries.limit(limits=1, user_api="blas"):
            by_view = [fit_base_models(table, view, wanted, rng, tick) for view in views]
        return Ensemble(by_view, completion.fit(table.values, tick) if completion else None)

    given = ~np.isnan(table.values[:, :width])
    max_folds = SETTINGS.max_folds[2 if completion else int(width > SETTINGS.narrow)]
    folds = min(int(np.ceil(SETTINGS.enough_held_out / (USUAL_FRACTION * given.sum()))), max_folds)
    in_runs = any(view.serial and not view.transposed for view in views)
    parts, names = [], tuple[str, ...]()
    for fold, mask in enumerate(fold_masks(given, folds, rng, in_runs=in_runs)):
        tick = begin(progress, "validating", 0.1 + 0.75 * (fold + 1) / (folds + 1))
        if not mask.any():
            continue
        held = HoldOut.of_table(table.values, mask)
        rows, cols, rest = held.entries.rows, held.entries.cols, table.without(held)
        found = fit(rest, None, tick).base_predictions(rest, rows, cols, tick)
        if "mean" in found:
            # Zero is the mean of all the cells, the held-out ones included, which would flatter it.
            found["mean"].mean[:] = np.nanmean(rest.values, axis=0)[cols]
        names = names or tuple(found)
        parts.append((rows, cols, held.values, *_side_by_side(found, names)))
        del rest

    stacking, held_out = None, None
    if sum(len(part[0]) for part in parts) >= SETTINGS.min_sample:
        rows, cols, truth, means, variances = map(np.concatenate, zip(*parts, strict=True))
        useful, stacking, errors, std = fit_stacking(cols, means, variances, truth, width, rng)
        held_out = HeldOutErrors(rows, cols, errors, np.abs(errors) <= NORMAL_90 * std)
        names = tuple(names[k] for k in np.flatnonzero(useful))
        completion = completion if "completion" in names else None
        views = [view for view in views if any(name.startswith(view.prefix) for name in names)]
    final = fit(table, names, begin(progress, "fitting", 0.85))
    return replace(final, names=names, stacking=stacking), held_out


def _side_by_side(found: dict[str, Prediction], names: tuple[str, ...]) -> tuple[Array, Array]:
    """Means and variances as cells x base models. The first stands in for one that was not fitted."""
    first = next(iter(found.values()))
    means, variances = zip(*(found.get(name, first) for name in names or found), strict=True)
    return np.stack(means, axis=1), np.stack(variances, axis=1)

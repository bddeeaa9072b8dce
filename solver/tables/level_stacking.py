"""Weighs the base models of the categorical columns, as `stacking` does those of the numeric ones.

The probabilities are a weighted mean of the models', with the weights that minimise the held-out Brier score.
"""

from dataclasses import dataclass

import numpy as np

from solver.tables.categories import Probabilities, normalised, one_hot
from solver.tables.result import HeldOutLevels
from solver.tables.settings import SETTINGS
from solver.tables.stacking import shrunk_gram, simplex_minimum
from solver.types import Array


@dataclass(frozen=True)
class LevelPredictions:
    """What each base model gave some held-out cells of the categorical column `source`."""

    source: int
    truth: Array
    by_model: list[Probabilities]
    """The first is that of the levels' shares."""

    def grams(self) -> Array:
        """Cells x models x models: the products of two models' errors."""
        own = one_hot(self.truth, self.by_model[0].shape[1])
        errors = [each - own for each in self.by_model]
        grams = np.empty((len(self.truth), len(errors), len(errors)))
        for a, b in zip(*np.triu_indices(len(errors)), strict=True):
            grams[:, a, b] = grams[:, b, a] = (errors[a] * errors[b]).sum(axis=1)
        return grams


@dataclass(frozen=True)
class LevelStacking:
    weights: Array | None = None
    """Categorical columns x base models. With too few held-out cells, all but the shares weigh the same."""

    def apply(self, source: int, by_model: list[Probabilities]) -> Probabilities:
        weights = np.arange(len(by_model)) > 0 if self.weights is None else self.weights[source]
        return normalised(sum(float(weight) * each for weight, each in zip(weights, by_model, strict=True)))


def fit_level_stacking(
    columns: list[LevelPredictions], width: int, rng: np.random.Generator
) -> tuple[LevelStacking, HeldOutLevels | None]:
    """The stacking for `width` categorical columns, and how it fared on cells that did not choose it."""
    if sum(len(column.truth) for column in columns) < SETTINGS.min_sample:
        return LevelStacking(), None
    sources = np.concatenate([np.full(len(column.truth), column.source) for column in columns])
    grams, folds = np.concatenate([column.grams() for column in columns]), rng.permutation(len(sources)) % 4
    wrong = np.empty(len(sources), bool)
    for fold in range(4):
        stacking = _fit(grams[folds != fold], sources[folds != fold], width)
        chosen = [stacking.apply(each.source, each.by_model).argmax(axis=1) != each.truth for each in columns]
        wrong[folds == fold] = np.concatenate(chosen)[folds == fold]
    baseline = np.concatenate([column.by_model[0].argmax(axis=1) != column.truth for column in columns])
    return _fit(grams, sources, width), HeldOutLevels(sources, wrong, baseline)


def _fit(grams: Array, sources: Array, width: int) -> LevelStacking:
    # One more cell, on which every model errs in its own way, keeps a few lucky cells from deciding.
    doubt = SETTINGS.level_error_floor * np.eye(grams.shape[1])
    overall, owns = grams.sum(axis=0) + doubt, (grams[sources == source] for source in range(width))
    return LevelStacking(
        np.array([simplex_minimum(shrunk_gram(own.sum(axis=0) + doubt, len(own), overall)) for own in owns])
    )

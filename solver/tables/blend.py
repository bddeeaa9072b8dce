"""Weighs the experts' guesses by their errors on held-out cells, and sizes the error bars there."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from solver.types import Array

NORMAL_90 = 1.6448536269514722
DIFFICULTY_EDGES = (1e-4, 0.02, 0.15)
"""Variances that part the cells which the rest of their row settles from ever harder ones."""
LEVELS = len(DIFFICULTY_EDGES) + 1
POOLING = 150
"""Cells' worth of pull on a group's weights from the larger group around it."""


@dataclass(frozen=True)
class Opinions:
    """Every expert's guess of some cells, as cells x experts. The first expert is the linear fill."""

    cols: Array
    means: Array
    variances: Array

    def __getitem__(self, cells: Array) -> "Opinions":
        return Opinions(self.cols[cells], self.means[cells], self.variances[cells])

    @property
    def levels(self) -> Array:
        return np.searchsorted(DIFFICULTY_EDGES, self.variances[:, 0])


@dataclass(frozen=True)
class Blend:
    weights: Array
    """Levels of difficulty x columns x experts. Each cell's weights are positive and add up to one."""
    widths: Array
    """Levels x columns: what the experts' own standard deviation must be multiplied by."""

    def apply(self, opinions: Opinions) -> tuple[Array, Array]:
        """Each cell's value and standard deviation."""
        group = (opinions.levels, opinions.cols)
        weights = self.weights[group]
        value = (weights * opinions.means).sum(axis=1)
        variance = (weights * (opinions.variances + np.square(opinions.means - value[:, None]))).sum(axis=1)
        return value, np.sqrt(variance) * self.widths[group]


def plain_blend(cols: int, experts: int) -> Blend:
    """Trust the first expert alone, for when nothing could be held out."""
    return Blend(np.tile(np.eye(experts)[0], (LEVELS, cols, 1)), np.ones((LEVELS, cols)))


def useful_experts(opinions: Opinions, truth: Array, cols: int) -> Array:
    """The first expert, and those that earn enough weight to be worth fitting again."""
    weights = _weights(opinions, truth, cols)[opinions.levels, opinions.cols]
    useful = (weights.mean(axis=0) > 0.02) | (weights.max(axis=0) > 0.3)
    useful[0] = True
    return np.flatnonzero(useful)


def fit_blend(
    opinions: Opinions, truth: Array, cols: int, rng: np.random.Generator
) -> tuple[Blend, Array, Array]:
    """Return the blend, and each cell's error and deviation under a blend that never saw that cell."""
    errors, spread, widths = np.empty((3, len(truth)))
    levels, order = opinions.levels, rng.permutation(len(truth))
    parts = [order % 4 == part for part in range(4)]
    for out in parts:
        blend = Blend(_weights(opinions[~out], truth[~out], cols), np.ones((LEVELS, cols)))
        value, spread[out] = blend.apply(opinions[out])
        errors[out] = value - truth[out]
    ratios = np.abs(errors) / spread
    for out in parts:
        widths[out] = _widths(ratios[~out], opinions[~out], cols)[levels[out], opinions.cols[out]]
    sizes, stretches = ratios / widths, np.empty(len(truth))
    for out in parts:
        stretches[out] = _stretch(sizes[~out])
    blend = Blend(_weights(opinions, truth, cols), _stretch(sizes) * _widths(ratios, opinions, cols))
    return blend, errors, stretches * spread * widths


def _stretch(sizes: Array) -> float:
    """What makes 1.645 deviations cover 90% of errors like these."""
    return float(np.quantile(sizes, min(1.0, 0.9 * (1 + 1 / len(sizes)))) / NORMAL_90)


def _weights(opinions: Opinions, truth: Array, cols: int) -> Array:
    errors, levels = opinions.means - truth[:, None], opinions.levels
    weights = plain_blend(cols, errors.shape[1]).weights
    # One wild cell should not choose the weights of all the others.
    sizes = np.abs(errors).mean(axis=1) + 1e-12
    errors = errors * np.minimum(1, np.quantile(sizes, 0.99) / sizes)[:, None]
    overall = errors.T @ errors
    for level in range(LEVELS):
        here, at = errors[levels == level], opinions.cols[levels == level]
        if level == 0 and (not len(here) or np.abs(here[:, 0]).mean() < 0.02):
            continue  # An exact relation between columns stays exact.
        products = _pooled(here, overall)
        weights[level] = _least_error(products)
        order = np.argsort(at, kind="stable")
        columns, starts, counts = np.unique(at[order], return_index=True, return_counts=True)
        for col, start, count in zip(columns, starts, counts, strict=True):
            if count >= 25:
                weights[level, col] = _least_error(_pooled(here[order[start : start + count]], products))
    return weights


def _pooled(errors: Array, around: Array) -> Array:
    """The products of the experts' errors, in units of the best expert's, pulled towards `around`."""
    own = errors.T @ errors
    own, around = (part / (np.diag(part).min() + 1e-30) for part in (own, around))
    return np.asarray(len(errors) * own + POOLING * around)


def _least_error(products: Array) -> Array:
    """Minimise w' products w over positive weights that add up to one."""
    size = np.sqrt(np.diag(products) + 1e-30)
    root = np.linalg.cholesky(products / np.outer(size, size) + 1e-3 * np.eye(len(size)))
    # The scale of this solution is off, but its direction is the constrained optimum's.
    found = nnls(np.vstack([root.T, size.min() / size]), np.eye(len(size) + 1)[-1], maxiter=1000)[0] / size
    return np.asarray(found / found.sum())


def _widths(ratios: Array, opinions: Opinions, cols: int) -> Array:
    """Even out the ratio of error to deviation over levels and columns."""

    def effect(ratios: Array, groups: Array, count: int) -> Array:
        relative = np.minimum(ratios / (ratios.mean() + 1e-30), 6)
        relative = relative / (relative.mean() + 1e-30)
        return np.asarray(
            (np.bincount(groups, relative, count) + 20) / (np.bincount(groups, None, count) + 20)
        )

    levels = opinions.levels
    by_level = effect(ratios, levels, LEVELS)
    return np.outer(by_level, effect(ratios / by_level[levels], opinions.cols, cols))

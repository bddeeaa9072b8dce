"""Weighs the base models by their errors on held-out cells, and calibrates the intervals there.

For base predictions (m_k, v_k) and the weights w of a cell's group, its column and difficulty,

    value = sum_k w_k m_k        std = width * sqrt(sum_k w_k (v_k + (m_k - value)^2))

The weights minimise the held-out squared error subject to w >= 0 and sum_k w_k = 1.

References
----------
Breiman (1996). Stacked regressions. Machine Learning 24(1).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from solver.tables.scaling import NORMAL_90
from solver.tables.settings import SETTINGS
from solver.types import Array

DIFFICULTIES = len(SETTINGS.difficulty_edges) + 1


@dataclass(frozen=True)
class Stacking:
    weights: Array
    """Groups x base models. A group is numbered `column * DIFFICULTIES + difficulty`."""
    widths: Array
    """For each group, the factor on the base models' own standard deviation."""

    def apply(self, cols: Array, means: Array, variances: Array) -> tuple[Array, Array]:
        """Each cell's value and standard deviation. The base predictions are cells x base models."""
        groups = _groups(cols, variances)
        value, std = _combine(self.weights[groups], means, variances)
        return value, std * self.widths[groups]


def fit_stacking(
    cols: Array, means: Array, variances: Array, truth: Array, width: int, rng: np.random.Generator
) -> tuple[Array, Stacking, Array, Array]:
    """Fit to held-out cells of a table of `width` columns. The first base model must be the linear one.

    Returns the base models that earn a weight, their stacking, and each cell's cross-validated error
    and standard deviation.
    """
    groups, base_errors = _groups(cols, variances), means - truth[:, None]
    useful = _weights(base_errors, groups, width)[groups].mean(axis=0) > SETTINGS.min_weight
    useful[0] = True
    base_errors, variances = base_errors[:, useful], variances[:, useful]

    errors, std, widths, scales = np.empty((4, len(truth)))
    folds = rng.permutation(len(truth)) % 4 == np.arange(4)[:, None]
    for out in folds:
        weights = _weights(base_errors[~out], groups[~out], width)
        errors[out], std[out] = _combine(weights[groups[out]], base_errors[out], variances[out])
    z_scores = np.abs(errors) / std
    for out in folds:
        widths[out] = _widths(z_scores[~out], groups[~out], width)[groups[out]]
    for out in folds:
        scales[out] = _scale_to_cover((z_scores / widths)[~out])
    final_widths = _scale_to_cover(z_scores / widths) * _widths(z_scores, groups, width)
    return useful, Stacking(_weights(base_errors, groups, width), final_widths), errors, std * widths * scales


def _groups(cols: Array, variances: Array) -> Array:
    return np.asarray(cols * DIFFICULTIES + np.searchsorted(SETTINGS.difficulty_edges, variances[:, 0]))


def _combine(weights: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    value = (weights * means).sum(axis=1)
    return value, np.sqrt((weights * (variances + np.square(means - value[:, None]))).sum(axis=1))


def _weights(errors: Array, groups: Array, width: int) -> Array:
    sizes = np.abs(errors).mean(axis=1) + 1e-12
    errors = errors * np.minimum(1, np.quantile(sizes, SETTINGS.winsorise_at) / sizes)[:, None]
    weights, overall = np.tile(np.eye(errors.shape[1])[0], (width * DIFFICULTIES, 1)), errors.T @ errors
    for difficulty in range(DIFFICULTIES):
        alike = np.flatnonzero(groups % DIFFICULTIES == difficulty)
        if difficulty == 0 and np.abs(errors[alike, 0]).sum() <= SETTINGS.exact_error * len(alike):
            continue
        gram = shrunk_gram(errors[alike].T @ errors[alike], len(alike), overall)
        weights[difficulty::DIFFICULTIES] = simplex_minimum(gram)
        alike = alike[np.argsort(groups[alike], kind="stable")]
        present, starts = np.unique(groups[alike], return_index=True)
        for group, own in zip(present, np.split(errors[alike], starts)[1:], strict=True):
            weights[group] = simplex_minimum(shrunk_gram(own.T @ own, len(own), gram))
    return weights


def shrunk_gram(own: Array, cells: int, prior: Array) -> Array:
    """The Gram matrix of some errors shrunk towards `prior`, each in units of its best base model's."""
    own, prior = (gram / (np.diag(gram).min() + 1e-30) for gram in (own, prior))
    return np.asarray(cells * own + SETTINGS.weight_prior * prior)


def simplex_minimum(gram: Array) -> Array:
    """Minimise w' gram w over non-negative weights that add up to one."""
    size = np.sqrt(np.diag(gram) + 1e-30)
    root = np.linalg.cholesky(gram / np.outer(size, size) + 1e-3 * np.eye(len(size)))
    # The scale of this solution is off, but its direction is the constrained optimum's.
    found = nnls(np.vstack([root.T, size.min() / size]), np.eye(len(size) + 1)[-1], maxiter=1000)[0] / size
    return np.asarray(found / found.sum())


def _widths(z_scores: Array, groups: Array, width: int) -> Array:
    """Each group's relative interval width: the effect of its difficulty times that of its column."""
    cols, difficulties = np.divmod(groups, DIFFICULTIES)
    by_difficulty = _effects(z_scores, difficulties, DIFFICULTIES)
    return np.outer(_effects(z_scores / by_difficulty[difficulties], cols, width), by_difficulty).ravel()


def _effects(z_scores: Array, labels: Array, count: int) -> Array:
    """Each label's mean absolute z-score over that of all cells, shrunk towards one."""
    relative = np.minimum(z_scores / (z_scores.mean() + 1e-30), SETTINGS.max_relative_error)
    sums = np.bincount(labels, relative / (relative.mean() + 1e-30), count)
    return (sums + SETTINGS.width_prior) / (np.bincount(labels, None, count) + SETTINGS.width_prior)


def _scale_to_cover(z_scores: Array) -> float:
    """The conformal factor that makes 1.645 standard deviations cover 90% of errors like these."""
    return float(np.quantile(z_scores, min(1.0, 0.9 * (1 + 1 / len(z_scores)))) / NORMAL_90)

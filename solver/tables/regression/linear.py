"""Linear predictions: a ridge regression with an effect for each level, and discriminant analysis."""

import numpy as np
import scipy.sparse as sp

from solver.tables.categories import HOLE, Probabilities, likeliest, normalised, one_hot
from solver.tables.settings import SETTINGS
from solver.types import Array


class LevelMeans:
    """Each level's mean of `targets`, shrunk to zero as much as a one-way analysis of variance suggests."""

    def __init__(self, codes: Array, count: int, targets: Array) -> None:
        sizes, sums = _totals(codes, count, targets)
        total, seen = np.square(targets[codes != HOLE]).sum(), np.count_nonzero(sizes)
        explained = (np.square(sums) / np.maximum(sizes, 1)).sum()
        within = max(total - explained, 1e-9 * total, 1e-30) / max(sizes.sum() - seen, 1)
        between = (explained - seen * within) / max(sizes.sum(), 1)
        self.prior = within / max(between, 1e-3 * within) if sizes.sum() > seen else np.inf
        self.sizes, self.sums = sizes, sums

    def predict(self, codes: Array) -> Array:
        return np.asarray(self.sums[codes] / (self.sizes[codes] + self.prior))

    def whitened(self, codes: Array, columns: Array) -> Array:
        """The columns less as much of their level means as leaves errors independent of each other.

        Rows without a level have the whole variance of the effects, so they are scaled down.
        """
        sizes, sums = _totals(codes, len(self.sizes) - 1, columns)
        share = (1 - 1 / np.sqrt(1 + sizes / self.prior)) / np.maximum(sizes, 1)
        scale = np.where(codes == HOLE, 1 / np.sqrt(1 + 1 / self.prior), 1)[:, None]
        return np.asarray((columns - (share * sums)[codes]) * scale)

    def out_of_fold(self, codes: Array, targets: Array) -> Array:
        """For the rows it was fitted on, each from the other folds. A row must not see its own target."""
        folds, given = SETTINGS.encoding_folds, codes != HOLE
        groups = np.where(given, codes * folds + np.arange(len(codes)) % folds, HOLE)
        sizes, sums = (each[groups] for each in _totals(groups, len(self.sizes) * folds, targets))
        return np.asarray((self.sums[codes] - sums) / (self.sizes[codes] - sizes + self.prior))


def _totals(codes: Array, count: int, targets: Array) -> tuple[Array, Array]:
    """Each level's number of rows and sums of `targets`. A last row of zeros serves the holes, coded -1."""
    given = codes != HOLE
    sums = [np.bincount(codes[given], column, count + 1) for column in targets[given].T]
    return np.bincount(codes[given], minlength=count + 1)[:, None], np.column_stack(sums)


class MixedModel:
    """A ridge regression on `inputs`, plus a random effect for each level in `codes`, by backfitting.

    The slopes are fitted by generalised least squares under the effects of the column with most levels.
    Plain backfitting would take hundreds of rounds where an input hardly varies within a level.
    """

    def __init__(self, inputs: Array, codes: Array, counts: Array, target: Array) -> None:
        self.centre, self.intercept = inputs.mean(axis=0), target.mean()
        centred, rest = inputs - self.centre, target - self.intercept
        self.slopes, parts = _ridge(centred, rest), np.zeros((len(counts), len(rest)))
        self.effects: dict[int, LevelMeans] = {}
        order = np.argsort(-counts, kind="stable").tolist()
        for step in range(SETTINGS.backfitting_rounds if order else 0):
            if step:
                both = np.c_[centred, rest - parts[order[1:]].sum(axis=0)]
                both = self.effects[order[0]].whitened(codes[:, order[0]], both)
                self.slopes = _ridge(both[:, :-1], both[:, -1])
            for k in order:
                partial = rest - centred @ self.slopes - parts.sum(axis=0) + parts[k]
                self.effects[k] = LevelMeans(codes[:, k], counts[k], partial[:, None])
                parts[k] = self.effects[k].predict(codes[:, k])[:, 0]

    def predict(self, inputs: Array, codes: Array) -> Array:
        effects = sum(each.predict(codes[:, k])[:, 0] for k, each in self.effects.items())
        return np.asarray(self.intercept + (inputs - self.centre) @ self.slopes + effects)


def _ridge(inputs: Array, target: Array) -> Array:
    """The slopes, with the ridge that has the greatest marginal likelihood."""
    spectrum, basis = np.linalg.eigh(inputs.T @ inputs)
    spectrum, projected = np.maximum(spectrum, 0), target @ inputs @ basis
    ridges = np.geomspace(1e-4, 1e5, 19)[:, None]
    misfit = np.maximum(target @ target - (np.square(projected) / (spectrum + ridges)).sum(axis=1), 1e-30)
    best = np.argmin(len(target) * np.log(misfit) + np.log1p(spectrum / ridges).sum(axis=1))
    return np.asarray(basis @ (projected / (spectrum + ridges[best])))


class Discriminant:
    """Linear discriminant analysis: a Gaussian for each level of `target`, all with one covariance."""

    def __init__(self, inputs: Array, target: Array, count: int) -> None:
        self.count, self.centre = count, inputs.mean(axis=0)
        self.levels, at, sizes = np.unique(target, return_inverse=True, return_counts=True)
        centred = inputs - self.centre
        means = one_hot(at, len(sizes)).T @ centred / sizes[:, None]
        residuals, prior = centred - means[at], SETTINGS.discriminant_prior * np.eye(inputs.shape[1])
        within = (residuals.T @ residuals + prior) / (len(target) - len(sizes) + SETTINGS.discriminant_prior)
        self.slopes = np.linalg.solve(within, means.T)
        self.intercepts = np.log(sizes) - (means.T * self.slopes).sum(axis=0) / 2

    def predict(self, inputs: Array) -> Probabilities:
        scores = (inputs - self.centre) @ self.slopes + self.intercepts
        return likeliest(np.exp(scores - scores.max(axis=1, keepdims=True)), self.levels, self.count)


class CrossTable:
    """How often each level of `target` goes with each level of the one column of `codes` that tells most.

    It catches what a city says of its region, however many levels each has.
    """

    def __init__(self, codes: Array, counts: Array, target: Array, count: int) -> None:
        own = one_hot(target, count)
        tables = [
            (one_hot(column, size).T @ own).tocsr() for column, size in zip(codes.T, counts, strict=True)
        ]
        self.source = int(np.argmax([_agreement(table) for table in tables]))
        self.table = normalised(tables[self.source])

    def predict(self, codes: Array, fallback: Probabilities) -> Probabilities:
        found = one_hot(codes[:, self.source], self.table.shape[0]) @ self.table
        return found + sp.diags_array(1.0 * (found.sum(axis=1) == 0)) @ fallback


def _agreement(table: Probabilities) -> float:
    """How many rows would get their own level from a random other with the same source level."""
    sizes = table.sum(axis=1)
    return float(((table.power(2).sum(axis=1) - sizes) / np.maximum(sizes - 1, 1)).sum())

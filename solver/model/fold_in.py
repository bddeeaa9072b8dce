"""Fold-in: solves for one row from its current entries, under the model's own loss and constraints."""

from dataclasses import dataclass

import numpy as np

from solver.kernels import triangles
from solver.kernels.fold_in import Noise, Prior, RowEntries, posterior
from solver.linalg.order_statistics import MAD_TO_DEVIATION
from solver.model.likelihood import HYPERPARAMETERS, design
from solver.model.model import NO_LIMIT, ColdStartCorrection, Model, Side
from solver.problem import Features
from solver.types import COLS, ROWS, Array

ROUNDS = 3
"""Of alternating between the row's embedding, and its noise factor and prior scale."""
ROBUST_ROUNDS = 12
FIXED = 1e30
"""A precision that holds a coordinate at its prior mean."""


@dataclass(frozen=True)
class History:
    """One row's entries. Columns the model does not know are -1."""

    cols: Array
    values: Array


@dataclass(frozen=True)
class FoldedRow:
    embedding: Array
    noise: float
    variance: float
    shift: float
    effects: Array
    """For each entry of the history, how far it moved the embedding from the prior mean."""


def fold_row(model: Model, cols: Side, history: History, row: int, features: Features | None) -> FoldedRow:
    """`cols` may be longer than the model's own side. `row` is the row's index in the model, or -1."""
    used, screen = _usable(model, history, row), model.row_prior.screen
    values = np.clip(model.standardise(history.values), -1e100, 1e100)
    believed = (
        np.clip(values, *model.standardise(np.array(model.value_range))) if model.value_range else values
    )

    def solve(trust: Array) -> FoldedRow:
        return _solve(model, cols, History(history.cols, believed), trust, features)

    if screen is None:
        return solve(used)
    on_scale = (values >= screen.low) & (values <= screen.high)
    if 2 * np.count_nonzero(used & ~on_scale) > max(int(np.count_nonzero(used)), 4):
        on_scale[:] = True  # It is the row that is unusual, and not one of its entries.
    folded = solve(used & on_scale)
    if not (used & on_scale).any() or (on_scale.all() and screen.limit == NO_LIMIT):
        return folded

    def residuals(embedding: Array) -> tuple[Array, float]:
        others = cols.embeddings[history.cols]
        sizes = np.abs(values - others @ design(embedding) - embedding[-1])
        return sizes, max(screen.deviation, MAD_TO_DEVIATION * float(np.median(sizes[used & on_scale])))

    sizes, deviation = residuals(folded.embedding)
    # Least squares spreads a gross error over the other entries. Cauchy weights single it out.
    for _ in range(0 if screen.limit == NO_LIMIT or sizes[used].max() < screen.limit / 2 else ROBUST_ROUNDS):
        sizes, deviation = residuals(
            solve((used & on_scale) / (1 + np.square(sizes / (2 * deviation)))).embedding
        )
    limit = screen.limit * (deviation / screen.deviation if screen.adaptive else 1)
    kept = used & (sizes <= np.where(on_scale, limit, min(limit, 3 * deviation)))
    return folded if (kept == (used & on_scale)).all() else solve(kept)


def confined_factors(model: Model, features: Features | None) -> Array | None:
    """The factors that a row's features dictate, if the model and the row have any."""
    span = model.row_prior.span
    return (
        None if span is None or features is None or not features.known()[0] else (features.matrix @ span)[0]
    )


def _solve(model: Model, cols: Side, history: History, trust: Array, features: Features | None) -> FoldedRow:
    """The posterior of the row, from standardised values. `trust` multiplies each entry's weight."""
    prior, bars, hyper, used = model.row_prior, model.error_bars, HYPERPARAMETERS, trust > 0
    index = history.cols[used]
    embeddings, fitted = cols.embeddings[index].astype(np.float64), index < model.shape[COLS]
    designs, targets = design(embeddings), history.values[used] - embeddings[:, -1]
    mean, prior_precision = _prior_mean(model, index[fitted], max(len(index), 1), features), prior.precision
    if (confined := confined_factors(model, features)) is not None:
        mean = np.append(confined, 0)
        prior_precision = np.diag([FIXED] * len(confined) + [prior.precision[-1, -1]])

    weights = trust[used] * cols.noise[index].astype(np.float64) ** -hyper.noise_exponent
    col_covariance = np.zeros((len(mean), len(mean)))
    if prior.col_covariances is not None:
        summed = weights[fitted] @ prior.col_covariances[index[fitted]]
        col_covariance += hyper.covariance_fraction * triangles.unpack(summed, len(mean))
        col_covariance[-1, -1] += weights[~fitted] @ cols.variance[index[~fitted]]

    typical = float(bars.noise) if bars else 1.0
    embedding, covariance, precision, noise = posterior(
        RowEntries(designs, targets, weights, col_covariance),
        Prior(*(np.array(part, np.float64, order="C") for part in (mean, prior.precision, prior_precision))),
        Noise(typical, hyper.noise_exponent, hyper.noise_strength[ROWS], hyper.scale_strength),
        ROUNDS if bars else 1,
    )
    effects = np.zeros((len(used), len(mean)))
    effects[used] = (designs * (precision * weights * (targets - designs @ mean))[:, None]) @ covariance
    variance = float(np.vdot(covariance, bars.col_moments)) if bars else 0.0
    shift = _shift(model.cold_start, embedding, index[fitted])
    return FoldedRow(embedding, noise if bars else 1.0, variance, shift, effects)


def _shift(correction: ColdStartCorrection | None, embedding: Array, cols: Array) -> float:
    if correction is None:
        return 0.0
    residuals, weights = correction.residuals[cols].sum(axis=0), correction.weights[cols].sum()
    return float(correction.shift(design(embedding), residuals, weights))


def _usable(model: Model, history: History, row: int) -> Array:
    """Leave out unknown columns, and entries that the fit set aside and that still have the same value."""
    used, outliers = history.cols >= 0, model.outliers
    own = np.flatnonzero(outliers.rows == row)
    if len(own) and len(used):
        listed = set(zip(outliers.cols[own].tolist(), outliers.values[own].tolist(), strict=True))
        used &= [
            pair not in listed for pair in zip(history.cols.tolist(), history.values.tolist(), strict=True)
        ]
    return used


def _prior_mean(model: Model, cols: Array, count: int, features: Features | None) -> Array:
    prior = model.row_prior
    mean = prior.base + np.log(count) * prior.per_degree
    if prior.pattern is not None:
        mean = mean + prior.pattern[cols].sum(axis=0) / np.sqrt(count)
    if prior.given is not None:
        mean = mean + prior.given(features)[0]
    return np.asarray(mean, np.float64)

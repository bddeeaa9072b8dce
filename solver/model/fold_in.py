"""Solves for one row from its current entries, with the model's columns held fixed."""

from dataclasses import dataclass

import numpy as np

from solver.kernels import triangles
from solver.model.model import Model, Newcomers, Side
from solver.problem import Features
from solver.types import COLS, ROWS, Array
from solver.variational.posterior import DOUBT_SHARE, NOISE_POWER, NOISE_STRENGTH, design
from solver.variational.prior import SPREAD_STRENGTH

ROUNDS = 3
"""Of alternating between the row's line and its own noise and prior scale."""


@dataclass(frozen=True)
class History:
    """One row's entries. Columns the model does not know are -1."""

    cols: Array
    values: Array


@dataclass(frozen=True)
class Folded:
    line: Array
    noise: float
    doubt: float
    shift: float
    effects: Array
    """For each entry of the history, how far it moved the line from the prior mean."""


def fold_row(model: Model, cols: Side, history: History, row: int, features: Features | None) -> Folded:
    """`cols` may be longer than the model's own side. `row` is the row's index in the model, or -1."""
    prior, bars = model.row_prior, model.error_bars
    used = _believed(model, history, row)
    index, values = history.cols[used], history.values[used]
    if model.value_range:
        values = np.clip(values, *model.value_range)
    lines = cols.lines[index].astype(np.float64)
    designs, targets = (
        design(lines),
        np.clip((values - model.centre) / model.unit, -1e100, 1e100) - lines[:, -1],
    )
    fitted = index < model.shape[COLS]
    mean = _prior_mean(model, index[fitted], max(len(index), 1), features)

    weights = cols.noise[index].astype(np.float64) ** -NOISE_POWER
    gram, pull = (designs.T * weights) @ designs, designs.T @ (weights * targets)
    spread = np.zeros_like(gram)
    if prior.col_covariances is not None:
        spread = DOUBT_SHARE * triangles.unpack(
            weights[fitted] @ prior.col_covariances[index[fitted]], len(gram)
        )
        spread[-1, -1] += weights[~fitted] @ cols.doubt[index[~fitted]]
        pull[:-1] -= spread[-1, :-1]
        gram[:-1, :-1] += spread[:-1, :-1]

    noise = scale = 1.0
    for _ in range(ROUNDS if bars else 1):
        trust = noise**-NOISE_POWER / bars.noise if bars else 1.0
        covariance = np.linalg.inv(trust * gram + prior.precision / scale)
        away = covariance @ (trust * (pull - gram @ mean))
        if bars:
            own = design(mean + away)
            squares = weights @ np.square(targets - designs @ (mean + away)) + own @ spread @ own
            squares += np.vdot(covariance, gram)
            noise = float(squares / bars.noise + NOISE_STRENGTH[ROWS]) / (len(index) + NOISE_STRENGTH[ROWS])
            distance = float(np.vdot(prior.precision, covariance + np.outer(away, away)))
            scale = (distance + SPREAD_STRENGTH) / (len(mean) + SPREAD_STRENGTH)
    effects = np.zeros((len(used), len(mean)))
    effects[used] = (designs * (trust * weights * (targets - designs @ mean))[:, None]) @ covariance
    doubt = float(np.vdot(covariance, bars.col_moments)) if bars else 0.0
    return Folded(mean + away, noise, doubt, _shift(model.newcomers, mean + away, index[fitted]), effects)


def _shift(newcomers: Newcomers | None, line: Array, cols: Array) -> float:
    if newcomers is None:
        return 0.0
    return float(
        Newcomers.shift(design(line), newcomers.gaps[cols].sum(axis=0), newcomers.weights[cols].sum())
    )


def _believed(model: Model, history: History, row: int) -> Array:
    """Leave out unknown columns, and entries that the fit set aside and that still have the same value."""
    used, aside = history.cols >= 0, model.outliers
    own = np.flatnonzero(aside.rows == row)
    if len(own):
        listed = set(zip(aside.cols[own].tolist(), aside.values[own].tolist(), strict=True))
        used &= [
            pair not in listed for pair in zip(history.cols.tolist(), history.values.tolist(), strict=True)
        ] or True
    return used


def _prior_mean(model: Model, cols: Array, count: int, features: Features | None) -> Array:
    prior = model.row_prior
    mean = prior.base + np.log(count) * prior.per_degree
    if prior.pattern is not None:
        mean = mean + prior.pattern[cols].sum(axis=0) / np.sqrt(count)
    if prior.given is not None:
        mean = mean + prior.given(features)[0]
    return np.asarray(mean, np.float64)

"""Turns the estimator's final state into a `Model`."""

import numpy as np

from solver.kernels import triangles
from solver.linalg.communicator import total
from solver.model.features import FeatureMap, regress
from solver.model.model import ErrorBars, Newcomers, RowPrior, Side
from solver.types import COLS, ROWS, Array
from solver.variational.features import Given
from solver.variational.posterior import Data, State, design, mean_moments
from solver.variational.scoring import LEVELS, Calibration


def export_side(data: Data, state: State, side: int, given: Given | None) -> Side:
    """A line with no entries does not get its prior mean: that would take a new item for an unpopular one.

    It gets a regression of the fitted lines on the given features alone. Without features it gets the
    mean of the lines with the fewest entries, which are the ones most like a newcomer.
    """
    entries, own, comm = data.entries, state.sides[side], data.entries.sharing(side)
    degrees, lines, doubt = entries.degrees[side], own.lines.copy(), own.doubt.copy()
    rated, moments = degrees > 0, mean_moments(entries, 1 - side, state.lines[1 - side])

    def doubt_about(guess: Array, weights: Array) -> float:
        missed = own.lines - guess
        variances = np.einsum("ia,ia->i", missed @ moments, missed) + own.doubt
        return total(comm, weights @ variances) / max(total(comm, weights.sum()), 1e-20)

    light = rated / np.maximum(degrees, 1.0) ** 2
    fallback = (comm.all_reduce(light @ lines) / total(comm, light.sum())).astype(np.float32)
    fallback_doubt = doubt_about(fallback, light)
    lines[~rated], doubt[~rated] = fallback, fallback_doubt
    if given is None or not total(comm, (rated & given.known).sum()):
        return Side(lines, degrees, own.noise, doubt, fallback, fallback_doubt)
    weights = np.sqrt(degrees) * given.known
    mapping = regress(given.basis, given.design, own.lines, weights, comm)
    guesses = given.design @ mapping.weights + mapping.intercept
    features_doubt, described = doubt_about(guesses, weights), ~rated & given.known
    lines[described], doubt[described] = guesses[described], features_doubt
    return Side(lines, degrees, own.noise, doubt, fallback, fallback_doubt, mapping, features_doubt)


def export_newcomers(data: Data, state: State, cols: Side, given: Given | None) -> Newcomers | None:
    mapping, entries = cols.from_features, data.entries
    if given is None or mapping is None:
        return None
    weights = (given.known * np.maximum(cols.degrees, 1) ** -0.25).astype(np.float32)
    gaps = (weights[:, None] * (cols.lines - given.design @ mapping.weights - mapping.intercept)).astype(
        np.float32
    )
    sums = entries.product(ROWS, None, np.c_[gaps, weights])
    shifts = Newcomers.shift(design(state.lines[ROWS]), sums[:, :-1], sums[:, -1])
    return Newcomers(given.known & (cols.degrees == 0), shifts, weights, gaps)


def export_row_prior(data: Data, state: State, given: Given | None) -> RowPrior:
    features, prior = data.features[ROWS], state.sides[ROWS].prior
    end = 1 + len(features.gain)
    slopes = features.gain[:, None] * prior.weights[1:end]
    return RowPrior(
        precision=prior.precision,
        base=prior.weights[0] - features.offset @ slopes,
        per_degree=slopes[0],
        pattern=features.marks @ slopes[1:],
        given=FeatureMap(given.basis, prior.weights[end:], np.zeros(state.rank + 1)) if given else None,
        col_covariances=state.col_covariances[:, : triangles.length(state.rank + 1)],
    )


def export_error_bars(data: Data, state: State, calibration: Calibration) -> ErrorBars:
    moments = mean_moments(data.entries, COLS, state.lines[COLS])
    return ErrorBars(state.noise, calibration.inflation, LEVELS, calibration.stretches, moments)

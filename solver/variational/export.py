"""Turns the estimator's final state into a model and a report."""

from collections.abc import Iterator

import numpy as np

from solver.evaluation.calibration import LEVELS, Calibration
from solver.evaluation.outliers import Outliers
from solver.kernels import triangles
from solver.linalg.communicator import total
from solver.model.features import FeatureMap, regress
from solver.model.likelihood import design
from solver.model.model import NO_LIMIT, ColdStartCorrection, ErrorBars, Fit, Model, RowPrior, RowScreen, Side
from solver.report import Report, StopReason, Validation
from solver.types import COLS, ROWS, SIDES, Array
from solver.variational.context import Context
from solver.variational.features import GivenFeatures
from solver.variational.posterior import Data, State, mean_moments
from solver.variational.settings import SETTINGS
from solver.variational.start import principal_axes
from solver.variational.warm import WarmState


def export_fit(
    context: Context,
    data: Data,
    state: State,
    warm: WarmState,
    reason: StopReason,
    validation: Validation,
    calibration: Calibration,
) -> Fit:
    entries, unit, outliers = context.entries, context.unit, Outliers.none()
    if state.kept is not None:
        aside = entries.take(~state.kept)
        expected = context.centre + unit * state.predict(aside).astype(np.float64)
        outliers = Outliers.of(aside.rows, aside.cols, context.problem.values[~state.kept], expected)
    rows, cols = (_side(data, state, side, context.given[side]) for side in SIDES)
    moments = mean_moments(entries, COLS, state.embeddings[COLS])
    model = Model(
        method="auto",
        centre=context.centre,
        unit=unit,
        sides=(rows, cols),
        cold_start=_cold_start(data, state, cols, context.given[COLS]),
        row_prior=_row_prior(data, state, context.given[ROWS], _screen(context, data, state)),
        outliers=outliers,
        error_bars=ErrorBars(
            state.noise, calibration.inflation, LEVELS, calibration.stretches, moments, calibration.tilt
        ),
        value_range=context.scale.value_range,
        warm=warm.to_arrays(),
    )
    spectrum = unit * np.sqrt(principal_axes(entries, state)[2] * np.prod(entries.whole_shape, dtype=float))
    report = Report(
        method="auto",
        rank=state.rank,
        iterations=context.progress.iterations,
        warm_started=context.earlier is not None,
        stop_reason=reason,
        train_rmse=unit * state.train_rmse,
        validation=validation,
        outliers=int(total(entries.comm, len(outliers.rows))),
        warnings=tuple(_warnings(validation, entries.count)),
        spectrum=tuple(spectrum.tolist()),
    )
    return Fit(model, report)


def _side(data: Data, state: State, side: int, given: GivenFeatures | None) -> Side:
    """An index with no entries does not get its prior mean: that would take a new item for an unpopular one.

    It gets a regression of the fitted embeddings on the given features alone. Without features it gets the
    mean of those with the fewest entries, which are the most like a new one.
    """
    entries, own, comm = data.entries, state.sides[side], data.entries.comm_of(side)
    degrees, embeddings, variance = entries.degrees[side], own.embeddings.copy(), own.variance.copy()
    rated, moments = degrees > 0, mean_moments(entries, 1 - side, state.embeddings[1 - side])

    def variance_around(guess: Array, weights: Array) -> float:
        missed = own.embeddings - guess
        variances = np.einsum("ia,ia->i", missed @ moments, missed) + own.variance
        return total(comm, weights @ variances) / max(total(comm, weights.sum()), 1e-20)

    light_weights = rated / np.maximum(degrees, 1.0) ** 2
    fallback = (comm.all_reduce(light_weights @ embeddings) / total(comm, light_weights.sum())).astype(
        np.float32
    )
    fallback_variance = variance_around(fallback, light_weights)
    embeddings[~rated], variance[~rated] = fallback, fallback_variance
    if given is None or not total(comm, (rated & given.known).sum()):
        return Side(embeddings, degrees, own.noise, variance, fallback, fallback_variance)
    weights = np.sqrt(degrees) * given.known
    mapping = regress(given.basis, given.design, own.embeddings, weights, comm)
    guesses = given.design @ mapping.weights + mapping.intercept
    features_variance, is_cold = variance_around(guesses, weights), ~rated & given.known
    embeddings[is_cold], variance[is_cold] = guesses[is_cold], features_variance
    return Side(
        embeddings, degrees, own.noise, variance, fallback, fallback_variance, mapping, features_variance
    )


def _cold_start(
    data: Data, state: State, cols: Side, given: GivenFeatures | None
) -> ColdStartCorrection | None:
    mapping, entries = cols.from_features, data.entries
    if given is None or mapping is None:
        return None
    weights = (given.known * np.maximum(cols.degrees, 1) ** -0.25).astype(np.float32)
    residuals = (
        weights[:, None] * (cols.embeddings - given.design @ mapping.weights - mapping.intercept)
    ).astype(np.float32)
    sums = entries.product(ROWS, None, np.c_[residuals, weights])
    shifts = ColdStartCorrection.shift(design(state.embeddings[ROWS]), sums[:, :-1], sums[:, -1])
    return ColdStartCorrection(given.known & (cols.degrees == 0), shifts, weights, residuals)


def _row_prior(data: Data, state: State, given: GivenFeatures | None, screen: RowScreen | None) -> RowPrior:
    features, prior = data.features[ROWS], state.sides[ROWS].prior
    end = 1 + len(features.gain)
    slopes = features.gain[:, None] * prior.weights[1:end]
    return RowPrior(
        precision=prior.precision,
        base=prior.weights[0] - features.offset @ slopes,
        per_degree=slopes[0],
        pattern=features.codes @ slopes[1:],
        given=FeatureMap(given.basis, prior.weights[end:], np.zeros(state.rank + 1)) if given else None,
        col_covariances=state.col_covariances[:, : triangles.length(state.rank + 1)],
        screen=screen,
    )


def _screen(context: Context, data: Data, state: State) -> RowScreen | None:
    if context.options.outliers in ("none", 0):
        return None
    entries, deviation = data.entries, float(np.sqrt(state.noise))
    limit = NO_LIMIT if data.discrete else SETTINGS.outlier_limits[1] * deviation
    fixed = data.screen is not None and data.screen.fraction is not None and state.kept is not None
    if fixed:
        sizes = np.abs(data.values - state.predict(entries))
        limit = float(max(entries.comm.all_gather(sizes.max(where=state.kept, initial=0))))
    kept = data.values[data.on_scale if state.kept is None or data.discrete else state.kept]
    return RowScreen.of(entries.comm, kept, context.scale.bounded, deviation, limit, not fixed)


def _warnings(validation: Validation, count: int) -> Iterator[str]:
    if count < (fewest := SETTINGS.fewest_to_validate):
        yield f"Under {fewest} ratings are too few to hold any out, so the accuracy is unknown."
    ours, theirs = validation.robust_rmse, validation.robust_baseline_rmse
    if ours is not None and theirs is not None and ours > 1.01 * theirs + 1e-9:
        yield "On held-out ratings the model is less accurate than user and item averages."

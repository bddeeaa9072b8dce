"""Where the steps begin: a spectral start, and a change of rank."""

from dataclasses import replace

import numpy as np

from solver.evaluation.baseline import Baseline
from solver.kernels import triangles
from solver.linalg.entries import Entries
from solver.linalg.svd import sparse_svd
from solver.types import COLS, ROWS, SIDES, Array, Pair
from solver.variational.posterior import Data, SideState, State, mean_moments
from solver.variational.prior import Prior
from solver.variational.settings import Initialisation


def spectral_start(data: Data, rank: int, seed: int, initial: Initialisation, guess: Array | None) -> State:
    """Biases, and the leading singular vectors of what they leave, refined from `guess` if there is one."""
    entries = data.entries
    kept = None if data.screen is None else data.on_scale
    values = data.values if kept is None else data.values * kept
    baseline = Baseline.fit(entries, values, sweeps=2)
    biases = [bias[:, None].astype(np.float32) for bias in baseline.biases]
    biases[ROWS] += np.float32(baseline.mean)
    residuals = values - biases[ROWS][:, 0].take(entries.rows) - biases[COLS][:, 0].take(entries.cols)
    factors = (
        np.zeros((entries.shape[ROWS], rank), np.float32),
        initial.factor_size * _directions(data, residuals, kept, rank, seed, guess),
    )
    rows, cols = (
        _fresh_side(data, side, np.hstack([factors[side], biases[side]]), initial) for side in SIDES
    )
    return State(
        (rows, cols), triangles.blank(entries.shape[COLS], rank + 1), initial.noise_variance, kept=kept
    )


def _fresh_side(data: Data, side: int, embeddings: Array, initial: Initialisation) -> SideState:
    ones = np.ones(len(embeddings), np.float32)
    return SideState(
        embeddings,
        Prior.first(data.features[side].groups, embeddings.shape[1], initial.prior_variance),
        ones,
        ones,
        0 * ones,
    )


def widen(data: Data, state: State, rank: int, seed: int) -> State:
    """Add factors up to `rank`, along the leading directions of the residuals."""
    old, extra = state.rank, rank - state.rank
    directions = _directions(data, data.values - state.predict(data.entries), state.kept, extra, seed)
    sides = []
    for side, own in enumerate(state.sides):
        prior = own.prior.widened(extra)
        size = np.float32(np.sqrt(prior.covariance[old, old]))
        new = size * directions if side == COLS else np.zeros((len(own.embeddings), extra), np.float32)
        sides.append(
            replace(
                own, embeddings=np.hstack([own.embeddings[:, :-1], new, own.embeddings[:, -1:]]), prior=prior
            )
        )
    covariances, factor_part, bias_row = (
        triangles.blank(len(directions), rank + 1),
        triangles.length(old),
        triangles.length(rank),
    )
    covariances[:, :factor_part] = state.col_covariances[:, :factor_part]
    covariances[:, bias_row + np.r_[:old, rank]] = state.col_covariances[
        :, factor_part : factor_part + old + 1
    ]
    return replace(state, sides=(sides[0], sides[1]), col_covariances=covariances)


def narrow(data: Data, state: State, rank: int) -> State:
    """Keep the `rank` directions that explain most. The mean effect of the others moves to the biases."""
    centres, maps, _ = principal_axes(data.entries, state)
    sides, transforms = [], []
    for side, own in enumerate(state.sides):
        transform = np.zeros((state.rank + 1, rank + 1))
        transform[:-1, :-1], transform[-1, -1] = maps[side][:, :rank], 1
        dropped = maps[side][:, rank:] @ (centres[1 - side] @ maps[1 - side][:, rank:])
        transform[:-1, -1] = dropped
        weights, embeddings = (
            (matrix @ transform).astype(np.float32) for matrix in (own.prior.weights, own.embeddings)
        )
        if side == COLS:  # The product of the two means must be counted once only.
            embeddings[:, -1] -= centres[side] @ dropped
            weights[0, -1] -= centres[side] @ dropped
        prior = replace(own.prior, weights=weights, covariance=transform.T @ own.prior.covariance @ transform)
        sides.append(replace(own, embeddings=embeddings, prior=prior))
        transforms.append(transform)
    covariances = triangles.transformed(state.col_covariances, transforms[COLS])
    return replace(state, sides=(sides[0], sides[1]), col_covariances=covariances)


def principal_axes(entries: Entries, state: State) -> tuple[Pair, Pair, Array]:
    """Return each side's mean factors, maps to the product's principal axes, and its variance on each.

    The maps undo each other, so the product stays the same in the new coordinates.
    """
    centres, roots = [], []
    for side in SIDES:
        moments = mean_moments(entries, side, state.embeddings[side]).astype(np.float64)
        centres.append(moments[-1, :-1])
        eigenvalues, axes = np.linalg.eigh(moments[:-1, :-1] - np.outer(centres[side], centres[side]))
        roots.append(axes * np.sqrt(np.maximum(eigenvalues, 1e-7)))
    left, strengths, right = np.linalg.svd(roots[ROWS].T @ roots[COLS])
    maps = roots[COLS] @ right.T / np.sqrt(strengths), roots[ROWS] @ left / np.sqrt(strengths)
    return (centres[0], centres[1]), maps, strengths**2


def _directions(
    data: Data, residuals: Array, kept: Array | None, count: int, seed: int, guess: Array | None = None
) -> Array:
    """Column singular vectors with a mean square of 1. High degrees would dominate unless scaled down."""
    entries = data.entries
    rows, cols = (((entries.degrees[side] + 5.0) ** -0.25).astype(np.float32)[:, None] for side in SIDES)
    scaled = entries.dots(rows, cols) * (residuals if kept is None else residuals * kept)
    axes = sparse_svd(entries, scaled, count, seed=seed, passes=2, start=guess, dtype=np.float32)[2]
    return np.asarray(axes * np.float32(np.sqrt(np.count_nonzero(entries.degrees[COLS]))))

"""Where the steps begin: a spectral start, and a change of rank."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from solver.kernels import triangles
from solver.linalg.entries import Entries
from solver.linalg.svd import sparse_svd
from solver.types import COLS, ROWS, SIDES, Array, Pair
from solver.variational.posterior import Data, SideState, State, mean_moments
from solver.variational.prior import Prior
from solver.variational.settings import Initialisation


def spectral_start(data: Data, rank: int, seed: int, initial: Initialisation, guess: Array | None) -> State:
    """The values' leading singular vectors as the columns' factors, refined from `guess` if there is one."""
    kept, sides = data.on_scale if data.screen else None, []
    for side, count in enumerate(data.entries.shape):
        prior = Prior.first(data.features[side].groups, rank + 1, initial.prior_variance)
        ones = np.ones(count, np.float32)
        sides.append(SideState(np.zeros((count, rank + 1), np.float32), prior, ones, ones, 0 * ones))
    sides[COLS].embeddings[:, :-1] = initial.factor_size * _directions(
        data, data.values, kept, rank, seed, guess
    )
    covariances = triangles.blank(data.entries.shape[COLS], rank + 1)
    return State((sides[ROWS], sides[COLS]), covariances, initial.noise_variance, kept=kept)


def widen(data: Data, state: State, rank: int, seed: int) -> State:
    """Add factors up to `rank`, along the leading directions of the residuals."""
    old, extra, sides = state.rank, rank - state.rank, []
    directions = _directions(data, data.values - state.predict(data.entries), state.kept, extra, seed)
    for side, own in enumerate(state.sides):
        prior = own.prior.widened(extra)
        embeddings = np.insert(own.embeddings, [old] * extra, 0, axis=1)
        if side == COLS:
            embeddings[:, old:rank] = np.sqrt(prior.covariance[old, old]) * directions
        sides.append(replace(own, embeddings=embeddings, prior=prior))
    covariances, factors_end = triangles.blank(len(directions), rank + 1), triangles.length(old)
    covariances[:, :factors_end] = state.col_covariances[:, :factors_end]
    bias_row = triangles.length(rank) + np.r_[:old, rank]
    covariances[:, bias_row] = state.col_covariances[:, factors_end : factors_end + old + 1]
    return replace(state, sides=(sides[0], sides[1]), col_covariances=covariances)


def narrow(data: Data, state: State, rank: int) -> State:
    """Keep the `rank` directions that explain most."""
    transforms = [block_diag(axes[:, :rank], 1) for axes in principal_axes(data.entries, state)[1]]
    sides = []
    for own, transform in zip(state.sides, transforms, strict=True):
        weights, covariance = own.prior.weights @ transform, transform.T @ own.prior.covariance @ transform
        prior = replace(own.prior, weights=weights.astype(np.float32), covariance=covariance)
        sides.append(replace(own, embeddings=(own.embeddings @ transform).astype(np.float32), prior=prior))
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
    """Column singular vectors with a mean square of 1."""
    entries, residuals = data.entries, residuals if kept is None else residuals * kept
    axes = sparse_svd(entries, residuals, count, seed=seed, passes=2, start=guess, dtype=np.float32)[2]
    return np.asarray(axes * np.float32(np.sqrt(np.count_nonzero(entries.degrees[COLS]))))

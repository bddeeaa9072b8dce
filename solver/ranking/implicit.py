"""Implicit factors: which users would take which items, learned from the pattern alone.

They minimise, over all pairs, c (p - x_i . y_j)^2 plus a ridge, where p is 1 and c is the confidence on
observed pairs, and p is 0 and c is 1 elsewhere. A row's normal matrix lies between G and c G, where G is
the other side's Gram matrix plus the ridge. So one gradient step, preconditioned by G with an exact line
search, does nearly all that a solve would.

References
----------
Hu, Koren and Volinsky (2008). Collaborative filtering for implicit feedback datasets. ICDM.
"""

import numpy as np

from solver.kernels.signals import WIDTH
from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.ranking.settings import SETTINGS
from solver.types import COLS, ROWS, Array, Pair


def initial_factors(shape: tuple[int, int], seed: int, served: Array | None = None) -> Pair:
    """Random, but for the columns that have factors in the model now `served`."""
    cols = 0.1 * np.random.default_rng(seed).standard_normal((shape[COLS], WIDTH), np.float32)
    if served is not None:
        known = served.any(axis=1)
        cols[known, : served.shape[1]] = served[known]
    return np.zeros((shape[ROWS], WIDTH), np.float32), cols


def fit_factors(pairs: Entries, start: Pair, sweeps: int) -> tuple[Pair, Array]:
    """The rows' and the columns' factors, and the inverse of the columns' G."""
    per_user, least, most = SETTINGS.confidence
    users = total(pairs.comm, (pairs.degrees[ROWS] > 0).sum())
    confidence = float(np.clip(per_user * users / max(pairs.count, 1), least, most))
    ridge = SETTINGS.ridge * (confidence / least * max(pairs.count, 1) / 1e5) ** 0.4
    rows, cols = start
    for _ in range(sweeps):
        rows = _improve(pairs, ROWS, rows, cols, confidence, ridge)
        cols = _improve(pairs, COLS, cols, rows, confidence, ridge)
    return (rows, cols), np.linalg.inv(cols.T @ cols + ridge * np.eye(WIDTH)).astype(np.float32)


def _improve(entries: Entries, side: int, own: Array, other: Array, confidence: float, ridge: float) -> Array:
    def at_entries(factors: Array) -> Array:
        return entries.dots(factors, other) if side == ROWS else entries.dots(other, factors)

    gram = entries.across(1 - side, other.T @ other) + ridge * np.eye(other.shape[1], dtype=np.float32)
    residual = at_entries(own)
    residual *= 1 - confidence
    residual += confidence
    descent = entries.product(side, residual, other) - own @ gram
    direction = descent @ np.linalg.inv(gram)
    slope = np.einsum("ia,ia->i", descent, direction)
    moved = at_entries(direction)
    curvature = slope + (confidence - 1) * entries.totals(side, np.square(moved, out=moved))
    direction *= (slope / np.maximum(curvature, 1e-30)).astype(np.float32)[:, None]
    direction += own
    # Factors that the ridge drives to zero would slow every later pass as denormal numbers.
    return np.asarray(direction * (np.abs(direction) > 1e-9))

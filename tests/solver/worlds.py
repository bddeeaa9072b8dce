"""Small generated rating sets whose truth is known."""

from dataclasses import dataclass

import numpy as np

from solver import Problem


@dataclass
class World:
    """Stars from four factors and noise. Users pick what suits them; item features tell of the factors."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    shape: tuple
    item_features: np.ndarray
    held: np.ndarray

    def problem(self, keep=None, values=None, **extra):
        keep = ~self.held if keep is None else keep & ~self.held
        values = self.values if values is None else values
        return Problem(self.rows[keep], self.cols[keep], values[keep], self.shape, **extra)

    def rmse(self, model, among=None):
        among = self.held if among is None else among
        predicted = np.clip(model.predict(self.rows[among], self.cols[among]), 1, 5)
        return np.sqrt(np.mean((predicted - self.values[among]) ** 2))


NOISE = 0.55
"""The RMSE of the truth itself: noise of 0.5, then rounding and clipping."""


def world(users=500, items=250, seed=0):
    rng = np.random.default_rng(seed)
    u, v = rng.standard_normal((users, 4)), rng.standard_normal((items, 4))
    quality = rng.standard_normal(items)
    truth = 3.2 + 0.35 * u @ v.T + 0.3 * rng.standard_normal((users, 1)) + 0.4 * quality
    appeal = rng.normal(-2.4, 0.7, (users, 1)) + rng.normal(0, 0.9, items) + 0.6 * u @ v.T
    rows, cols = np.nonzero(appeal + rng.logistic(size=truth.shape) > 0)
    values = (truth[rows, cols] + 0.5 * rng.standard_normal(len(rows))).round().clip(1, 5)
    features = np.c_[v, quality] + 0.3 * rng.standard_normal((items, 5))
    return World(
        rows, cols, values, (users, items), features * [1, 1e6, 1e-6, 1, 1], rng.random(len(rows)) < 0.15
    )

"""Random restarts, on invented series that are each observed for one stretch of time."""

import numpy as np
import pytest

from solver import Problem, gnmr
from solver.gauss_newton import restarts

NOISE = 0.003


def banded(seed, shape, rank, width, trends):
    rng, times = np.random.default_rng(seed), np.arange(shape[1])
    basis = rng.standard_normal((shape[1], rank))
    if trends:
        basis = 1 + basis.cumsum(axis=0) / np.sqrt(shape[1])
    truth = rng.standard_normal((shape[0], rank)) @ basis.T
    starts = rng.integers(-width // 2, shape[1] - width // 2, (shape[0], 1)).clip(0, shape[1] - width)
    rows, cols = np.nonzero((times >= starts) & (times < starts + width))
    return Problem(rows, cols, truth[rows, cols] + NOISE * rng.standard_normal(len(rows)), shape)


def residuals(problems, rank):
    return np.array([gnmr(problem, rank, regularization=0).report.train_rmse for problem in problems])


@pytest.mark.parametrize(
    ("shape", "rank", "width", "trends", "fewest_rescued"),
    [((150, 36), 3, 8, True, 2), ((200, 30), 4, 10, True, 1), ((100, 60), 2, 6, False, 0)],
)
def test_restarts_escape_local_minima_and_never_end_worse(
    monkeypatch, shape, rank, width, trends, fewest_rescued
):
    problems = [banded(seed, shape, rank, width, trends) for seed in range(4)]
    restarted = residuals(problems, rank)
    monkeypatch.setattr(restarts, "MOST_STARTS", 0)
    single = residuals(problems, rank)
    assert (restarted <= single * (1 + 1e-6)).all()
    # The truth itself leaves the noise, so the global minimum leaves less.
    assert (restarted < NOISE).all()
    assert np.count_nonzero(single > NOISE) >= fewest_rescued

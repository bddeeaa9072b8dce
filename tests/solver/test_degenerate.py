"""Input that is wrong, and input that is valid but tiny or odd."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solver import InvalidProblem, Options, Problem, fit
from solver.model.predictor import History, Predictor
from tests.ranking.shops import requests


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Problem([0, 1], [0, 0], [1, np.nan]), r"values\[1\] is nan"),
        (lambda: Problem([0], [0], [1e200]), "within"),
        (lambda: Problem([0, 1], [0], [1, 2]), "cols has shape"),
        (lambda: Problem([-1], [0], [1]), "rows must hold integers"),
        (lambda: Problem([0.5], [0], [1]), "rows must hold integers"),
        (lambda: Problem([3], [0], [1], (2, 2)), "need shape"),
        (lambda: Problem([0, 1], [0, 0], [1, 2], row_features=[[1, 2], [3]]), "rectangular"),
        (lambda: Problem([0, 1], [0, 0], [1, 2], row_features=[[1.0]]), "needs 2 lines"),
        (lambda: Problem([0], [0], [1], col_features=[[np.inf]]), "col_features must be finite"),
        (lambda: fit(Problem([], [], [])), "no ratings"),
        (lambda: fit(Problem([0, 1], [0, 2], [1, 2]), Options(rank=3)), "larger than the 2 x 3"),
        (lambda: fit(Problem([0], [0], [1]), Options(outliers=1)), "set aside all"),
        (lambda: Options(method="svd"), "method must be one of"),
        (lambda: Options(rank=0), "rank must be"),
        (lambda: Options(regularization=float("nan")), "regularization must be"),
        (lambda: Options(variant="setting"), "of the method gnmr"),
        (lambda: fit(Problem([0], [0], [1])).model.predict([1], [0]), "from 0 to 0"),
    ],
)
def test_bad_input_names_the_cause(make, cause):
    with pytest.raises(InvalidProblem, match=cause):
        make()


def test_the_last_of_a_repeated_pair_counts():
    problem = Problem([1, 0, 1], [0, 0, 0], [5, 2, 3])
    assert (problem.rows.tolist(), problem.values.tolist()) == ([0, 1], [2, 3])


@pytest.mark.parametrize("value", [0, 4.5, -3])
@pytest.mark.parametrize("pattern", [np.ones((1, 1)), np.eye(300), np.ones((20, 15)), np.tri(40)])
def test_equal_values_are_predicted_everywhere(pattern, value):
    rows, cols = np.nonzero(pattern)
    result = fit(Problem(rows, cols, np.full(len(rows), value)))
    assert result.model.implicit
    assert result.model.predict(*np.indices(pattern.shape)) == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("size", [3, 300])
def test_an_identity_pattern_stays_within_the_values(size):
    model = fit(Problem(np.arange(size), np.arange(size), 1 + np.arange(size) % 5)).model
    predicted = model.predict(*np.indices((size, size)))
    assert 1 <= predicted.min() <= predicted.max() <= min(size, 5)


def test_two_tastes_are_told_apart_in_a_tiny_matrix():
    truth = np.kron([[5, 1], [1, 5]], np.ones((4, 3)))
    holes = (np.array([0, 2, 5, 7]), np.array([1, 4, 0, 5]))
    seen = np.ones(truth.shape, bool)
    seen[holes] = False
    model = fit(Problem(*np.nonzero(seen), truth[seen])).model
    assert model.predict(*holes) == pytest.approx(truth[holes], abs=0.5)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40)),
    count=st.sampled_from([1, 2, 10, 60, 400]),
    levels=st.sampled_from(
        [(1, 2, 3, 4, 5), (0, 1), (0, 0, 0, 0, 0, 0, 1e9), (1e-200, 3e-200), (-1e99, 2, 3), None]
    ),
    features=st.integers(0, 3),
    seed=st.integers(0, 99),
)
def test_any_small_problem_gives_finite_answers(shape, count, levels, features, seed):
    rng = np.random.default_rng(seed)
    rows, cols = (rng.integers(0, size, count) for size in shape)
    values = rng.standard_cauchy(count) if levels is None else rng.choice(levels, count)
    described = {"row_features": rng.random((shape[0], features)), "col_features": np.eye(shape[1], features)}
    problem = Problem(rows, cols, values, shape, times=rng.choice([np.nan, 1, 2], count), **described)
    model = fit(problem, warm=fit(problem).model).model
    predictor, history = Predictor(model), History(np.array([0, -1]), values[[0, 0]])
    for user in (predictor.fitted(0, np.array([-1])), predictor.fold_in(history)):
        every = np.arange(-1, shape[1])
        estimate = predictor.estimate(user, 0 * every, every)
        assert np.isfinite(estimate.value).all()
        assert estimate.std is None or np.isfinite(estimate.std).all()
        listed, scores = predictor.top(user, history, 99, order="value", excluded=history.cols)
        assert sorted(listed) == list(range(1, shape[1]))
        assert np.isfinite(scores).all()
        if model.ranking:
            request = requests(model.ranking, np.arange(shape[1], dtype=np.int32), np.zeros(shape[1]))
            listed, scores = request([0], [1], log_like=partial(predictor.log_like, user)).top(99)
            assert sorted(listed) == list(range(1, shape[1]))
            assert np.isfinite(scores).all()
    assert np.isfinite(predictor.influence(history, shape[1] - 1)).all()
    assert np.isfinite(predictor.similarities(1, 0)).all()

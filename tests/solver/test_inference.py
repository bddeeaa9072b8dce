"""Fold-in, the highest values, neighbours and reasons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver import fit
from solver.evaluation.metrics import ndcg
from solver.model.predictor import History, Predictor
from solver.problem import Features
from tests.solver.worlds import world

WORLD = world()
NOTHING = History(np.zeros(0, int), np.zeros(0))


@pytest.fixture(scope="module")
def model():
    return fit(WORLD.problem(WORLD.cols > 0, col_features=WORLD.item_features)).model


def history_of(user):
    own = (WORLD.rows == user) & ~WORLD.held & (WORLD.cols > 0)
    return History(WORLD.cols[own], WORLD.values[own])


def values_for(predictor, profile, cols):
    return predictor.estimate(profile, 0 * cols, cols).value


def test_folding_in_a_fitted_user_gives_their_fit(model):
    predictor, cols = Predictor(model), np.arange(WORLD.shape[1])
    for user in range(20):
        folded = values_for(predictor, predictor.fold_in(history_of(user), row=user), cols)
        assert np.abs(folded - model.predict(user, cols)).mean() < 0.03


def test_folded_in_strangers_score_like_a_refit(model):
    strangers = WORLD.rows % 10 == 0
    predictor = Predictor(fit(WORLD.problem(~strangers, col_features=WORLD.item_features)).model)
    errors = []
    for user in range(0, WORLD.shape[0], 10):
        asked = (WORLD.rows == user) & WORLD.held
        found = values_for(predictor, predictor.fold_in(history_of(user)), WORLD.cols[asked])
        errors.extend(found.clip(1, 5) - WORLD.values[asked])
    assert np.sqrt(np.mean(np.square(errors))) < WORLD.rmse(model, strangers & WORLD.held) + 0.015


def test_an_item_posted_later_is_treated_like_one_described_before_the_fit(model):
    at = np.array([WORLD.shape[1] + 1, 5])
    predictor = Predictor(model).with_columns(Features(WORLD.item_features[[0, 0]]), at)
    user = predictor.fitted(0, np.array([3]))
    before, later, rated, gap, unknown = values_for(predictor, user, np.array([0, at[0], 5, at[0] - 1, -1]))
    assert later == pytest.approx(before, abs=1e-5)
    assert rated == pytest.approx(model.predict(3, 5), rel=1e-12)
    assert gap == unknown != later
    assert len(predictor.top(user, History(at, np.ones(2)), 999)[0]) == WORLD.shape[1] + 2


def test_value_order_is_by_prediction(model):
    predictor = Predictor(model)
    cols, scores = predictor.top(predictor.fitted(0, np.array([2])), history_of(2), 20, order="value")
    values = model.predict(2, np.arange(WORLD.shape[1]))
    assert cols.tolist() == np.argsort(-values)[:20].tolist()
    assert_allclose(scores, values[cols])


def test_ndcg_by_hand():
    assert ndcg(np.array([7, 3, 9]), np.array([3, 4])) == pytest.approx(0.38685, abs=1e-5)


def most_like(predictor, item):
    order = np.argsort(-predictor.similarities(1, item))
    return order[order != item]


def test_similar_items_share_their_true_factors(model):
    predictor, factors = Predictor(model), WORLD.item_features[:, :4] / [1, 1e6, 1e-6, 1]
    unit = factors / np.linalg.norm(factors, axis=1, keepdims=True)
    assert np.mean([unit[most_like(predictor, item)[:3]] @ unit[item] for item in range(40)]) > 0.7


def test_the_rating_that_drove_a_suggestion_is_the_like_one(model):
    predictor, busiest = Predictor(model), int(model.sides[1].degrees.argmax())
    by_likeness = most_like(predictor, busiest)
    history = History(np.r_[by_likeness[-3:], by_likeness[0], -1], np.full(5, 5.0))
    weights = predictor.influence(history, busiest)
    assert (weights.argmax(), weights[-1]) == (3, 0)
    assert not len(predictor.influence(NOTHING, busiest))

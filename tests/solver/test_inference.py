"""Fold-in, suggestions, neighbours and reasons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from solver import Problem, fit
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
    assert rated == model.predict(3, 5)
    assert gap == unknown != later
    assert len(predictor.top(user, History(at, np.ones(2)), 999)[0]) == WORLD.shape[1] + 2


def test_relevance_is_its_formula_and_pages_are_prefixes(model):
    predictor, relevance, history = Predictor(model), model.relevance, history_of(1)
    user, blend, graph = predictor.fitted(0, np.array([1])), relevance.blend, relevance.graph
    degrees, count = model.sides[1].degrees, WORLD.shape[1]
    unseen = ~np.isin(np.arange(count), history.cols)
    affinity = np.maximum(relevance.col_factors @ relevance.row_factors[1], 0)
    owners = np.repeat(np.arange(count), np.diff(graph.indptr))
    knn = np.bincount(graph.index, graph.weight * ~unseen[owners], count)
    exposure = (
        blend.affinity * affinity / np.linalg.norm(affinity[unseen])
        + blend.knn * knn / np.linalg.norm(knn[unseen])
        + blend.popularity
        * (len(history.cols) + 1) ** -blend.popularity_fade
        * (degrees + 1)
        / np.linalg.norm(degrees + 1)
    )
    value = (model.values_of(user.embeddings, model.sides[1].embeddings) - model.centre) / model.unit
    liking = expit(1.7 * (value - relevance.threshold) / np.sqrt(model.error_bars.noise * user.noise))
    expected = exposure * (degrees + 5.0) ** blend.popularity_exponent * liking**blend.like_exponent

    cols, scores = predictor.top(user, history, count)
    assert_allclose(scores, expected[cols], rtol=1e-4, atol=1e-6)
    assert (np.diff(scores) <= 0).all()
    allowed = np.arange(count) % 2 == 0
    page = predictor.top(user, history, 10, allowed=allowed, excluded=history.cols)[0]
    assert page.tolist() == cols[(allowed & unseen)[cols]][:10].tolist()


def test_value_order_is_by_prediction(model):
    predictor = Predictor(model)
    cols, scores = predictor.top(predictor.fitted(0, np.array([2])), history_of(2), 20, order="value")
    values = model.predict(2, np.arange(WORLD.shape[1]))
    assert cols.tolist() == np.argsort(-values)[:20].tolist()
    assert_allclose(scores, values[cols])


@pytest.mark.parametrize("clicks", [False, True])
def test_suggestions_beat_the_most_rated_list(model, clicks):
    if clicks:
        model = fit(WORLD.problem(WORLD.cols > 0, values=np.ones(len(WORLD.values)))).model
    predictor, popular, gains = Predictor(model), np.argsort(-model.sides[1].degrees), []
    for user in range(WORLD.shape[0]):
        liked = WORLD.cols[(WORLD.rows == user) & WORLD.held & (clicks | (WORLD.values >= 4))]
        if len(liked):
            history = history_of(user)
            ours = predictor.top(predictor.fitted(0, np.array([user])), history, 10, excluded=history.cols)[0]
            gains.append((ndcg(ours, liked), ndcg(popular[~np.isin(popular, history.cols)], liked)))
    ours, most_rated = np.mean(gains, axis=0)
    assert ours > 1.5 * most_rated


def test_ndcg_by_hand():
    assert ndcg(np.array([7, 3, 9]), np.array([3, 4])) == pytest.approx(0.38685, abs=1e-5)


def test_one_five_star_rating_does_not_put_an_item_on_top():
    train, new = ~WORLD.held, WORLD.shape[1]
    problem = Problem(
        np.r_[WORLD.rows[train], 0], np.r_[WORLD.cols[train], new], np.r_[WORLD.values[train], 5]
    )
    predictor = Predictor(fit(problem).model)
    for user in (-1, *range(1, 100)):
        history, profile = history_of(user), predictor.fitted(0, np.array([user]))
        assert new not in predictor.top(profile, history, 10, excluded=history.cols)[0]
    predicted = predictor.model.predict(*np.indices(problem.shape)).mean(axis=0)
    assert predicted[new] < np.sort(predicted)[-5] < 4.5


def test_similar_items_share_their_true_factors(model):
    predictor, factors = Predictor(model), WORLD.item_features[:, :4] / [1, 1e6, 1e-6, 1]
    unit = factors / np.linalg.norm(factors, axis=1, keepdims=True)
    assert np.mean([unit[predictor.similar(1, item, 3)[0]] @ unit[item] for item in range(40)]) > 0.7


def test_the_rating_that_drove_a_suggestion_is_the_like_one(model):
    predictor, busiest = Predictor(model), int(model.sides[1].degrees.argmax())
    by_likeness = predictor.similar(1, busiest, 999)[0]
    history = History(np.r_[by_likeness[-3:], by_likeness[0], -1], np.full(5, 5.0))
    weights = predictor.influence(history, busiest)
    assert (weights.argmax(), weights[-1]) == (3, 0)
    assert not len(predictor.influence(NOTHING, busiest))

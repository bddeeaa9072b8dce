"""The ranker on invented logs: what it learns, what it reports, and what a refit keeps."""

from dataclasses import replace

import numpy as np
import pytest

from solver import Model, Options, Problem, fit
from solver.evaluation.metrics import ndcg
from solver.model.predictor import Predictor
from tests.ranking.shops import START, requests, shop
from tests.solver.worlds import world
from tests.support.shards import run_split

SHOP, FITTED = shop(6600), 6000
QUICK = Options(max_iterations=15)


def delivered(model):
    """NDCG@10 on the events after the fit, each asked with its user's history up to then."""
    request, gains = requests(model.ranking, SHOP.cols[:FITTED], SHOP.times[:FITTED]), []
    for at in range(FITTED, len(SHOP.rows)):
        own = np.flatnonzero(SHOP.rows[:at] == SHOP.rows[at])
        listed = request(SHOP.cols[own], SHOP.times[own], shows_repeats=True).top(10)[0]
        gains.append(ndcg(listed, {SHOP.cols[at]}))
    return np.mean(gains)


@pytest.fixture(scope="module")
def plain():
    return fit(SHOP.problem(FITTED), QUICK)


def test_the_report_foretells_the_future_and_beats_its_baselines(plain):
    scores = plain.report.validation
    assert delivered(plain.model) > 0.55  # The best possible is 0.63.
    assert scores.ndcg == pytest.approx(delivered(plain.model), rel=0.1)
    assert scores.ndcg > 2 * scores.repeat_ndcg > 4 * max(scores.recent_ndcg, scores.popularity_ndcg)
    assert (scores.protocol, scores.carried_over, plain.report.has_values) == ("replay", False, False)
    assert 0.9 < scores.catalog_coverage <= 1


def test_a_log_without_a_pattern_reports_no_skill():
    noise = replace(SHOP, cols=np.random.default_rng(5).integers(400, size=6600, dtype=np.int32))
    assert fit(noise.problem(), QUICK).report.validation.ndcg < 0.025  # Chance is 0.011.


@pytest.mark.parametrize("times", [np.arange(6600.0), np.full(6600, np.nan)], ids=["positions", "arrival"])
def test_an_order_without_a_clock_is_validated_on_last_items(times):
    scores = fit(SHOP.problem(times=times), QUICK).report.validation
    assert (scores.protocol, scores.recent_ndcg) == ("leave-last-out", None)
    assert scores.ndcg > 0.45


def test_the_order_of_rows_within_a_basket_is_no_signal():
    baskets = replace(SHOP, times=START + 3600.0 * (np.arange(6600) // 100))
    order = np.lexsort((np.random.default_rng(1).random(6600), baskets.times))
    shuffled = replace(baskets, rows=baskets.rows[order], cols=baskets.cols[order])
    first, second = (
        fit(each.problem(), Options(max_iterations=3)).model.to_arrays() for each in (baskets, shuffled)
    )
    assert all(np.array_equal(first[name], second[name]) for name in first)


@pytest.mark.parametrize("wrong", [4.1e9, 1.7e12])
def test_one_absurd_time_changes_little(plain, wrong):
    result = fit(SHOP.problem(FITTED, np.where(np.arange(6600) == 77, wrong, SHOP.times)), QUICK)
    assert result.report.validation.ndcg == pytest.approx(plain.report.validation.ndcg, abs=0.03)


def test_useless_features_do_no_harm(plain):
    rng = np.random.default_rng(2)
    users, items = (
        np.c_[rng.random((count, 8)) < 0.3, rng.standard_normal((count, 2))] for count in SHOP.shape
    )
    described = fit(SHOP.problem(FITTED, row_features=users, col_features=items), QUICK)
    assert delivered(described.model) > delivered(plain.model) - 0.015


def test_a_quick_refit_says_that_its_scores_are_carried_over(plain):
    stored = Model.from_arrays(plain.model.to_arrays())
    quick, full = (fit(SHOP.problem(count), QUICK, warm=stored) for count in (FITTED + 100, FITTED - 1000))
    assert quick.report.validation == replace(plain.report.validation, carried_over=True)
    assert (quick.report.warm_started, full.report.warm_started) == (True, True)
    assert delivered(quick.model) > delivered(plain.model) - 0.01
    assert not full.report.validation.carried_over


def test_small_changes_add_up_to_a_full_refit(plain):
    result, carried = plain, []
    for count in range(FITTED - 250, FITTED - 1000, -250):
        result = fit(SHOP.problem(count), QUICK, warm=result.model)
        carried.append(result.report.validation.carried_over)
    assert carried == [True, True, False]


def test_shards_rank_as_well_as_one_process(plain):
    parts = run_split(SHOP.problem(FITTED), 3, lambda part: fit(part, QUICK))
    assert len({part.report.validation for part in parts}) == 1
    assert delivered(parts[1].model) == pytest.approx(delivered(plain.model), abs=0.02)


def test_pages_fit_together_past_the_candidates_and_a_filter_keeps_the_scores(plain):
    request = requests(plain.model.ranking, SHOP.cols, SHOP.times)([3, 4], SHOP.times[-2:])
    whole, odds = request.top(1000)
    assert sorted(whole) == sorted(set(range(400)) - {3, 4})
    assert whole[0] == 5
    assert (np.diff(odds) <= 0).all()
    assert all(request.top(k)[0].tolist() == whole[:k].tolist() for k in (1, 10, 200, 250))
    for chosen in (whole[5:100:7], whole[-20:]):
        found, scores = request.top(30, np.isin(np.arange(400), chosen))
        assert set(found) == set(chosen)
        assert scores.max() < odds[0]
    assert request.top(3, np.isin(np.arange(400), whole[5:8]))[1] == pytest.approx(odds[5:8], rel=1e-4)


def test_an_explanation_names_the_item_that_came_before(plain):
    request = requests(plain.model.ranking, SHOP.cols, SHOP.times)([12, 17, 4], SHOP.times[-3:])
    items, effects, kinds = request.explain(5)
    assert items[effects.argmax()] == 4
    assert max(kinds, key=kinds.get) == "taken_next"
    assert kinds["item_features"] == kinds["dislikes"] == 0


@pytest.mark.parametrize("clicks", [False, True])
def test_without_an_order_suggestions_beat_the_most_rated_list(clicks):
    stars = world()
    problem = stars.problem(values=np.ones(len(stars.values)) if clicks else None)
    result, gains = fit(problem), []
    request, predictor = (
        requests(result.model.ranking, problem.cols, 0.0 * problem.cols),
        Predictor(result.model),
    )
    popular = np.argsort(-np.bincount(problem.cols))
    for user in range(stars.shape[0]):
        if liked := set(stars.cols[(stars.rows == user) & stars.held & (clicks | (stars.values >= 4))]):
            own, profile = problem.rows == user, predictor.fitted(0, np.array([user]))
            seen, weights = (
                problem.cols[own],
                result.model.ranking.reading.rating_weights(problem.values[own]),
            )
            ours = request(
                seen, 0 * seen, weights, log_like=lambda cols, p=profile: predictor.log_like(p, cols)
            )
            gains.append((ndcg(ours.top(10)[0], liked), ndcg(popular[~np.isin(popular, seen)], liked)))
    ours, most_rated = np.mean(gains, axis=0)
    assert ours > 1.5 * most_rated
    assert result.report.validation.protocol == "random"


def test_one_five_star_rating_does_not_put_an_item_on_top():
    given, new = world().problem(), world().shape[1]
    problem = Problem(np.r_[given.rows, 0], np.r_[given.cols, new], np.r_[given.values, 5])
    model = fit(problem).model
    request = requests(model.ranking, problem.cols, 0.0 * problem.cols)
    for user in (-1, *range(1, 100)):
        seen = problem.cols[problem.rows == user]
        assert new not in request(seen, 0 * seen).top(10)[0]
    predicted = model.predict(*np.indices(problem.shape)).mean(axis=0)
    assert predicted[new] < np.sort(predicted)[-5] < 4.5

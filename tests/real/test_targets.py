"""The accuracy targets on real ratings, through a real server with default options."""

from functools import cache

import pytest

from benchmarks import scenarios
from tests.support.datasets import real_data

RMSE = {
    "movielens-small": 0.805,
    "movietweetings": 1.490,
    "filmtrust": 0.797,
    "jester": 3.959,
    "douban": 0.720,
}
NDCG = {"movielens-small": 0.2515, "movietweetings": 0.1362}
"""What release 0.1.0 gets, likewise without the times."""
IMPLICIT_ALS_ON_CLICKS = 0.2634
"""Tuned, on movielens-small, from `python -m benchmarks.accuracy`."""


@pytest.fixture(autouse=True)
def _needs_the_data():
    for name in RMSE:
        real_data(name)


@pytest.fixture(scope="module")
def scores(service):
    return cache(lambda name: scenarios.default_job(service, name))


@pytest.mark.parametrize("name", RMSE)
def test_predictions_and_intervals(scores, name):
    found = scores(name)
    assert found["rmse"] <= RMSE[name]
    assert 0.88 <= found["coverage"] <= 0.93
    assert found["item widening"] > 1


@pytest.mark.parametrize("name", RMSE)
def test_the_report_is_what_users_get(scores, name):
    found = scores(name)
    assert 0.93 <= found["reported over test"] <= 1.07
    assert abs(found["reported coverage"] - found["coverage"]) <= 0.03


@pytest.mark.parametrize("name", RMSE)
def test_light_and_heavy_users_are_covered_alike(scores, name):
    """It is coverage that must hold, not width: filmtrust's busiest users are its most erratic."""
    assert 0.87 <= scores(name)["light users"] <= 0.93
    assert 0.87 <= scores(name)["heavy users"] <= 0.93
    assert name == "filmtrust" or scores(name)["user widening"] > 1


def test_play_counts(service):
    real_data("lastfm-plays")
    found = scenarios.play_counts(service)
    assert found["log rmse"] <= 0.77
    assert 0.88 <= found["coverage"] <= 0.93
    assert found["lowest bound"] >= 0
    assert found["set aside"] < 0.005


@pytest.mark.parametrize("name", NDCG)
def test_suggestions(service, name):
    assert scenarios.liked_items(service, name) >= NDCG[name]


def test_clicks_rank_as_well_as_implicit_als(service):
    assert scenarios.clicks(service, "movielens-small") >= IMPLICIT_ALS_ON_CLICKS


@pytest.mark.parametrize("name", ["movielens-small", "douban"])
def test_a_warm_refit_is_as_good_as_a_cold_fit(service, name):
    assert abs(scenarios.warm_refit(service, name)["rmse gap"]) <= 0.003


def test_folded_in_users_are_as_good_as_refitted(service):
    assert scenarios.folded_in(service, "movielens-small") <= 0.015


def test_items_known_by_features_alone(service):
    assert scenarios.new_items(service) <= 0.915


def test_gross_errors(service, scores):
    found = scenarios.gross_errors(service)
    assert found["rmse"] <= scores("movielens-small")["rmse"] + 0.01
    assert found["found"] >= 0.95

"""Counts are fitted under a logarithm, and everything that comes back is in their own units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver import InvalidProblem, Model, Options, Problem, fit
from solver.fitting import fit_values
from solver.model.predictor import History, Predictor
from tests.solver.worlds import world
from tests.support.shards import run_split

WORLD = world(300, 150)
HELD = WORLD.rows[WORLD.held], WORLD.cols[WORLD.held]
NOISE = np.random.default_rng(0).standard_normal(len(WORLD.values))
PLAYS = np.ceil(np.exp(WORLD.values + 0.3 * NOISE))


@pytest.fixture(scope="module")
def plays():
    return fit(WORLD.problem(values=PLAYS))


def log_rmse(model, unit=1):
    return np.std(np.log1p(model.predict(*HELD).clip(0) / unit) - np.log1p(PLAYS[WORLD.held]))


def test_counts_get_the_log_scale_and_answers_in_their_own_units(plays):
    report, truth, predictor = (
        plays.report,
        PLAYS[WORLD.held],
        Predictor(Model.from_arrays(plays.model.to_arrays())),
    )
    found = predictor.estimate(predictor.fitted(0, np.arange(300)), *HELD)
    assert (report.transform, report.outliers) == ("log", 0)
    assert_allclose(found.value, plays.model.predict(*HELD))
    # The held-out entries alone are too few to tell a median from a mean.
    assert np.mean(plays.model.predict(WORLD.rows, WORLD.cols) < PLAYS) == pytest.approx(0.5, abs=0.02)
    assert np.mean((found.low <= truth) & (truth <= found.high)) == pytest.approx(0.9, abs=0.03)
    assert found.low.min() >= 0
    assert np.sqrt(np.mean(found.std**2)) == pytest.approx(np.std(found.value - truth), rel=0.5)
    assert report.validation.rmse == pytest.approx(np.sqrt(np.mean((found.value - truth) ** 2)), rel=0.2)
    assert 0.5 * report.validation.rmse < report.train_rmse < 1.1 * report.validation.rmse
    linear = fit_values(WORLD.problem(values=PLAYS), Options(transform="none"))
    assert linear.report.transform == "none"
    assert log_rmse(plays.model) < 0.95 * log_rmse(linear.model)


def test_the_exported_factors_give_the_logarithm(plays):
    f = plays.model.factors()
    logs = f["mean"] + f["user_bias"][:, None] + f["item_bias"] + f["user_factors"] @ f["item_factors"].T
    assert_allclose(f["log_offset"] * np.expm1(logs[HELD]), plays.model.predict(*HELD), rtol=1e-5)


def test_small_units_and_shards_change_little(plays):
    tiny = fit_values(WORLD.problem(values=PLAYS * 1e-6), Options()).model
    assert log_rmse(tiny, 1e-6) == pytest.approx(log_rmse(plays.model), abs=0.02)
    first, second = run_split(WORLD.problem(values=PLAYS), 2, lambda part: fit_values(part, Options()).report)
    assert first.transform == second.transform == "log"


def test_a_refit_keeps_the_choice_and_fold_in_follows_it(plays):
    again = fit(WORLD.problem(values=PLAYS), warm=plays.model).report
    assert (again.transform, again.warm_started) == ("log", True)
    assert again.iterations == 2
    own, predictor, cols = (WORLD.rows == 1) & ~WORLD.held, Predictor(plays.model), np.arange(150)
    folded = predictor.fold_in(History(WORLD.cols[own], PLAYS[own]))
    assert_allclose(predictor.values(folded, 0, cols), plays.model.predict(1, cols), rtol=0.15)


def test_skewed_values_that_add_up_stay_linear():
    rng = np.random.default_rng(1)
    truth, steps = 5 * rng.random((300, 1)) ** 4 + 0.3 * rng.random(150) + 1, []
    values = np.abs(truth[WORLD.rows, WORLD.cols] + 0.2 * NOISE)
    assert fit_values(WORLD.problem(values=values), Options(), steps.append).report.transform == "none"
    assert "selecting, log scale" in {step.stage for step in steps}


@pytest.mark.parametrize("method", ["auto", "gnmr"])
def test_the_option_forces_it_and_refuses_negative_values(method):
    result = fit_values(WORLD.problem(), Options(method=method, transform="log"))
    assert result.report.transform == "log"
    assert result.report.validation.rmse == pytest.approx(WORLD.rmse(result.model), rel=0.08)
    with pytest.raises(InvalidProblem, match="least is -2"):
        fit(Problem([0, 1], [0, 1], [3, -2]), Options(method=method, transform="log"))


def test_an_absurd_count_is_listed_as_it_was_given():
    values = np.where(np.arange(len(PLAYS)) == np.flatnonzero(~WORLD.held)[5], 123_456_789_012.0, PLAYS)
    outliers = fit_values(WORLD.problem(values=values), Options(transform="log")).model.outliers
    assert outliers.values.tolist() == [123_456_789_012.0]
    assert 1 < outliers.expected[0] < 1000

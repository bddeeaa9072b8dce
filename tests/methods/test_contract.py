"""What every named method promises, on exact, noisy, tiny and degenerate data."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import instances as make
from solver.model import Model, WarmStart
from solver.options import Options
from solver.problem import Problem
from solver.types import InvalidProblem
from tests.methods.entry_points import fit_named, recover_exact

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", ["gnmr", "gnimc", "rgnmr", "risro", "optspace"])


def fit(problem, method, warm=None, on_step=None, **options):
    return fit_named(problem, Options(method=method, **options), warm, on_step)


def whole(result):
    return result.model.predict(*np.indices(result.model.shape))


def error(instance, result):
    return instance.model_error(result.model)


def from_table(table):
    table = np.array(table, float)
    rows, cols = np.nonzero(~np.isnan(table))
    return Problem(rows, cols, table[rows, cols], table.shape)


@pytest.fixture(scope="module")
def exact():
    return make.completion(0, (90, 70), 3, 5, 10)


@pytest.fixture(scope="module")
def ratings():
    """Star ratings with skewed degrees, and the whole table that they came from."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((250, 2)) @ rng.standard_normal((2, 120)) / 2
    biases = rng.normal(0, 0.4, (250, 1)) + rng.normal(0, 0.4, 120)
    stars = np.clip(np.round(3.4 + biases + factors + rng.normal(0, 0.6, factors.shape)), 1, 5)
    seen = rng.random(stars.shape) < 0.17 * rng.lognormal(0, 0.7, (250, 1))
    return from_table(np.where(seen, stars, np.nan)), stars, seen


@every_method
def test_defaults_find_the_rank_and_end_at_zero_on_exact_data(method, exact):
    steps = []
    result = fit(exact.problem(), method, on_step=steps.append)
    report = result.report
    assert error(exact, result) < 1e-10
    assert (report.method, report.rank, report.stop_reason, report.outliers) == (method, 3, "converged", 0)
    assert report.validation.rmse < 1e-6 * report.validation.baseline_rmse
    np.testing.assert_allclose(report.spectrum, [10, 5.5, 1])
    assert len(report.warnings) == (method == "gnimc")
    assert [step.iteration for step in steps] == list(range(1, len(steps) + 1))
    assert (np.diff([0, *(step.fraction for step in steps), 1]) > 0).all()


@every_method
def test_defaults_beat_the_baseline_on_ratings(method, ratings):
    problem, stars, seen = ratings
    result = fit(problem, method)
    unseen = np.sqrt(np.mean((whole(result) - stars)[~seen] ** 2))
    assert unseen < result.report.validation.baseline_rmse < stars.std()
    assert not any("baseline" in warning for warning in result.report.warnings)
    assert result.report.outliers < 0.002 * seen.sum()


def test_overfitting_is_warned_about(ratings):
    report = fit(ratings[0], "gnmr", rank=20, regularization=0, max_iterations=25).report
    assert report.validation.rmse > report.validation.baseline_rmse
    assert any("worse than the bias baseline" in warning for warning in report.warnings)
    assert any("Too few entries" in warning for warning in report.warnings)


@every_method
def test_a_number_is_the_ridge_in_the_units_of_the_data(method):
    """With every entry seen, the solution shrinks each singular value by the ridge."""
    table = 50 * np.random.default_rng(0).standard_normal((20, 12))
    left, spectrum, right = np.linalg.svd(table, full_matrices=False)
    expected = left[:, :4] * (spectrum[:4] - 100) @ right[:4]
    result = fit(from_table(table), method, rank=4, regularization=100, outliers="none", tolerance=1e-14)
    np.testing.assert_allclose(whole(result), expected, atol=0.05)


@every_method
def test_warm_start_survives_new_and_reordered_indices(method, exact):
    old = (exact.rows < 85) & (exact.cols < 67)
    first = fit(Problem(84 - exact.rows[old], exact.cols[old], exact.values[old]), method)
    rows, cols = np.r_[np.arange(85)[::-1], [-1] * 5], np.r_[np.arange(67), [-1] * 3]
    stored = Model.from_arrays(first.model.to_arrays())
    again = fit(exact.problem(), method, WarmStart(stored, rows, cols))
    assert again.report.warm_started
    assert again.report.iterations <= first.report.iterations / 2
    assert error(exact, again) < 1e-10


@pytest.mark.parametrize("method", ["gnmr", "gnimc", "rgnmr"])
def test_warm_start_from_the_columns_alone(method):
    instance = make.inductive(0, (90, 70), (10, 10), make.even_spectrum(3, 10), 40)
    instance = make.corrupt(instance, 0, 0.05) if method == "rgnmr" else instance
    first = fit(instance.problem(), method)
    again = fit(instance.problem(), method, WarmStart(first.model, np.full(90, -1), np.arange(70)))
    assert again.report.iterations <= first.report.iterations / 2
    assert error(instance, again) < 1e-10


@pytest.mark.parametrize(("before", "after"), [(1, 3), (6, 3), (2, "auto")])
def test_warm_start_survives_a_changed_rank_and_method(before, after, exact):
    first = fit(exact.problem(), "optspace", rank=before)
    again = fit(exact.problem(), "gnmr", WarmStart.of(first.model, exact.shape), rank=after)
    assert again.report.rank == 3
    assert error(exact, again) < 1e-10


@pytest.mark.parametrize("regularization", [0, 0.01])
def test_a_converged_noisy_fit_resumes_where_it_ended(regularization, exact):
    problem = make.add_noise(exact, 0, 0.05).problem()
    first = fit(problem, "gnmr", rank=3, regularization=regularization)
    warm, steps = WarmStart.of(first.model, exact.shape), []
    again = fit(problem, "gnmr", warm, steps.append, rank=3, regularization=regularization)
    assert [step.stage for step in steps].count("fitting") == 1
    assert again.report.train_rmse == pytest.approx(first.report.train_rmse, rel=1e-4)


def test_warm_start_from_an_unrelated_matrix(exact):
    other = fit(make.completion(5, exact.shape, 2, 6).problem(), "gnmr")
    assert error(exact, fit(exact.problem(), "gnmr", WarmStart.of(other.model, exact.shape))) < 1e-10


def test_warm_refits_do_not_flatter_validation(ratings):
    problem = ratings[0]
    result = first = fit(problem, "gnmr")
    for _ in range(4):
        result = fit(problem, "gnmr", WarmStart.of(result.model, problem.shape))
    assert result.report.validation.rmse == pytest.approx(first.report.validation.rmse, rel=0.01)


@pytest.mark.parametrize(
    ("method", "regularization"),
    [("gnmr", "auto"), ("gnmr", 0), ("gnimc", 1.0), ("rgnmr", "auto"), ("risro", 0), ("optspace", "auto")],
)
@pytest.mark.parametrize(
    "table",
    [
        [[4]],
        [[0, 0], [0, np.nan]],
        [[3, 3, np.nan], [3, np.nan, 3]],
        np.where(np.eye(40), 1.0 + np.arange(40) % 5, np.nan),
        [[1, 2, 5, np.nan]],
        [[5, 1, np.nan], [np.nan, np.nan, np.nan], [2, 4, 3]],
        [[1e90, -1e-90], [1.0, np.nan]],
    ],
    ids=["one", "zeros", "constant", "identity", "one row", "empty row", "extreme"],
)
def test_degenerate_data_gets_finite_answers(method, regularization, table):
    problem = from_table(table)
    result = fit(problem, method, regularization=regularization)
    assert np.isfinite(whole(result)).all()
    again = fit(problem, method, WarmStart.of(result.model, problem.shape), regularization=regularization)
    assert np.isfinite(whole(again)).all()
    if regularization == "auto":
        low, high = problem.values.min(), problem.values.max()
        slack = (high - low) / 4 + 1e-9
        assert low - slack <= whole(result).min() <= whole(result).max() <= high + slack


@every_method
def test_a_tiny_exact_table_is_completed(method):
    result = fit(from_table([[1, 2, 3], [2, 4, np.nan], [3, np.nan, 9]]), method)
    np.testing.assert_allclose(whole(result), np.outer([1, 2, 3], [1, 2, 3]), atol=1e-8)


@every_method
@pytest.mark.parametrize("limit", [1, 3])
def test_max_iterations_is_kept(method, limit, exact):
    report = fit(exact.problem(), method, rank=3, regularization=0, max_iterations=limit).report
    assert (report.iterations, report.stop_reason) == (limit, "max_iterations")


def test_the_listener_can_cancel(exact):
    def cancel(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(exact.problem(), "gnmr", on_step=cancel)


def test_impossible_requests_are_refused(exact):
    with pytest.raises(InvalidProblem, match="rank 71 is larger"):
        fit(exact.problem(), "gnmr", rank=71)
    with pytest.raises(InvalidProblem, match="no ratings"):
        fit(Problem([], [], [], (3, 3)), "gnmr")


@pytest.mark.parametrize("features", ["none", "useless", "needed"])
def test_recover_exact_sees_through_outliers(features):
    if features == "needed":
        instance = make.inductive(0, (400, 300), (8, 8), make.even_spectrum(3, 5), 15)
    else:
        instance = make.completion(0, (300, 100), 3, 8, 5)
    if features == "useless":
        instance = replace(instance, features=(np.random.default_rng(0).random((300, 4)), None))
    result = recover_exact(make.corrupt(instance, 0, 0.05).problem(), Options())
    assert error(instance, result) < 1e-9
    assert result.report.method == result.model.method == "auto"


def test_recover_exact_accepts_faint_noise_and_leaves_real_noise_early(ratings):
    instance = make.completion(0, (300, 100), 3, 8, 5)
    assert error(instance, recover_exact(make.add_noise(instance, 0, 1e-4).problem(), Options())) < 1e-4
    for problem in (make.add_noise(instance, 0, 0.2).problem(), ratings[0], from_table([[1.5]])):
        steps = []
        assert recover_exact(problem, Options(), None, steps.append) is None
        assert len(steps) <= 12

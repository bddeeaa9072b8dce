"""The default estimator on generated ratings."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solver import Model, Options, Problem, fit
from solver.memory import estimate_memory
from solver.model import WarmStart
from solver.model.predictor import Predictor
from solver.problem import Features
from tests.solver.worlds import NOISE, world
from tests.support.shards import run_split

WORLD = world()


@pytest.fixture(scope="module")
def plain():
    return fit(WORLD.problem())


def test_comes_close_to_the_noise_and_says_so(plain):
    error, validation = WORLD.rmse(plain.model), plain.report.validation
    assert error < 1.15 * NOISE
    assert validation.rmse == pytest.approx(error, rel=0.06)
    assert validation.rmse < 0.85 * validation.baseline_rmse
    assert validation.ndcg > 1.3 * validation.popularity_ndcg
    assert (plain.report.outliers, plain.report.warnings, plain.model.value_range) == (0, (), (1, 5))


def test_intervals_cover_and_widen_where_ratings_are_few(plain):
    predictor, held = Predictor(plain.model), WORLD.held
    users = predictor.fitted(0, np.arange(WORLD.shape[0]))
    for level in (0.5, 0.9):
        estimate = predictor.estimate(users, WORLD.rows[held], WORLD.cols[held], level)
        inside = (estimate.low <= WORLD.values[held]) & (WORLD.values[held] <= estimate.high)
        assert inside.mean() == pytest.approx(level, abs=0.03)
    for side, index in zip(plain.model.sides, (WORLD.rows[held], WORLD.cols[held]), strict=True):
        degrees = side.degrees[index]
        assert estimate.std[degrees <= 10].mean() > 1.1 * estimate.std[degrees >= 60].mean()


@pytest.mark.parametrize("kind", ["noise", "constant", "almost all zero", "wide and sparse"])
def test_useless_features_do_no_harm(plain, kind):
    def features(count, seed):
        return {
            "noise": np.random.default_rng(seed).standard_normal((count, 30)),
            "constant": np.full((count, 1), 7.0),
            "almost all zero": 1e9 * np.eye(count, 1),
            "wide and sparse": sp.random_array((count, 5000), density=0.002, rng=seed),
        }[kind]

    users, items = WORLD.shape
    model = fit(WORLD.problem(row_features=features(users, 1), col_features=features(items, 2))).model
    assert WORLD.rmse(model) < WORLD.rmse(plain.model) + 0.005


def test_features_predict_items_without_ratings():
    new = WORLD.cols % 10 == 0
    described = fit(WORLD.problem(~new, col_features=WORLD.item_features)).model
    assert WORLD.rmse(described, new) < 0.8 * WORLD.rmse(fit(WORLD.problem(~new)).model, new)


@pytest.mark.parametrize(
    ("kind", "most"), [("a number with a V-shaped effect", 0.86), ("useful tags among rare ones", 0.83)]
)
def test_awkward_features_still_predict_items_without_ratings(kind, most):
    new, quality = WORLD.cols % 10 == 0, WORLD.item_features[:, 4]
    signs = np.sign(np.random.default_rng(0).standard_normal(len(quality)))
    rare = sp.random_array((len(quality), 100), density=0.01, rng=1).toarray()
    features = {
        "a number with a V-shaped effect": (signs * (quality - quality.min()))[:, None],
        "useful tags among rare ones": np.c_[WORLD.item_features[:, [0, 4]], rare] > 0,
    }[kind]
    assert WORLD.rmse(fit(WORLD.problem(~new, col_features=features)).model, new) < most


def test_features_may_cover_only_some_items(plain):
    present = np.arange(WORLD.shape[1]) % 3 > 0
    features = Features(WORLD.item_features * present[:, None], present)
    assert WORLD.rmse(fit(WORLD.problem(col_features=features)).model) < WORLD.rmse(plain.model) + 0.002


def test_gross_errors_are_set_aside_and_listed(plain):
    wrong = (np.random.default_rng(1).random(len(WORLD.values)) < 0.05) & ~WORLD.held
    model = fit(WORLD.problem(values=np.where(wrong, 10, 1) * WORLD.values)).model
    assert WORLD.rmse(model) < WORLD.rmse(plain.model) + 0.01
    listed = set(zip(model.outliers.rows, model.outliers.cols, strict=True))
    assert listed == set(zip(WORLD.rows[wrong], WORLD.cols[wrong], strict=True))
    assert (np.diff(np.abs(model.outliers.values - model.outliers.expected)) <= 0).all()
    assert model.value_range == (1, 5)


@pytest.mark.parametrize(("outliers", "count"), [("none", 0), (12, 12), (0.01, None)])
def test_the_number_of_outliers_can_be_set(outliers, count):
    problem = WORLD.problem(values=np.where(np.arange(len(WORLD.values)) % 500, 1, 10) * WORLD.values)
    report = fit(problem, Options(outliers=outliers, max_iterations=4)).report
    assert report.outliers == (round(0.01 * len(problem.values)) if count is None else count)


def test_a_rarely_used_grade_is_no_outlier():
    values = np.random.default_rng(2).choice(
        [1.0, 2, 3, 4, 5], len(WORLD.values), p=[0.02, 0, 0.01, 0.12, 0.85]
    )
    result = fit(WORLD.problem(values=values))
    assert (result.report.outliers, result.model.value_range) == (0, (1, 5))


@pytest.mark.parametrize("share", [0, 0.05])
def test_recovers_an_exactly_low_rank_matrix(share):
    rng = np.random.default_rng(3)
    truth = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 120))
    rows, cols = np.nonzero(rng.random(truth.shape) < 0.4)
    errors = (rng.random(len(rows)) < share) * rng.uniform(-15, 15, len(rows))
    model = fit(Problem(rows, cols, truth[rows, cols] + errors)).model
    found = model.predict(*np.indices(truth.shape))
    assert np.linalg.norm(found - truth) < 1e-3 * np.linalg.norm(truth)


@pytest.mark.parametrize(("factor", "offset"), [(1e-30, 0), (1e40, 0), (1, 1e9), (-1, 0)])
def test_units_do_not_matter(plain, factor, offset):
    model = fit(WORLD.problem(values=factor * WORLD.values + offset)).model
    pairs = WORLD.rows[WORLD.held], WORLD.cols[WORLD.held]
    assert_allclose((model.predict(*pairs) - offset) / factor, plain.model.predict(*pairs), atol=0.02)


def test_options_are_obeyed(plain):
    steps = []
    report = fit(WORLD.problem(), Options(rank=2, max_iterations=5), on_step=steps.append).report
    assert (report.rank, report.iterations, report.stop_reason) == (2, 5, "max_iterations")
    assert [step.fraction for step in steps] == sorted(step.fraction for step in steps)
    stiff = fit(WORLD.problem(), Options(regularization=1e4)).report
    assert stiff.train_rmse > 1.1 * plain.report.train_rmse


def test_what_the_callback_raises_ends_the_fit():
    def cancel(step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(WORLD.problem(), on_step=cancel)


def test_a_model_survives_as_plain_arrays():
    model = fit(
        WORLD.problem(WORLD.cols > 3, col_features=WORLD.item_features), Options(max_iterations=3)
    ).model
    arrays = model.to_arrays()
    assert all(array.dtype != object for array in arrays.values())
    pairs = np.indices(WORLD.shape)
    expected = model.predict(*pairs)
    served = Model.from_arrays(
        {name: array for name, array in arrays.items() if not name.startswith("warm.")}
    )
    assert_allclose(served.predict(*pairs), expected, rtol=0)
    f = model.factors()
    rebuilt = f["mean"] + f["user_bias"][:, None] + f["item_bias"] + f["user_factors"] @ f["item_factors"].T
    assert_allclose(rebuilt + np.outer(f["user_shift"], f["item_is_new"]), expected, atol=1e-5)


def test_split_by_rows_gives_the_same_fit():
    user_features = np.random.default_rng(4).standard_normal((WORLD.shape[0], 3))
    problem = WORLD.problem(row_features=user_features, col_features=WORLD.item_features)
    whole, parts = fit(problem), run_split(problem, 3, fit)
    for shard, part in enumerate(parts):
        rows, cols = np.indices(part.model.shape)
        assert_allclose(
            part.model.predict(rows, cols), whole.model.predict(3 * rows + shard, cols), atol=0.01
        )
        assert part.report.validation.rmse == pytest.approx(whole.report.validation.rmse, abs=1e-3)


def test_memory_follows_the_ratings_and_stays_under_the_estimate():
    rng, shape, count = np.random.default_rng(5), (30_000, 30_000), 90_000
    problem = Problem(*rng.integers(0, shape[0], (2, count)), rng.integers(1, 6, count), shape)
    tracemalloc.start()
    fit(problem, Options(max_iterations=3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < estimate_memory(shape, count, Options()) < shape[0] * shape[1] / 2


class TestWarmStart:
    def test_one_percent_more_takes_two_steps_and_matches_a_cold_fit(self, plain):
        before = fit(WORLD.problem(np.arange(len(WORLD.values)) % 100 > 0)).model
        warm = fit(WORLD.problem(), warm=before)
        assert (warm.report.warm_started, warm.report.iterations) == (True, 2)
        assert WORLD.rmse(warm.model) == pytest.approx(WORLD.rmse(plain.model), abs=0.003)

    def test_ten_refits_do_not_flatter_the_report(self, plain):
        arrival, result = np.random.default_rng(6).random(len(WORLD.values)), None
        for share in np.linspace(0.7, 1, 11):
            result = fit(WORLD.problem(arrival <= share), warm=result and result.model)
        ours, cold = result.report.validation, plain.report.validation
        assert result.report.warm_started
        assert ours.rmse > cold.rmse - 0.005 > result.report.train_rmse + 0.05
        assert ours.coverage == pytest.approx(cold.coverage, abs=0.01)
        assert ours.ndcg < cold.ndcg + 0.015
        assert WORLD.rmse(result.model) < WORLD.rmse(plain.model) + 0.005

    def test_follows_indices_that_moved_came_or_went(self, plain):
        rng = np.random.default_rng(7)
        old_rows, old_cols = (rng.permutation(count) for count in WORLD.shape)
        new_rows, new_cols = np.argsort(old_rows), np.argsort(old_cols)
        train = ~WORLD.held
        keys = old_rows.astype(np.uint64), old_cols.astype(np.uint64)
        moved = Problem(
            new_rows[WORLD.rows[train]], new_cols[WORLD.cols[train]], WORLD.values[train], keys=keys
        )
        gone = np.argsort(plain.model.sides[1].degrees)[:3]
        known = np.where(old_rows < 5, -1, old_rows), np.where(np.isin(old_cols, gone), -1, old_cols)
        result = fit(moved, warm=WarmStart(plain.model, *known))
        assert result.report.iterations == 2
        pairs = WORLD.rows[WORLD.held], WORLD.cols[WORLD.held]
        differences = result.model.predict(new_rows[pairs[0]], new_cols[pairs[1]]) - plain.model.predict(
            *pairs
        )
        assert np.abs(differences).mean() < 0.03
        before, after = (each.model.ranking.tables.embeddings.vectors(0) for each in (plain, result))
        assert result.report.validation.carried_over
        assert np.corrcoef(before.ravel(), after[new_cols].ravel())[0, 1] > 0.95

    @pytest.mark.parametrize("rank", [4, 20])
    def test_survives_a_changed_rank_and_new_features(self, plain, rank):
        result = fit(WORLD.problem(col_features=WORLD.item_features), Options(rank=rank), warm=plain.model)
        assert (result.report.warm_started, result.report.rank) == (True, rank)
        assert WORLD.rmse(result.model) < WORLD.rmse(plain.model) + 0.015

    def test_values_that_all_changed_are_fitted_in_full(self, plain):
        flipped = np.where(WORLD.cols % 2, 6 - WORLD.values, WORLD.values)
        warm, cold = (fit(WORLD.problem(values=flipped), warm=start).report for start in (plain.model, None))
        assert warm.validation.rmse < cold.validation.rmse + 0.015

    def test_a_dataset_that_grew_from_little_fits_as_well_as_a_cold_one(self, plain):
        arrival, result = np.random.default_rng(8).random(len(WORLD.values)), None
        for share in (0.02, 0.1, 0.3, 1):
            result = fit(WORLD.problem(arrival <= share), warm=result and result.model)
        assert result.report.warm_started
        assert WORLD.rmse(result.model) < WORLD.rmse(plain.model) + 0.005

    def test_a_heavy_ridge_is_scored_as_served_and_leaves_no_trace(self, plain):
        stiff = fit(WORLD.problem(), Options(regularization=1e4), warm=plain.model)
        worse = stiff.report.validation.rmse - plain.report.validation.rmse
        assert worse > 0.05
        assert worse == pytest.approx(WORLD.rmse(stiff.model) - WORLD.rmse(plain.model), abs=0.03)
        assert WORLD.rmse(fit(WORLD.problem(), warm=stiff.model).model) < WORLD.rmse(plain.model) + 0.005

    def test_a_new_hit_gets_neighbours_in_a_quick_refit(self, plain):
        problem, fans, hit = WORLD.problem(), np.arange(100), WORLD.shape[1]
        grown = Problem(
            np.r_[problem.rows, fans],
            np.r_[problem.cols, 0 * fans + hit],
            np.r_[problem.values, 0 * fans + 4],
        )
        result = fit(grown, warm=plain.model)
        assert result.report.iterations == 2
        assert hit in result.model.ranking.tables.after.index


@pytest.mark.parametrize(("size", "share"), [(6, None), (60, 0.1)])
def test_two_plain_groups_are_found_from_few_ratings(size, share):
    groups = np.arange(size) % 2
    truth, pairs = np.where(groups[:, None] == groups, 5.0, 1.0), np.arange(size) // 2
    seen = np.random.default_rng(9).random(truth.shape) < share if share else pairs[:, None] != pairs
    model = fit(Problem(*np.nonzero(seen), truth[seen], truth.shape)).model
    assert np.median(np.abs(model.predict(*np.nonzero(~seen)) - truth[~seen])) < 0.2


def test_many_equally_strong_factors_are_not_shrunk_away():
    rng = np.random.default_rng(10)
    u, v = rng.standard_normal((2, 600, 10))
    rows, cols = rng.integers(0, 600, (2, 17_000))
    values = np.round(3 + (u[rows] * v[cols]).sum(axis=1) / 3).clip(1, 5)
    model = fit(Problem(rows[1000:], cols[1000:], values[1000:])).model
    assert (model.predict(rows[:1000], cols[:1000]) - values[:1000]).std() < 0.85 * values.std()

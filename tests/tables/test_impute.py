import numpy as np
import pytest
import scipy.sparse as sp

from solver.options import Options
from solver.problem import Features
from solver.tables import impute
from solver.tables.settings import SETTINGS
from tests.tables.samples import coverage, error, low_rank, with_holes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(
    ("rows", "cols", "rank", "share"),
    [(200, 20, 3, 0.2), (100, 80, 5, 0.6), (30, 400, 2, 0.3), (12, 8, 1, 0.15)],
)
def test_an_exactly_low_rank_table_is_recovered(rows, cols, rank, share):
    truth = low_rank(rows, cols, rank)
    holed = with_holes(truth, share)
    result = impute(holed)
    assert error(result.filled, truth, holed) < 1e-4
    assert not len(result.suspects.rows)


def test_given_cells_stay_and_the_error_bars_cover():
    truth = low_rank(800, 10, 3) + np.random.default_rng(5).normal(size=(800, 10)) * np.linspace(0.1, 1.5, 10)
    holed = with_holes(truth)
    before, holes = holed.copy(), np.isnan(holed)
    result = impute(holed)
    np.testing.assert_array_equal(holed, before)
    np.testing.assert_array_equal(result.filled[~holes], truth[~holes])
    np.testing.assert_array_equal(np.isnan(result.std), ~holes)
    assert 0.87 < coverage(result, truth, holed) < 0.94
    assert np.nanmean(result.std[:, -1]) > 1.5 * np.nanmean(result.std[:, 0])

    scores = result.validation
    actual = np.sqrt(np.square(result.filled - truth).sum(axis=0) / holes.sum(axis=0))
    np.testing.assert_allclose(scores.column_rmse, actual, rtol=0.4)
    np.testing.assert_allclose(scores.column_baseline_rmse, truth.std(axis=0), rtol=0.15)
    assert 1 < scores.rmse / error(result.filled, truth, holed) < 1.2


def test_units_do_not_matter():
    holed = with_holes(low_rank(60, 6, 2, 0.3))
    units = np.array([1e-200, 1e-9, 1, 1e3, 1e12, 1e90])
    plain, scaled = impute(holed), impute(holed * units)
    np.testing.assert_allclose(scaled.filled / units, plain.filled, atol=1e-5)
    np.testing.assert_allclose(scaled.std / units, plain.std, atol=1e-5)


def test_noise_is_not_mistaken_for_signal():
    truth = np.random.default_rng(0).normal(size=(150, 8))
    holed = with_holes(truth)
    result = impute(holed)
    assert error(result.filled, truth, holed) < 1.02 * error(np.nanmean(holed, axis=0), truth, holed)
    assert any("no better than" in warning for warning in result.warnings)


def test_a_curved_relation_is_followed():
    x = np.random.default_rng(0).uniform(-2, 2, 400)
    truth = np.c_[x, x**2, np.sin(3 * x)]
    holed = np.c_[x, with_holes(truth[:, 1:])]
    assert error(impute(holed).filled, truth, holed) < 0.15


def test_a_total_stays_the_sum_of_its_parts():
    parts = np.random.default_rng(0).normal(size=(300, 4))
    truth = np.c_[parts, parts[:, :3].sum(axis=1)]
    holed = with_holes(truth, 0.1)
    settled = np.isnan(holed[:, [0, 1, 2, 4]]).sum(axis=1) == 1
    filled = impute(holed).filled
    assert np.abs(filled - truth)[settled][:, [0, 1, 2, 4]].max() < 1e-3


@pytest.mark.parametrize("cols", [1, 3])
def test_the_order_of_the_rows_is_used(cols):
    truth = np.random.default_rng(0).normal(size=(400, cols)).cumsum(axis=0)
    holed = with_holes(truth)
    assert error(impute(holed).filled, truth, holed) < 0.3


def test_error_bars_cover_in_long_gaps():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(1500, 2)).cumsum(axis=0)
    holed = np.where(np.repeat(rng.random((150, 2)) < 0.2, 10, axis=0), np.nan, truth)
    result = impute(holed)
    assert error(result.filled, truth, holed) < 0.2
    assert 0.82 < coverage(result, truth, holed) < 0.97


def test_a_column_with_nothing_below_zero_is_not_filled_below_zero():
    holed = with_holes(np.maximum(low_rank(150, 8, 2, 0.3), 0))
    assert impute(holed).filled.min() == 0


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_wrong_cells_are_listed_kept_and_do_no_harm(noise):
    truth, rng = low_rank(200, 25, 3, noise), np.random.default_rng(2)
    holed = with_holes(truth)
    wrong = (rng.random(truth.shape) < 0.02) & ~np.isnan(holed)
    spoiled = holed + wrong * rng.choice([-1, 1], truth.shape) * rng.choice([6, 30, 1e5], truth.shape)
    result = impute(spoiled)
    found = result.suspects
    assert wrong[found.rows, found.cols].sum() == wrong.sum() >= 0.95 * len(found.rows)
    assert (np.diff(found.scores) <= 0).all()
    assert np.abs(found.expected - truth[found.rows, found.cols]).mean() < 2 * noise + 1e-3
    np.testing.assert_array_equal(result.filled[wrong], spoiled[wrong])
    assert error(result.filled, truth, holed) < 1.1 * error(impute(holed).filled, truth, holed) + 1e-4


@pytest.mark.parametrize("width", [3, 60])
def test_row_features_fill_what_the_table_cannot(width):
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=(200, 3))
    truth = hidden + 0.1 * rng.normal(size=(200, 3))
    holed = with_holes(truth)
    described = np.arange(200) >= 5
    features = sp.csr_array(hidden @ rng.normal(size=(3, width)) * described[:, None])
    result = impute(holed, row_features=Features(features, described))
    assert error(result.filled[5:], truth[5:], holed[5:]) < 0.2


def test_a_table_larger_than_the_training_sample_is_filled_in_parts(monkeypatch):
    monkeypatch.setitem(vars(SETTINGS), "training_size", (400, 4_000_000))
    monkeypatch.setitem(vars(SETTINGS), "block_size", 3000)
    truth = low_rank(5000, 8, 2, 0.05)
    holed = with_holes(truth)
    holed[40:, 0] = np.nan
    assert error(impute(holed).filled, truth, holed) < 0.2


def test_progress_rises_and_can_cancel():
    holed, steps = with_holes(low_rank(40, 5, 2, 0.1)), []
    impute(holed, on_step=steps.append)
    fractions = [step.fraction for step in steps]
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] < fractions[-1] <= 1

    def cancel(step):
        if step.stage == "fitting":
            raise TimeoutError

    with pytest.raises(TimeoutError):
        impute(holed, on_step=cancel)


def test_the_seed_settles_the_result():
    holed = with_holes(low_rank(40, 5, 2, 0.5))
    first = impute(holed).filled
    np.testing.assert_array_equal(first, impute(holed).filled)
    assert (first != impute(holed, Options(seed=1)).filled).any()


def test_skewed_columns_are_filled_on_a_logarithmic_scale():
    truth = np.exp(0.6 * low_rank(300, 8, 2, 0.05))
    holed = with_holes(truth)
    filled = impute(holed).filled
    assert np.median(np.abs(filled / truth - 1)[np.isnan(holed)]) < 0.06


def test_a_gap_in_a_cycle_is_filled_from_the_other_cycles():
    rng = np.random.default_rng(0)
    truth = np.tile(np.sin(np.arange(24) / 24 * 2 * np.pi) + 0.3 * rng.normal(size=24), 20)[:, None]
    truth += 0.05 * rng.normal(size=truth.shape)
    holed = truth.copy()
    holed[100:130] = holed[300:320] = np.nan
    assert error(impute(holed).filled, truth, holed) < 0.15


def test_cells_that_go_missing_together_are_scored_together():
    rng = np.random.default_rng(0)
    truth = np.repeat(rng.normal(size=(400, 2)), 3, axis=1) + 0.1 * rng.normal(size=(400, 6))
    holed = truth.copy()
    holed[rng.random(400) < 0.3, :3] = np.nan
    result = impute(holed)
    np.testing.assert_allclose(result.validation.column_rmse[:3], 1, atol=0.25)
    assert 0.82 < coverage(result, truth, holed) < 0.97


def test_sensors_by_time_are_filled_along_their_rows():
    rng = np.random.default_rng(0)
    truth = 100 + rng.normal(size=(6, 300)).cumsum(axis=1) * np.geomspace(0.1, 3, 6)[:, None]
    holed = with_holes(truth, 0.1)
    assert error(impute(holed).filled.T, truth.T, holed.T) < 0.4


def test_sensors_by_time_are_filled_as_well_as_time_by_sensors():
    rng, hours = np.random.default_rng(0), np.arange(240)
    day = 2 + np.sin(hours * np.pi / 12 + rng.random((12, 1)))
    truth = rng.lognormal(3, 1, (12, 1)) * (day + 0.05 * rng.standard_normal((12, 240)).cumsum(axis=1))
    table = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    table[:, 100] = table[5] = np.nan
    wide, tall = impute(table), impute(table.T)
    usual = np.isnan(table)
    usual[:, 100] = usual[5] = False

    np.testing.assert_array_equal(wide.filled[usual], tall.filled.T[usual])
    np.testing.assert_array_equal(wide.filled[~np.isnan(table)], table[~np.isnan(table)])
    assert np.isnan(wide.filled[:, 100]).all()
    assert wide.filled[5, 7] == pytest.approx(np.nanmean(table[:, 7]))
    assert len(wide.validation.counts) == 240
    assert wide.validation.rmse < 0.2 * wide.validation.baseline_rmse


@pytest.mark.parametrize("seed", range(4))
def test_a_total_stays_the_sum_of_its_parts_in_a_few_rows(seed):
    parts = np.random.default_rng(seed).integers(1, 20, (9, 2)).astype(float)
    truth = np.c_[parts, parts.sum(axis=1)]
    table = truth.copy()
    table[2, 1] = table[6, 2] = np.nan
    np.testing.assert_allclose(impute(table).filled, truth, rtol=1e-6)


def test_a_small_table_of_rank_one_is_recovered():
    truth = np.outer([1.0, 2, 3, 4], [10, 11, 12, 13])
    table = truth.copy()
    table[0, 2] = table[3, 0] = np.nan
    np.testing.assert_allclose(impute(table).filled, truth, rtol=1e-6)

"""A held-out cell must not reach a model by any path. If nothing predicts a column, the report says so."""

import numpy as np
import pytest

from solver.tables import impute
from tests.tables.samples import with_holes

ROWS = 200


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def with_mean(column):
    return np.where(np.isnan(column), np.nanmean(column), column)


COPIES = {
    "as it is": with_mean,
    "in other units": lambda column: with_mean(32 - 1.8 * column),
    "on another scale": lambda column: with_mean(np.exp(2 * column)),
    "rounded": lambda column: with_mean(column.round(1)),
    "with a mark in its holes": lambda column: np.nan_to_num(column, nan=-99),
}


@pytest.mark.parametrize("kind", COPIES)
def test_a_feature_made_from_a_column_is_left_out(kind, rng):
    holed = with_holes(rng.normal(size=(60, 2)))
    result = impute(holed, row_features=np.c_[COPIES[kind](holed[:, 0]), np.isnan(holed[:, 0])])
    np.testing.assert_array_equal(result.filled, impute(holed).filled)
    assert any("only repeat" in warning for warning in result.warnings)


def test_a_feature_that_knows_the_holes_is_kept(rng):
    truth = rng.normal(size=(60, 2))
    holed = with_holes(truth)
    np.testing.assert_allclose(impute(holed, row_features=truth[:, :1]).filled[:, 0], truth[:, 0], atol=1e-3)


def test_a_twin_column_with_the_same_holes_is_held_out_too(rng):
    holed = with_holes(rng.normal(size=(ROWS, 6)))
    scores = impute(np.c_[holed, 32 + 1.8 * holed[:, 0]]).validation
    assert (scores.column_rmse > 0.9 * scores.column_baseline_rmse).all()


def test_a_category_made_from_a_number_is_held_out_with_it(rng):
    holed = with_holes(rng.normal(size=(ROWS, 3)))
    scores = impute(np.c_[holed, holed[:, 0].round()], types={3: "category"}, fill="all").validation
    assert scores.column_rmse[0] > 0.9 * scores.column_baseline_rmse[0]
    assert scores.error_rate > 0.85 * scores.baseline_error_rate


@pytest.mark.parametrize("levels", [3, 70, 150])
def test_level_means_do_not_carry_a_cell_to_its_own_prediction(levels, rng):
    codes = np.c_[rng.integers(0, levels, ROWS), rng.integers(0, 4, ROWS)]
    table = np.c_[codes[:, :1], with_holes(np.c_[codes[:, 1], rng.normal(size=(ROWS, 2))])]
    scores = impute(table, types={0: "category", 1: "category"}, fill="all").validation
    assert scores.rmse > 0.95 * scores.baseline_rmse
    assert scores.error_rate > 0.63


def test_a_copy_of_a_category_does_not_score_its_own_fill(rng):
    holed = np.c_[with_holes(rng.integers(0, 3, ROWS)), rng.normal(size=ROWS)]
    result = impute(holed, types={0: "category"}, fill="all", row_features=1.0 * (holed[:, :1] == [0, 1, 2]))
    assert result.validation.error_rate > 0.55

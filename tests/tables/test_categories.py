"""Categories as predictors and as fills."""

import numpy as np
import pytest

from solver.options import Options
from solver.tables import impute
from solver.types import InvalidProblem
from tests.tables.samples import error, low_rank, with_holes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FIRST = {0: "category"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_category_helps_to_predict_and_is_filled_only_on_request(rng):
    grade = rng.integers(0, 3, 90)
    truth = np.c_[np.array([10, 50, 90])[grade], np.array([120, 30, 60])[grade] + rng.normal(size=90)]
    holed = truth.copy()
    holed[:8, 0] = holed[8:16, 1] = np.nan
    numeric, every = impute(holed, types=FIRST), impute(holed, types=FIRST, fill="all")
    assert np.isnan(numeric.filled[:8, 0]).all()
    np.testing.assert_allclose(numeric.filled[8:], truth[8:], atol=4)
    np.testing.assert_array_equal(every.filled[:, 0], truth[:, 0])
    np.testing.assert_array_equal(np.argwhere(every.probability > 0.9), [[row, 0] for row in range(8)])
    assert every.validation.column_error_rate[0] < 0.2 < 0.5 < every.validation.column_baseline_error_rate[0]


def test_a_level_has_its_own_trend(rng):
    shop, year = np.divmod(rng.permutation(120), 6)
    sales = rng.uniform(50, 200, 20)[shop] + rng.uniform(0, 8, 20)[shop] * year + 0.5 * rng.normal(size=120)
    table = np.c_[shop, year, np.r_[np.full(12, np.nan), sales[12:]]]
    assert np.sqrt(np.mean(np.square(impute(table, types=FIRST).filled[:12, 2] - sales[:12]))) < 3


def test_thousands_of_levels_predict_and_are_predicted(rng):
    street = rng.integers(0, 1500, 7000)
    truth = np.c_[street, street // 2, rng.normal(size=1500)[street] + 0.1 * rng.normal(size=7000)]
    holed = np.c_[street, with_holes(truth[:, 1:], 0.1)]
    result = impute(holed, types={0: "category", 1: "category"}, fill="all")
    assert np.mean((result.filled != truth)[np.isnan(holed[:, 1]), 1]) < 0.06
    assert error(result.filled[:, 2:], truth[:, 2:], holed[:, 2:]) < 0.25


def test_probabilities_and_the_reported_error_match_the_outcome(rng):
    numbers = rng.normal(size=(900, 2))
    level = (np.c_[numbers, -numbers[:, :1]] + 0.7 * rng.gumbel(size=(900, 3))).argmax(axis=1)
    holed = np.c_[with_holes(level, 0.4), numbers]
    result, holes = impute(holed, types=FIRST, fill="all"), np.isnan(holed[:, 0])
    right, probability = (result.filled[:, 0] == level)[holes], result.probability[holes, 0]
    for half in (probability < 0.7, probability >= 0.7):
        assert probability[half].mean() == pytest.approx(right[half].mean(), abs=0.08)
    assert result.validation.error_rate == pytest.approx(1 - right.mean(), abs=0.08)


@pytest.mark.parametrize("seed", range(20))
def test_any_small_table_gets_levels_that_occur(seed):
    rng = np.random.default_rng(seed)
    rows, cols = rng.choice([1, 2, 3, 6, 25]), rng.choice([1, 2, 4])
    kinds = [rng.normal(size=(rows, cols)), rng.integers(0, 2, (rows, cols)), np.ones((rows, cols))]
    table = with_holes(np.choose(rng.integers(0, 3, cols), kinds), rng.choice([0.2, 0.6]), seed)
    table[0, 0] = 1
    types = {j: "category" for j in range(cols) if j == 0 or rng.random() < 0.5}
    result, given = impute(table, types=types, fill="all", draws=2), ~np.isnan(table)
    for filled in (result.filled, *result.draws):
        np.testing.assert_array_equal(filled[given], table[given])
        np.testing.assert_array_equal(np.isfinite(filled).all(axis=0), given.any(axis=0))
        assert all(np.isin(filled[:, j], table[:, j]).all() for j in types if given[:, j].any())


def test_a_named_method_passes_over_categories_and_cannot_fill_them(rng):
    numbers, options = with_holes(low_rank(30, 6, 1)), Options(method="gnmr", rank=1)
    table = np.c_[with_holes(rng.integers(0, 3, 30)), numbers]
    beside = impute(table, options, types=FIRST).filled
    np.testing.assert_array_equal(beside, np.c_[table[:, 0], impute(numbers, options).filled])
    with pytest.raises(InvalidProblem, match="fill only numbers"):
        impute(table, options, types=FIRST, fill="all")

"""Fills that make sense: whole numbers, bounds, extrapolation and rare groups."""

import numpy as np
import pytest

from solver.tables import impute
from solver.types import InvalidProblem
from tests.tables.samples import low_rank, with_holes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_only_the_named_columns_are_filled():
    holed = with_holes(low_rank(30, 3, 1, 0.1))
    result = impute(holed, names=["a", "b", "c"], fill=["a", 2])
    np.testing.assert_array_equal(np.isnan(result.filled), np.isnan(holed) & [False, True, False])
    assert np.isnan(result.std[:, 1]).all()


def test_round_keeps_whole_columns_whole_and_no_others():
    truth = 10 * low_rank(40, 2, 1, 0.1)
    holed = with_holes(np.c_[truth[:, 0].round(), truth[:, 1]])
    plain, rounded = impute(holed).filled, impute(holed, round=True).filled
    assert (plain[:, 0] % 1).any()
    np.testing.assert_array_equal(rounded, np.c_[plain[:, 0].round(), plain[:, 1]])


def test_a_fill_outside_the_data_is_unsure_and_warned_of_or_bounded(rng):
    hours = np.r_[rng.uniform(0, 10, 70), 5, 13, 18]
    table = rng.permutation(np.c_[hours, np.r_[40 + 6 * hours[:70] + rng.normal(size=70), [np.nan] * 3]])
    inside, near, far = (np.flatnonzero(table[:, 0] == each)[0] for each in hours[70:])
    free, bounded = (impute(table, names=["hours", "share"], bounds=each) for each in (None, "share:0:100"))
    assert free.filled[far, 1] > 130
    assert 5 * free.std[inside, 1] < free.std[near, 1] < free.std[far, 1] / 2
    assert any("outside the range" in each and "'share'" in each for each in free.warnings)
    np.testing.assert_array_equal(bounded.filled[[inside, near, far], 1], [free.filled[inside, 1], 100, 100])
    assert not any("outside the range" in each for each in bounded.warnings)


def test_a_cell_is_not_suspected_for_stopping_where_a_line_would_go_on(rng):
    income = np.r_[rng.uniform(5, 20, 150), 70]
    literacy = np.minimum(50 + 2 * income + rng.normal(size=151), 99)
    table = np.c_[income, literacy, 3 * income + rng.normal(size=151)]
    assert 1 not in impute(table).suspects.cols


@pytest.mark.parametrize("types", [None, {0: "category"}])
def test_a_rare_group_that_agrees_with_itself_is_signal(types, rng):
    diesel = np.isin(np.arange(200), rng.permutation(200)[:8])
    truth = np.c_[diesel, np.where(diesel, 22, 9) + 0.4 * rng.normal(size=200), rng.normal(size=(200, 2))]
    holed, hidden = truth.copy(), np.flatnonzero(diesel)[:2]
    holed[hidden, 1] = np.nan
    result = impute(holed, types=types)
    np.testing.assert_allclose(result.filled[hidden, 1], 22, atol=1.5)
    assert not len(result.suspects.rows)


def test_cells_that_agree_in_rows_with_nothing_else_in_common_are_suspects(rng):
    table = np.c_[rng.integers(0, 2, 200), 9 + 0.4 * rng.normal(size=200), rng.normal(size=(200, 2))]
    wrong = rng.permutation(200)[:6]
    table[wrong, 1] += 13
    assert sorted(impute(table).suspects.rows) == sorted(wrong)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fill": "every"}, "fill names 'every'.*'a', 'b'"),
        ({"fill": 3}, "fill must be"),
        ({"types": {2: "category"}}, "from 0 to 1"),
        ({"types": "a:date"}, "the type 'date'"),
        ({"bounds": "a:1"}, "must be two numbers"),
        ({"bounds": "a:low:9"}, "must be two numbers"),
        ({"bounds": {"a": (5, 1)}}, "from 5 to 1"),
        ({"bounds": "a:nan:1"}, "no number lies"),
        ({"bounds": "a:0.2:0.8", "round": True}, "no whole number"),
        ({"bounds": "a:0:1", "types": "a:category"}, "is a category"),
        ({"draws": -1}, "draws must be"),
    ],
)
def test_a_bad_rule_names_its_cause(arguments, cause):
    with pytest.raises(InvalidProblem, match=cause):
        impute([[1, 2], [3, np.nan]], names=["a", "b"], **arguments)

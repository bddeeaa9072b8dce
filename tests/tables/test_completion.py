"""Fills that go through `solver.fit`."""

import numpy as np
import pytest

from solver.options import Options
from solver.tables import impute
from tests.tables.samples import error, low_rank, with_holes


@pytest.mark.parametrize("method", ["gnmr", "gnimc", "rgnmr", "risro", "optspace"])
def test_a_named_method_recovers_a_table_in_mixed_units(method):
    truth = low_rank(80, 30, 2) * np.geomspace(1e-6, 1e6, 30)
    holed = np.c_[with_holes(truth), np.full(80, np.nan)]
    result = impute(holed, Options(method=method, rank=2))
    assert error(result.filled[:, :-1], truth, holed[:, :-1]) < 1e-3
    assert np.isnan(result.filled[:, -1]).all()
    assert result.rank == 2
    assert result.validation.rmse < 1e-2


def test_column_features_fill_columns_that_have_few_values():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(30, 4))
    truth = low_rank(80, 4, 4, seed=3) @ features.T + 0.05 * rng.normal(size=(80, 30))
    holed = with_holes(truth)
    holed[3:, 20:], holed[:3, 20:] = np.nan, truth[:3, 20:]
    without, described = impute(holed), impute(holed, col_features=features)
    assert error(described.filled, truth, holed) < 0.5 * error(without.filled, truth, holed)


def test_a_sparse_low_rank_table_is_recovered():
    truth = low_rank(150, 120, 2)
    holed = with_holes(truth, 0.88)
    assert error(impute(holed).filled, truth, holed) < 1e-3

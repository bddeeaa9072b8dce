import numpy as np
import pytest

from solver.options import Options
from solver.tables import impute
from solver.types import InvalidProblem
from tests.tables.samples import low_rank, with_holes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NAN = np.nan


def test_an_empty_column_stays_empty_with_a_warning():
    holed = with_holes(low_rank(30, 4, 1, 0.1))
    holed[:, 2] = NAN
    result = impute(holed, names=["a", "b", "gone", "d"])
    np.testing.assert_array_equal(np.isnan(result.filled).mean(axis=0), [0, 0, 1, 0])
    assert any("left empty: 'gone'" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ([[5.0]], [[5.0]]),
        ([[1, NAN, 3]], [[1, NAN, 3]]),
        ([[1], [NAN], [3]], [[1], [2], [3]]),
        ([[0.1, 0], [0.1, NAN], [NAN, 0], [0.1, 0]], [[0.1, 0]] * 4),
        ([[1, NAN], [NAN, 2]], [[1, 2], [1, 2]]),
    ],
)
def test_tiny_and_constant_tables(table, expected):
    np.testing.assert_allclose(impute(table).filled, expected, atol=1e-6)


def test_a_small_multiplication_table():
    truth = np.outer([1.0, 2, 3, 4, 5], [1, 2, 3, 4])
    holed = truth.copy()
    holed[1, 2] = holed[4, 0] = NAN
    np.testing.assert_allclose(impute(holed).filled, truth, atol=0.01)


def test_an_empty_row_gets_typical_values_and_wide_error_bars():
    holed = with_holes(10 + low_rank(100, 8, 1, 0.05))
    holed[7] = NAN
    result = impute(holed)
    spread = np.nanstd(holed, axis=0)
    assert (np.abs(result.filled[7] - 10) < 0.5 * spread).all()
    assert (result.std[7] > 0.6 * spread).all()
    assert any("rows have no values" in warning for warning in result.warnings)


def test_a_table_without_holes_comes_back_as_it_was():
    table = low_rank(20, 4, 2, 0.1)
    result = impute(table)
    np.testing.assert_array_equal(result.filled, table)
    assert "The numeric columns have no holes." in result.warnings


@pytest.mark.parametrize("seed", range(25))
def test_any_small_table_gets_finite_fills(seed):
    rng = np.random.default_rng(seed)
    rows, cols = rng.choice([1, 2, 3, 5, 14, 25]), rng.choice([1, 2, 3, 6, 24])
    kinds = [
        rng.normal(size=(rows, cols)),
        rng.integers(0, 2, (rows, cols)),
        np.exp(8 * rng.normal(size=(rows, cols))),
        np.arange(rows)[:, None] + np.zeros(cols),
        1e15 + rng.integers(0, 3, (rows, 1)) + np.zeros(cols),
    ]
    table = with_holes(np.choose(rng.integers(0, 5, cols), kinds), rng.choice([0.05, 0.3, 0.6]), seed)
    table[0, 0] = 1
    result = impute(table)
    counts = (~np.isnan(table)).sum(axis=0)
    assert np.isfinite(result.filled[:, counts > 0]).all()
    assert (result.std[np.isnan(table) & (counts > 1)] >= 0).all()


@pytest.mark.parametrize(
    ("table", "arguments", "cause"),
    [
        ([[NAN, NAN]], {}, "no values"),
        (np.empty((0, 3)), {}, "no values"),
        ([1, 2], {}, "two dimensions"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([[1, "x"]], {}, "numbers"),
        ([[1, 2], [3, np.inf]], {}, r"table\[1, 1\] is inf"),
        ([[1, 2], [3, NAN]], {"options": Options(rank=3)}, "rank 3"),
        ([[1, 2], [3, NAN]], {"row_features": [[1.0]]}, "row_features"),
    ],
)
def test_bad_input_names_its_cause(table, arguments, cause):
    with pytest.raises(InvalidProblem, match=cause):
        impute(table, **arguments)

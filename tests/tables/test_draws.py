"""Random completions. `benchmarks/tables_draws.py` measures the coverage of pooled intervals."""

import numpy as np
import pytest

from solver.options import Options
from solver.tables import impute
from tests.tables.samples import low_rank, with_holes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_draws_keep_the_given_cells_and_spread_about_the_fill():
    holed = with_holes(low_rank(150, 4, 2, 0.4))
    result, holes = impute(holed, draws=60), np.isnan(holed)
    assert (result.draws[:, ~holes] == holed[~holes]).all()
    offsets = (result.draws - result.filled)[:, holes] / result.std[holes]
    assert np.abs(offsets.mean(axis=0)).mean() < 0.25
    assert offsets.std() == pytest.approx(1, abs=0.2)
    np.testing.assert_array_equal(result.filled, impute(holed).filled)
    np.testing.assert_array_equal(result.draws[:2], impute(holed, draws=2).draws)


def test_the_holes_of_a_row_are_drawn_together(rng):
    level = rng.integers(0, 2, 150)
    size = 5 * level + rng.normal(size=150)
    holed = np.c_[level, size, 2 * size + 0.2 * rng.normal(size=150), rng.normal(size=150)]
    holed[:4, :3] = np.nan
    levels, sizes, doubles, _ = impute(holed, types={0: "category"}, fill="all", draws=30).draws[:, :4].T
    assert 0.25 < levels.mean() < 0.75
    assert np.std(sizes - 5 * levels) < 1.4
    assert np.std(doubles - 2 * sizes) < 0.5


def test_draws_differ_by_the_uncertainty_of_the_model_too(rng):
    """The mean of 270 holes varies as that of the 30 given cells does, far more than by noise alone."""
    holed = rng.normal(size=(300, 2))
    holed[rng.permutation(300)[:270], 0] = np.nan
    means = impute(holed, draws=60).draws[:, np.isnan(holed[:, 0]), 0].mean(axis=1)
    assert means.std() == pytest.approx(np.nanstd(holed[:, 0]) / np.sqrt(30), rel=0.35)


def test_draws_follow_a_curve_and_the_rules(rng):
    x = rng.uniform(-3, 3, 250)
    truth = np.c_[x, (10 * x**2 + rng.normal(size=250)).round()]
    holed = np.c_[x, with_holes(truth[:, 1])]
    drawn = impute(holed, draws=5, round=True, bounds={1: (None, 80)}).draws[:, np.isnan(holed[:, 1]), 1]
    assert (drawn == drawn.round().clip(max=80)).all()
    assert np.abs(drawn - truth[np.isnan(holed[:, 1]), 1]).mean() < 6


@pytest.mark.parametrize("kind", ["wide", "series in rows", "named method"])
def test_every_kind_of_table_gets_draws_as_wide_as_its_errors(kind, rng):
    truth = {
        "wide": low_rank(25, 110, 2, 0.3),
        "series in rows": 100 + rng.normal(size=(6, 100)).cumsum(axis=1),
        "named method": low_rank(60, 12, 2, 0.3),
    }[kind]
    holed, options = (
        with_holes(truth),
        Options(method="gnmr", rank=2) if kind == "named method" else Options(),
    )
    result, holes = impute(holed, options, draws=4), np.isnan(holed)
    assert np.std((result.draws - result.filled)[:, holes] / result.std[holes]) == pytest.approx(1, abs=0.35)


def test_draws_of_amounts_and_flags_stay_possible_and_keep_the_mean(rng):
    holed = with_holes(np.c_[rng.lognormal(size=200), rng.random(200) < 0.3], 0.3)
    amounts, flags = impute(holed, draws=20, round=True).draws.T
    assert amounts.min() > 0
    assert amounts.mean() == pytest.approx(np.nanmean(holed[:, 0]), rel=0.08)
    assert set(flags.ravel()) == {0, 1}

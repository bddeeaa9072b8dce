"""The report's errors, coverage and steps are those that a user gets."""

import itertools

import numpy as np
import pytest

from solver import Options, Problem, impute
from solver.evaluation.calibration import Tilt
from solver.fitting import fit_values
from solver.model.predictor import Predictor
from tests.solver.worlds import world

WORLD = world()
HELD = WORLD.rows[WORLD.held], WORLD.cols[WORLD.held]


def served(model):
    predictor = Predictor(model)
    return predictor.estimate(predictor.fitted(0, np.arange(model.shape[0])), *HELD)


@pytest.mark.parametrize("method", ["auto", "rgnmr"])
def test_setting_entries_aside_does_not_flatter_the_report(method):
    result = fit_values(WORLD.problem(), Options(method=method, outliers=0.2))
    scores, truth = result.report.validation, WORLD.values[WORLD.held]
    assert scores.rmse == pytest.approx(WORLD.rmse(result.model), rel=0.07)
    if method == "auto":
        found = served(result.model)
        inside = (found.low.clip(1, 5) <= truth) & (truth <= found.high.clip(1, 5))
        assert scores.coverage == pytest.approx(inside.mean(), abs=0.03)


def test_gross_errors_count_and_a_robust_figure_stands_beside_them():
    wrong = np.random.default_rng(0).random(len(WORLD.values)) < 0.08
    result = fit_values(WORLD.problem(values=np.where(wrong, 10, 1) * WORLD.values), Options())
    scores = result.report.validation
    assert scores.rmse > 5
    assert scores.robust_rmse == pytest.approx(WORLD.rmse(result.model), rel=0.07)
    assert scores.coverage == pytest.approx(0.9 * 0.92, abs=0.025)
    assert result.report.warnings == ()


def test_coverage_by_group_falls_where_intervals_are_wrong():
    """A few ratings cannot show how erratic a user is, so such users' intervals are too narrow."""
    degrees, noise = (
        np.bincount(WORLD.rows)[WORLD.rows],
        np.random.default_rng(1).standard_normal(len(WORLD.rows)),
    )
    sound, wrong = (
        fit_values(
            WORLD.problem(values=WORLD.values + size * noise), Options()
        ).report.validation.coverage_by_group
        for size in (0.2, np.where(degrees <= np.quantile(degrees, 0.2), 2.0, 0.2))
    )
    assert sound == pytest.approx({"light_users": 0.9, "heavy_users": 0.9}, abs=0.05)
    assert wrong["light_users"] < 0.8 < 0.9 < wrong["heavy_users"]


def test_a_tables_report_counts_its_suspects_and_gives_each_columns_coverage():
    rng = np.random.default_rng(2)
    table = rng.standard_normal((300, 2)) @ rng.standard_normal((2, 6)) + 0.1 * rng.standard_normal((300, 6))
    table[rng.random(table.shape) < 0.1] = np.nan
    table[:8, 0] = 500 * (-1) ** np.arange(8) * np.arange(1, 9)
    scores = impute(table).validation
    assert scores.rmse > 10 > 0.5 > scores.robust_rmse
    assert scores.column_rmse[0] > 10 > scores.column_rmse[1:].max()
    assert np.average(scores.column_coverage, weights=scores.counts) == pytest.approx(scores.coverage)
    assert np.ptp(scores.column_coverage) > 0


@pytest.mark.parametrize("limit", [1, 3, 12, None])
@pytest.mark.parametrize("method", ["auto", "gnmr", "rgnmr"])
@pytest.mark.parametrize("kind", ["grades", "skewed"])
def test_every_step_is_counted_and_within_the_limit(kind, method, limit):
    small, steps = world(80, 60), []
    noise = np.random.default_rng(3).standard_normal(len(small.values))
    values = small.values if kind == "grades" else np.exp(small.values + 0.3 * noise)
    problem = Problem(small.rows, small.cols, values)
    report = fit_values(problem, Options(method=method, max_iterations=limit), steps.append).report
    ran = [step for step in steps if step.train_rmse is not None]
    assert [step.iteration for step in ran] == list(range(1, report.iterations + 1))
    assert report.iterations <= (limit or 1000)
    stages = [name for name, _ in itertools.groupby(step.stage for step in ran)]
    assert len(stages) == len(set(stages))


def test_a_tilt_makes_wide_and_narrow_intervals_cover_alike():
    rng = np.random.default_rng(4)
    std = rng.lognormal(0, 0.5, (2, 20_000))
    z_scores = np.abs(rng.standard_normal(std.shape)) * std**0.3
    tilt = Tilt.fit(z_scores[0], std[0])
    for found, gap in ((z_scores[1], 0.07), (z_scores[1] / tilt.factors(std[1]), 0)):
        inside = found < np.quantile(found, 0.9)
        assert inside[std[1] < 1].mean() - inside[std[1] > 1].mean() == pytest.approx(gap, abs=0.015)

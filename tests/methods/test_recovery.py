"""Small seeded versions of the papers' experiments."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import instances as make
from solver import estimate_rank, gnimc, gnmr, optspace, rgnmr, risro
from solver.gauss_newton import span
from solver.gauss_newton.sample import Normalisation
from solver.linalg.svd import sparse_svd
from solver.methods.optspace import trim
from solver.problem import Features, Problem
from tests.support.datasets import real_data


def error(instance, fit):
    return instance.model_error(fit.model)


def set_aside(instance, fit):
    """Which of the instance's entries the fit lists as outliers."""
    listed, width = fit.model.outliers, instance.shape[1]
    return np.flatnonzero(np.isin(instance.rows * width + instance.cols, listed.rows * width + listed.cols))


@pytest.mark.parametrize("variant", ["setting", "averaging", "updating"])
def test_gnmr_near_the_information_limit(variant):
    instance = make.completion(0, (120, 120), 5, 1.5, 100)
    fit = gnmr(instance.problem(), 5, regularization=0, variant=variant)
    assert error(instance, fit) < 1e-9
    assert fit.report.stop_reason == "converged"


def test_gnmr_reaches_the_best_known_fit_of_the_dinosaur():
    rows, cols, values = np.loadtxt(real_data("motion/dino_trimmed.csv"), delimiter=",", skiprows=1).T
    fit = gnmr(Problem(rows.astype(int), cols.astype(int), values), 4, regularization=0)
    assert fit.report.train_rmse == pytest.approx(1.084673, abs=1e-5)


@pytest.mark.parametrize("condition", [1, 1e4])
def test_gnimc_predicts_rows_that_have_no_entries(condition):
    instance = make.inductive(0, (400, 300), (12, 12), make.even_spectrum(4, condition), 1.5)
    assert len(np.unique(instance.rows)) < 120
    assert error(instance, gnimc(instance.problem(), 4)) < 1e-9


@pytest.mark.parametrize("form", ["dense", "sparse", "large sparse"])
def test_gnimc_takes_collinear_unscaled_features(form, monkeypatch):
    instance = make.inductive(1, (200, 150), (8, 6), make.even_spectrum(3, 10), 4)
    a, b = instance.features
    a = np.c_[a, a[:, :2] @ [1.0, -2.0], np.zeros(200)] * 10.0 ** np.arange(-5, 5)
    if form == "large sparse":
        monkeypatch.setattr(span, "DENSE_CELLS", 0)
    messy = replace(instance, features=(a if form == "dense" else sp.csr_array(a), np.c_[b, b]))
    assert error(instance, gnimc(messy.problem(), 3)) < 1e-8


@pytest.mark.parametrize("side", [0, 1])
def test_gnimc_with_features_on_one_side(side):
    instance = make.inductive(2, (60, 60), (6, 6), make.even_spectrum(2, 5), 40)
    features = (instance.features[0], None) if side == 0 else (None, instance.features[1])
    assert error(instance, gnimc(replace(instance, features=features).problem())) < 1e-9


def test_gnimc_leaves_rows_without_features_free():
    instance = make.inductive(2, (60, 60), (6, 6), make.even_spectrum(2, 5), 40)
    known = np.arange(60) % 4 > 0
    partial = Features(instance.features[0] * known[:, None], known)
    assert error(instance, gnimc(replace(instance, features=(partial, None)).problem(), 2)) < 1e-9


def test_gnimc_error_is_linear_in_the_noise():
    instance = make.inductive(3, (200, 200), (10, 10), make.even_spectrum(3, 10), 3)
    for level in (1e-6, 1e-4, 1e-2):
        fit = gnimc(make.add_noise(instance, 0, level).problem(), 3, regularization=0)
        assert 0.3 * level < error(instance, fit) < 1.5 * level


def test_gap_estimate_ignores_a_weak_tail():
    spectrum = np.array([5, 4, 3, 2, 1, 0.2, 0.1, 0.08, 0.06, 0.03])
    problem = make.inductive(0, (400, 300), (16, 12), spectrum, 300).problem()
    assert estimate_rank(problem) == 5
    assert gnimc(problem).report.rank == 5


def test_gnimc_keeps_the_weak_component_of_an_exact_matrix():
    instance = make.inductive(0, (300, 200), (16, 12), make.even_spectrum(5, 100), 100)
    assert estimate_rank(instance.problem()) == 4
    assert error(instance, gnimc(instance.problem())) < 1e-9


@pytest.mark.parametrize(
    ("generate", "oversampling", "condition", "rank"),
    [
        (make.completion, 6, 2, 3),
        (make.completion, 10, 100, "auto"),
        (make.completion, 10, 2, 7),
        (make.power_law, 12, 2, 3),
    ],
)
def test_rgnmr_finds_the_outliers_without_being_told_how_many(generate, oversampling, condition, rank):
    instance = make.corrupt(
        generate(0, (400, 120), 3, oversampling=oversampling, condition=condition), 0, 0.05
    )
    fit = rgnmr(instance.problem(), rank)
    assert error(instance, fit) < 1e-9
    np.testing.assert_array_equal(set_aside(instance, fit), instance.corrupted)
    listed = fit.model.outliers
    np.testing.assert_allclose(listed.expected, fit.model.predict(listed.rows, listed.cols), atol=1e-12)


@pytest.mark.parametrize(("outliers", "count"), [(150, 150), (0.1, 236), ("none", 0)])
def test_rgnmr_sets_aside_as_many_as_it_is_told(outliers, count):
    instance = make.corrupt(make.completion(0, (80, 70), 2, 8), 0, 0.05)
    fit = rgnmr(instance.problem(), 2, outliers=outliers)
    assert fit.report.outliers == len(fit.model.outliers.rows) == pytest.approx(count, abs=outliers == 0.1)
    assert (error(instance, fit) < 1e-9) == (count > 0)


@pytest.mark.parametrize("size", [1e3, 1e12])
def test_rgnmr_is_not_moved_by_the_size_of_outliers(size):
    instance = make.completion(0, (80, 70), 2, 8)
    values = instance.values + size * (np.random.default_rng(0).random(len(instance.values)) < 0.05)
    assert error(instance, rgnmr(replace(instance, values=values).problem())) < 1e-9


def test_rgnmr_combines_with_features():
    instance = make.corrupt(make.inductive(0, (500, 400), (10, 10), make.even_spectrum(3, 5), 10), 0, 0.05)
    assert error(instance, rgnmr(instance.problem())) < 1e-9


def test_rgnmr_with_noise_and_outliers():
    clean = make.completion(0, (200, 100), 3, 8, 3)
    instance = make.corrupt(make.add_noise(clean, 0, 0.01), 0, 0.05)
    fit = rgnmr(instance.problem())
    assert fit.report.rank == 3
    assert error(instance, fit) < 0.006
    assert np.isin(set_aside(instance, fit), instance.corrupted).mean() > 0.98


def test_rgnmr_on_clean_data_with_few_entries():
    instance = make.completion(0, (100, 100), 4, 1.8, 5)
    fit = rgnmr(instance.problem(), 4)
    assert error(instance, fit) < 1e-9
    assert fit.report.outliers == 0


@pytest.mark.parametrize("condition", [1, 500])
def test_risro_converges_quadratically(condition):
    instance, steps = make.completion(0, (150, 150), 3, 5, condition), []
    fit = risro(instance.problem(), 3, regularization=0, on_step=steps.append)
    assert error(instance, fit) < 1e-12
    assert make.convergence_order([step.train_rmse / instance.values.std() for step in steps]) > 1.5


@pytest.mark.parametrize("outliers", ["auto", 0.3])
def test_risro_robust_pca(outliers):
    instance = make.robust_pca(0, 60, 3, 100)
    assert error(instance, risro(instance.problem(), 3, outliers=outliers)) < 1e-12


def test_trimming_reveals_the_rank_under_heavy_tailed_degrees():
    problem = make.heavy_tailed(1, 5000, np.array([1.2, 1.1, 1.0]), 30).problem()
    sample = Normalisation(problem, False).sample
    before, after = (
        sparse_svd(part.entries, part.values, 4, passes=12)[1] for part in (sample, trim(sample))
    )
    assert before[2] / before[3] < 1.1 < 1.3 < after[2] / after[3]
    assert estimate_rank(problem) == 3


def test_optspace_recovers():
    instance = make.completion(0, (200, 200), 3, 6, 10)
    assert error(instance, optspace(instance.problem(), 3, regularization=0)) < 1e-10

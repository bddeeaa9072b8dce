"""Each fast routine against the plain formula."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from solver.evaluation.masks import fold_masks
from solver.tables.factors import Factors
from solver.tables.mixture import Mixture
from solver.tables.scaled_table import ScaledTable
from tests.tables.samples import with_holes


def conditional(mean, covariance, row):
    """The holes' mean and covariance, and the given cells' density."""
    holes, given = np.isnan(row), ~np.isnan(row)
    among, across = covariance[np.ix_(given, given)], covariance[np.ix_(holes, given)]
    slope = across @ np.linalg.inv(among)
    density = multivariate_normal(mean[given], among).pdf(row[given]) if given.any() else 1.0
    return (
        mean[holes] + slope @ (row - mean)[given],
        covariance[np.ix_(holes, holes)] - slope @ across.T,
        density,
    )


def test_the_mixture_kernel_matches_gaussian_conditioning():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(3, 7, 20)) / 4
    sizes, means, covariances = np.array([2.0, 3, 4]), rng.normal(size=(3, 7)) / 4, roots @ roots.mT
    table = with_holes(rng.normal(size=(30, 7)) / 2, 0.4)
    table[0], table[1] = np.nan, 0.1
    expected = Mixture(sizes, means, covariances).e_step(table)

    hole_cov = np.zeros((3, 7, 7))
    for i, row in enumerate(table):
        holes = np.isnan(row)
        fills, spreads, densities = zip(*map(conditional, means, covariances, [row] * 3), strict=True)
        responsibilities = sizes * densities / (sizes @ densities)
        np.testing.assert_allclose(expected.responsibilities[i], responsibilities, atol=1e-7)
        np.testing.assert_allclose(expected.completed[:, i, holes], fills, atol=1e-7)
        for k in range(3):
            hole_cov[k][np.ix_(holes, holes)] += responsibilities[k] * spreads[k]
    np.testing.assert_allclose(expected.hole_cov, np.tril(hole_cov), atol=1e-6)


def test_factors_predict_a_given_cell_as_if_it_were_a_hole():
    rng = np.random.default_rng(0)
    factors = Factors(rng.normal(size=(6, 3)), np.zeros((6, 3, 3)), rng.uniform(0.2, 1, 6))
    row = np.array([0.3, np.nan, -1.2, 2.0, np.nan, 0.7])
    predicted = factors.predict(row[None])
    for j in range(6):
        hidden = np.where(np.arange(6) == j, np.nan, row)
        mean, covariance, _ = conditional(factors.loadings[:, 0], factors.covariance(), hidden)
        at = np.isnan(hidden)[:j].sum()
        assert (predicted.mean[0, j], predicted.variance[0, j]) == pytest.approx(
            (mean[at], covariance[at, at])
        )


def test_interpolation_never_uses_the_cell_itself():
    column = np.array([[1.0], [50], [3], [np.nan], [np.nan], [9]])
    np.testing.assert_allclose(ScaledTable(column).interpolated()[:, 0], [50, 2, 39.75, 5, 7, 3])
    np.testing.assert_allclose(ScaledTable(column).interpolated(2)[:, 0], [3, 9, 1, 29.5, 3, 50])


@pytest.mark.parametrize("in_runs", [False, True])
def test_held_out_cells_are_given_disjoint_and_like_the_holes(in_runs):
    given = np.repeat(np.random.default_rng(0).random((200, 5)) > 0.2, 10, axis=0)
    given[2:, 4], given[:2, 4] = False, True
    masks = np.array(list(fold_masks(given, 8, np.random.default_rng(0), in_runs=in_runs)))
    assert (masks.sum(axis=0) <= given).all()
    assert not masks[:, :, 4].any()
    assert masks.sum() / given.sum() == pytest.approx(0.8, abs=0.05)
    continued = (masks[:, 1:] & masks[:, :-1]).sum() / masks.sum()
    assert continued > 0.8 if in_runs else continued < 0.2


def test_a_sorted_panel_is_interpolated_within_each_level():
    values = np.array([1, 2, 3, 4, 50, 51, 52, 53, np.nan])[:, None]
    codes = np.array([0, 0, -1, 0, 1, 1, 1, 1, 0])[:, None]
    found = ScaledTable(values, codes=codes).interpolated()[:, 0]
    np.testing.assert_allclose(found, [2, 2, 3, 3, 51, 51, 52, 52, 4])
    # Where the numbers run on from one level into the next, the levels part nothing.
    steady = np.arange(9.0)[:, None]
    np.testing.assert_allclose(ScaledTable(steady, codes=codes).interpolated()[1:-1], steady[1:-1])

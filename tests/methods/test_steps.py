"""Each fast step against the paper's own least-squares problem, solved densely."""

import numpy as np
import pytest
import scipy.linalg

from benchmarks.instances import add_noise, completion, inductive
from solver.gauss_newton import schur
from solver.gauss_newton.linearisation import Linearisation
from solver.gauss_newton.sample import Normalisation
from solver.gauss_newton.starts import spectral_start
from solver.linalg.communicator import SingleShard
from solver.linalg.factors import balance
from solver.methods import gnimc, gnmr, optspace, risro
from solver.options import Options
from solver.problem import Problem

RANK = 3
NO_DAMPING = (np.zeros(RANK), np.zeros(RANK))


def linearised_at(problem, *, weighted=False, ridge=0.0, balanced=False):
    sample, rng = Normalisation(problem, True).sample, np.random.default_rng(1)
    u, v = spectral_start(sample, RANK, Options())
    mix = np.eye(RANK) + 0.3 * rng.standard_normal((RANK, RANK))
    factors = balance(SingleShard(), (u, v))[0] if balanced else (u @ mix, v @ np.linalg.inv(mix).T)
    weights = (rng.random(len(sample.values)) > 0.1).astype(float) if weighted else None
    return Linearisation(
        sample, factors, sample.values - sample.predict(factors), weights, np.full(RANK, ridge)
    )


def first_trial(method, linearised):
    """The factors that one turn of the method's own loop offers, given an exact solve."""
    offered = []
    linearised.gauss_newton_step = lambda: linearised.solve(NO_DAMPING, 500, 1e-12)
    linearised.accept = lambda trial, *_, **__: offered.append(trial) or True
    method.iterate([linearised], Options())
    return offered[0]


def jacobian(linearised, bases=(None, None)):
    """A row per entry and a column per unknown: those of U, then those of V."""
    entries, (u, v) = linearised.sample.entries, linearised.factors
    a, b = (np.eye(n) if basis is None else basis for n, basis in zip(entries.shape, bases, strict=True))
    parts = a[entries.rows, :, None] * v[entries.cols, None], b[entries.cols, :, None] * u[entries.rows, None]
    return np.concatenate(parts, axis=1).reshape(len(entries), -1)


def least_squares(matrix, target, weights=None):
    root = np.ones(len(target)) if weights is None else np.sqrt(weights)
    return np.linalg.lstsq(matrix * root[:, None], target * root, rcond=1e-10)[0]


@pytest.fixture(scope="module")
def problem():
    return add_noise(completion(0, (18, 14), RANK, 2.2, 4), 0, 0.1).problem()


@pytest.mark.parametrize("weighted", [False, True], ids=["gnmr", "rgnmr"])
@pytest.mark.parametrize(("variant", "alpha"), [("setting", 1), ("averaging", 0), ("updating", -1)])
def test_gnmr_variant_takes_its_minimal_norm_solution(problem, variant, alpha, weighted):
    linearised = linearised_at(problem, weighted=weighted)
    target = linearised.sample.values + alpha * linearised.sample.predict(linearised.factors)
    solution = least_squares(jacobian(linearised), target, linearised.weights).reshape(-1, RANK)
    moved = gnmr.update(linearised, linearised.solve(NO_DAMPING, 500, 1e-12), variant)
    np.testing.assert_allclose(
        np.vstack(moved), (1 - alpha) / 2 * np.vstack(linearised.factors) + solution, atol=1e-8
    )


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("wide", [False, True])
def test_penalised_step(problem, direct, wide):
    problem = Problem(problem.cols, problem.rows, problem.values) if wide else problem
    linearised, damping = (
        linearised_at(problem, weighted=True, ridge=0.2),
        (np.full(RANK, 0.1), np.full(RANK, 0.1)),
    )
    matrix = jacobian(linearised)
    system = (matrix.T * linearised.weights) @ matrix + 0.3 * np.eye(matrix.shape[1])
    descent = (
        matrix.T @ (linearised.weights * linearised.residual) - 0.2 * np.vstack(linearised.factors).ravel()
    )
    step = schur.solve(linearised, damping) if direct else linearised.solve(damping, 500, 1e-12)
    np.testing.assert_allclose(np.vstack(step).ravel(), np.linalg.solve(system, descent), atol=1e-9)


@pytest.mark.parametrize("both", [True, False])
def test_gnimc_takes_the_shortest_move_inside_the_features(both):
    instance = add_noise(inductive(0, (20, 16), (6, 5), np.array([5.0, 2, 1]), 8), 0, 0.1)
    a, b = instance.features[0], instance.features[1] if both else np.eye(16)
    given = Problem(
        instance.rows, instance.cols, instance.values, row_features=a, col_features=b if both else None
    )
    linearised = linearised_at(given)
    solution = least_squares(jacobian(linearised, (a, b)), linearised.residual).reshape(-1, RANK)
    moved = first_trial(gnimc, linearised)
    expected = np.vstack(linearised.factors) + scipy.linalg.block_diag(a, b) @ solution
    np.testing.assert_allclose(np.vstack(moved), expected, atol=1e-8)


def test_risro_matches_the_sketched_problem(problem):
    linearised = linearised_at(problem, balanced=True)
    rows, cols = linearised.sample.entries.rows, linearised.sample.entries.cols
    u, v = (np.linalg.qr(factor)[0] for factor in linearised.factors)
    u_rest, v_rest = scipy.linalg.null_space(u.T), scipy.linalg.null_space(v.T)
    pairs = (u[rows], v[cols]), (u_rest[rows], v[cols]), (v_rest[cols], u[rows])
    sketches = np.concatenate([left[:, :, None] * right[:, None] for left, right in pairs], axis=1)
    solution = least_squares(sketches.reshape(len(rows), -1), linearised.sample.values).reshape(-1, RANK)
    b, d1, d2 = np.split(solution, [RANK, len(u)])
    expected = (u @ b + u_rest @ d1) @ np.linalg.pinv(b) @ (v @ b.T + v_rest @ d2).T
    left, right = first_trial(risro, linearised)
    np.testing.assert_allclose(left @ right.T, expected, atol=1e-8)


def test_optspace_core_is_the_least_squares_one(problem):
    linearised = linearised_at(problem, balanced=True)
    entries, (x, y) = linearised.sample.entries, (np.linalg.qr(factor)[0] for factor in linearised.factors)
    design = (x[entries.rows, :, None] * y[entries.cols, None]).reshape(len(entries), -1)
    core = np.zeros((RANK, RANK))
    for _ in range(5):
        core = optspace.best_core(linearised, (x, y), core, np.zeros_like(core))
    np.testing.assert_allclose(core.ravel(), least_squares(design, linearised.sample.values), atol=1e-8)


def test_geodesic_is_the_matrix_exponential():
    rng = np.random.default_rng(0)
    basis, rest = np.split(np.linalg.qr(rng.standard_normal((9, 9)))[0], [RANK], axis=1)
    velocity = rest @ rng.standard_normal((6, RANK)) / 3
    expected = scipy.linalg.expm(velocity @ basis.T - basis @ velocity.T) @ basis
    np.testing.assert_allclose(optspace.geodesic(basis, velocity), expected, atol=1e-12)


def test_balancing_keeps_the_product_of_ill_conditioned_factors():
    rng = np.random.default_rng(0)
    u, v = rng.standard_normal((30, 3)) * [1e4, 1, 1e-5], rng.standard_normal((20, 3))
    (left, right), spectrum = balance(SingleShard(), (u, v))
    np.testing.assert_allclose(left @ right.T, u @ v.T, atol=1e-9)
    np.testing.assert_allclose(spectrum, np.linalg.svd(u @ v.T)[1][:3], rtol=1e-5)
    np.testing.assert_allclose(np.square(left).sum(axis=0), np.square(right).sum(axis=0), rtol=1e-5)

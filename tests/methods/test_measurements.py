"""Matrix sensing, trace regression and phase retrieval."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from benchmarks import instances as make
from solver.sensing.matrices import matrix_sensing, trace_regression
from solver.sensing.phase import phase_retrieval
from solver.types import InvalidProblem


@pytest.mark.parametrize("variant", ["setting", "averaging", "updating"])
def test_matrix_sensing(variant):
    operator, measured, truth = make.sensing(0, (20, 16), make.even_spectrum(3, 5), 300)
    recovery = matrix_sensing(operator, measured, 3, variant=variant)
    assert make.relative_error(recovery.factors, truth) < 1e-11
    assert recovery.stop_reason == "converged"


def test_a_sensing_step_matches_a_dense_solve():
    operator, measured, truth = make.sensing(0, (9, 7), make.even_spectrum(2, 2), 90)
    u, v = truth[0] * 1.01, truth[1] + 0.001
    jacobian = np.concatenate([operator @ v, operator.transpose(0, 2, 1) @ u], axis=1).reshape(90, -1)
    solution = np.linalg.lstsq(jacobian, measured + np.tensordot(operator, u @ v.T), 1e-10)[0].reshape(-1, 2)
    left, spectrum, right = np.linalg.svd(solution[:9] @ v.T + u @ solution[9:].T - u @ v.T)
    recovery = matrix_sensing(operator, measured, 2, start=(u, v), max_iterations=1)
    np.testing.assert_allclose(recovery.matrix, left[:, :2] * spectrum[:2] @ right[:2], atol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_trace_regression_converges_quadratically(form):
    operator, measured, truth = make.sensing(0, (20, 16), make.risro_spectrum(3, 500), 400)
    recovery = trace_regression(form(operator.reshape(400, -1)), measured, 3, shape=(20, 16))
    assert make.relative_error(recovery.factors, truth) < 1e-12
    assert make.convergence_order(recovery.residuals) > 1.5


def test_noisy_measurements_converge_to_the_noise_level():
    operator, measured, truth = make.sensing(0, (20, 16), make.risro_spectrum(3, 1), 400)
    recovery = trace_regression(operator, measured + np.random.default_rng(1).normal(0, 1e-3, 400), 3)
    assert recovery.stop_reason == "converged"
    assert 1e-5 < make.relative_error(recovery.factors, truth) < 1e-3


def test_phase_retrieval_converges_quadratically():
    vectors, intensities, truth = make.phases(0, 60, 400)
    recovery = phase_retrieval(vectors, intensities)
    assert make.relative_error(recovery.factors, truth) < 1e-12
    assert make.convergence_order(recovery.residuals) > 1.5
    assert len(phase_retrieval(vectors, intensities, start=recovery.factors[0]).residuals) == 1


def test_zero_measurements_give_zero():
    operator = np.random.default_rng(0).standard_normal((30, 4, 3))
    assert not trace_regression(operator, np.zeros(30), 2).matrix.any()
    assert not phase_retrieval(operator[:, 0], np.zeros(30)).matrix.any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: matrix_sensing(np.ones((5, 3, 3)), np.ones(4), 1), "5 measurements"),
        (lambda: matrix_sensing(np.ones((5, 9)), np.ones(5), 1), "shape is needed"),
        (lambda: matrix_sensing(np.ones((5, 3, 3)), np.ones(5), 4), "rank 4 is larger"),
        (lambda: matrix_sensing(np.ones((5, 3, 3)), np.ones(5), "auto"), "rank must be"),
        (lambda: matrix_sensing(np.ones((5, 3, 3)), np.ones(5), 1, variant="other"), "variant must be"),
        (lambda: trace_regression(np.ones((2, 3, 3)), [1, np.nan], 1), "measurements must hold finite"),
        (lambda: phase_retrieval(np.ones((5, 2), complex), np.ones(5)), "real numbers"),
        (lambda: phase_retrieval(np.ones((5, 2)), np.ones(4)), "5 vectors and 4"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(InvalidProblem, match=cause):
        call()

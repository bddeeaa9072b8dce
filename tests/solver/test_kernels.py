"""Each compiled kernel and its NumPy twin against dense algebra, and the step against a dense solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver.gauss_newton.step import NormalEquations
from solver.kernels import blocks, fold_in, format1, threads, top_k, triangles, twins
from solver.linalg.entries import Entries
from solver.linalg.svd import sparse_svd
from solver.linalg.twins import PlainEntries
from solver.problem import Problem
from tests.support.shards import run_split

SHAPE = (23, 150)


@pytest.fixture(params=[1, 3], autouse=True)
def thread_count(request, monkeypatch):
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_threads", request.param)


def pattern(rng, shape=SHAPE):
    """Rows run from empty to full, so every group length and several Gram chunks occur."""
    mask = rng.random(shape) < np.linspace(0, 1, shape[0])[:, None]
    mask[:, 5] = False
    return mask


@pytest.mark.parametrize("kind", [Entries, PlainEntries])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-3), (np.float64, 1e-11)])
@pytest.mark.parametrize("width", [1, 5, 8, 19, 32])
def test_sums_over_entries(kind, dtype, tolerance, width):
    rng = np.random.default_rng(width)
    mask = pattern(rng)
    entries = kind(*np.nonzero(mask), SHAPE)
    u, v, du, dv = (rng.standard_normal((n, width)).astype(dtype) for n in SHAPE * 2)
    w = (rng.random(SHAPE) * mask).astype(dtype)
    moved = w * (du @ v.T + u @ dv.T)
    pairs = [
        (entries.dots(u, v), (u @ v.T)[mask]),
        (entries.totals(0, w[mask]), w.sum(1)),
        (entries.totals(1, w[mask]), w.sum(0)),
        (entries.product(0, None, v), mask @ v),
        (entries.product(0, w[mask], v), w @ v),
        (entries.product(1, w[mask], u), w.T @ u),
        *zip(entries.normal((u, v), (du, dv), w[mask]), (moved @ v, moved.T @ u), strict=True),
        (entries.grams(0, v, w[mask]), np.einsum("ij,ja,jb->iab", w, v, v)),
        (entries.grams(1, u, w[mask]), np.einsum("ij,ia,ib->jab", w, u, u)),
        (entries.grams(1, u), np.einsum("ij,ia,ib->jab", mask, u, u)),
    ]
    for found, expected in pairs:
        assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize("kernels", [blocks, twins])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-3), (np.float64, 1e-11)])
@pytest.mark.parametrize("width", [1, 5, 16, 19])
def test_blocks(kernels, dtype, tolerance, width):
    rng = np.random.default_rng(width)
    roots = rng.standard_normal((21, width, width + 2)).astype(dtype)
    stack, added = roots @ roots.transpose(0, 2, 1), 1 + rng.random((21, width)).astype(dtype)
    x = rng.standard_normal((21, width)).astype(dtype)
    product = kernels.apply(stack, x)
    assert_allclose(product, (stack @ x[:, :, None])[:, :, 0], atol=tolerance)
    assert_allclose(kernels.apply(kernels.invert(stack, added), product + added * x), x, atol=tolerance)


@pytest.mark.parametrize("kernels", [blocks, twins])
def test_singular_blocks_get_a_generalised_inverse(kernels):
    roots = np.random.default_rng(0).integers(-3, 4, (9, 5, 2)).astype(float)
    roots[0] = 0
    stack = roots @ roots.transpose(0, 2, 1)
    assert_allclose(stack @ kernels.invert(stack) @ stack, stack, atol=1e-9)


def test_a_table_of_the_wrong_shape_never_reaches_a_kernel():
    entries = Entries(np.array([0, 1]), np.array([1, 2]), (2, 3))
    with pytest.raises(ValueError, match="shape"):
        entries.dots(np.ones((2, 4)), np.ones((2, 4)))


@pytest.mark.parametrize("shards", [1, 2])
def test_step_matches_dense_least_squares(shards):
    rng, shape, rank, ridge = np.random.default_rng(1), (12, 9), 3, 0.3
    rows, cols = np.nonzero(pattern(rng, shape))
    u, v = (rng.standard_normal((n, rank)) for n in shape)
    residual, weights = rng.standard_normal(len(rows)), rng.random(len(rows))
    jacobian = np.zeros((len(rows), sum(shape), rank))
    jacobian[np.arange(len(rows)), rows] = v[cols]
    jacobian[np.arange(len(rows)), shape[0] + cols] = u[rows]
    jacobian = jacobian.reshape(len(rows), -1)
    matrix = jacobian.T @ (weights[:, None] * jacobian) + ridge * np.eye(jacobian.shape[1])
    expected = np.linalg.solve(matrix, jacobian.T @ (weights * residual)).reshape(-1, rank)

    def solve(part):
        entries, w = Entries.of(part), weights[rows % shards == part.comm.shard]
        designs = u[part.comm.shard :: shards], v
        system = NormalEquations(entries, designs, w, (ridge, np.full(rank, ridge)))
        descent = [entries.product(side, w * part.values, designs[1 - side]) for side in (0, 1)]
        return system.solve(descent, 500, 1e-13)[0]

    for shard, (du, dv) in enumerate(run_split(Problem(rows, cols, residual, shape), shards, solve)):
        assert_allclose(du, expected[: shape[0]][shard::shards], atol=1e-9)
        assert_allclose(dv, expected[shape[0] :], atol=1e-9)


def test_truncated_svd_finds_a_low_rank_matrix_and_pads_with_zeros():
    rng = np.random.default_rng(2)
    matrix = rng.standard_normal((30, 3)) @ rng.standard_normal((3, 20))
    u, s, v = sparse_svd(Entries(*np.nonzero(matrix), matrix.shape), matrix.ravel(), 25)
    assert_allclose((u * s) @ v.T, matrix, atol=1e-9)
    assert_allclose(s, np.r_[np.linalg.svd(matrix)[1][:3], np.zeros(22)], atol=1e-6)


@pytest.mark.parametrize("size", [2, 5, 8, 19])
def test_triangles_agree_with_full_blocks(size):
    rng, end = np.random.default_rng(size), triangles.length(size)
    roots = rng.standard_normal((21, size, size + 2))
    full, x, scales = roots @ roots.transpose(0, 2, 1), rng.standard_normal((21, size)), 1 + rng.random(21)
    stack = triangles.blank(21, size)
    stack[:, :end] = triangles.pack(full)

    moments, expected = triangles.moments(x, stack, 0.5), twins.moments(x, full, 0.5)
    assert_allclose(triangles.unpack(moments, size), expected[0], atol=1e-4)
    assert_allclose(moments[:, end : end + size], expected[1], atol=1e-4)
    assert_allclose(triangles.apply(moments, x), twins.apply(expected[0], x), atol=1e-3)
    assert_allclose(triangles.traces(stack, full[:2]), np.einsum("iab,mab->im", full, full[:2]), rtol=1e-4)
    turn = rng.standard_normal((size, 2))
    assert_allclose(triangles.unpack(triangles.transformed(stack, turn), 2), turn.T @ full @ turn, atol=1e-2)
    triangles.add_scaled(stack, scales, np.eye(size))
    triangles.invert(stack, size)
    assert_allclose(triangles.unpack(stack, size), twins.invert(full, scales[:, None]), atol=1e-4)


@pytest.mark.parametrize("kernels", [top_k, twins])
@pytest.mark.parametrize("k", [0, 1, 7, 60, 600, 2501])
@pytest.mark.parametrize("distinct", [3, 300])
@pytest.mark.parametrize(("dtype", "hiding"), [(np.float64, 0.3), (np.float32, 0.3), (np.float32, 0.98)])
def test_largest_breaks_ties_by_index(kernels, k, distinct, dtype, hiding):
    rng = np.random.default_rng(k)
    values, hidden = rng.integers(-distinct, distinct, 2501).astype(dtype), rng.random(2501) < hiding
    expected = sorted(np.flatnonzero(~hidden), key=lambda j: (-values[j], j))[:k]
    index, scores = kernels.largest(values, hidden, k)
    assert (index.tolist(), scores.tolist()) == (expected, values[expected].tolist())


@pytest.mark.parametrize(("count", "size", "fixed"), [(0, 3, 0), (1, 1, 0), (40, 9, 0), (9, 4, 3)])
def test_a_rows_posterior_matches_its_twin(count, size, fixed):
    rng = np.random.default_rng(count)
    col_covariance, precision = (root @ root.T for root in rng.normal(size=(2, size, 2 * size)))
    held = np.diag([1e30] * fixed + [2.0]) if fixed else precision
    designs, targets = rng.normal(size=(count, size)), rng.normal(size=count)
    entries = fold_in.RowEntries(designs, targets, rng.random(count), col_covariance)
    arguments = (
        entries,
        fold_in.Prior(rng.normal(size=size), precision, held),
        fold_in.Noise(0.6, 0.7, 9.0, 8.0),
    )
    for found, expected in zip(fold_in.posterior(*arguments, 3), twins.posterior(*arguments, 3), strict=True):
        assert_allclose(found, expected, 1e-9, 1e-12)


def test_combine_spans_several_blocks():
    rng = np.random.default_rng(4)
    weights, table = (
        rng.random(12, np.float32),
        rng.integers(-999, 999, (12, 2 * format1.BLOCK + 5), np.int16),
    )
    assert_allclose(format1.combine(weights, table), twins.combine(weights, table), atol=1e-2)

"""Stacks of symmetric float32 matrices as packed lower triangles, at half the memory traffic of blocks.

A stack has a row for each matrix: the triangle row by row, then spare room of at least a vector and
at least the matrix's size. Kernels may read into the spare room, so it must hold finite numbers.
"""

import numpy as np

from solver.kernels.blocks import sweep
from solver.kernels.simd import (
    aligned_zeros,
    compiled,
    fma,
    lane_sum,
    lanes,
    load,
    padded,
    padded_width,
    splat,
    splat_at,
    store,
)
from solver.kernels.threads import over_rows
from solver.types import Array


def length(size: int) -> int:
    return size * (size + 1) // 2


def blank(count: int, size: int) -> Array:
    return aligned_zeros((count, padded_width(length(size) + max(size, 8), np.float32)), np.float32)


def pack(matrices: Array) -> Array:
    rows, cols = np.tril_indices(matrices.shape[-1])
    return matrices[..., rows, cols]


def unpack(triangles: Array, size: int) -> Array:
    index = np.arange(size)
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return np.asarray(triangles[..., high * (high + 1) // 2 + low])


def traces(stack: Array, matrices: Array) -> Array:
    """trace(stack[i] @ matrices[m]) for each i and each symmetric matrices[m]."""
    size = matrices.shape[-1]
    return np.asarray(stack[:, : length(size)] @ pack(matrices * (2 - np.eye(size))).astype(np.float32).T)


def transformed(stack: Array, transform: Array) -> Array:
    """The stack of transform' stack[i] transform."""
    size = transform.shape[1]
    rows, cols = np.tril_indices(size)
    outer = np.einsum("am,bm->mab", transform[:, rows], transform[:, cols])
    out = blank(len(stack), size)
    out[:, : length(size)] = traces(stack, 0.5 * (outer + outer.transpose(0, 2, 1)))
    return out


def moments(embeddings: Array, covariances: Array, fraction: float) -> Array:
    """The stack of E[d d'] followed by E[c d], for embeddings [v, c] and d = [v, 1].

    Only `fraction` of the covariances counts.
    """
    dense, size = padded(embeddings, np.float32), embeddings.shape[1]
    out = blank(len(embeddings), size)
    over_rows(
        lambda start, stop: _moments(start, stop, dense, size, covariances, fraction, out),
        len(out),
        8 * size**2,
    )
    return out


def add_scaled(stack: Array, scales: Array, matrix: Array) -> None:
    """stack[i] += scales[i] * matrix"""
    packed, factors = blank(1, len(matrix)), np.ascontiguousarray(scales, np.float32)
    packed[0, : length(len(matrix))] = pack(matrix)
    over_rows(lambda start, stop: _add_scaled(start, stop, stack, factors, packed), len(stack), packed.size)


def invert(stack: Array, size: int) -> None:
    """Invert positive definite matrices in place."""
    floor = 4 * size * float(np.finfo(np.float32).eps)
    over_rows(lambda start, stop: _invert(start, stop, stack, size, floor), len(stack), size**3)


def apply(stack: Array, vectors: Array) -> Array:
    """Each stack[i] @ vectors[i]."""
    dense, size = padded(vectors, np.float32), vectors.shape[1]
    out = np.zeros_like(dense)
    over_rows(lambda start, stop: _apply(start, stop, stack, size, dense, out), len(dense), 4 * size**2)
    return out[:, :size]


@compiled
def _moments(
    start: int, stop: int, embeddings: Array, size: int, covariances: Array, fraction: float, out: Array
) -> None:
    width, span, bias = embeddings.shape[1], out.shape[1], size - 1
    last, scale, zero = bias * size // 2, splat(out, fraction), splat(out, 0)
    for i in range(start, stop):
        for a in range(bias):
            # Whole vectors run past this row of the triangle; the next rows overwrite the excess.
            at, own = i * span + a * (a + 1) // 2, splat_at(embeddings, i * width + a)
            for x in range(0, a + 1, lanes(out)):
                scaled = fma(scale, load(covariances, at + x), zero)
                store(out, at + x, fma(own, load(embeddings, i * width + x), scaled))
        for a in range(bias):
            out[i, last + a] = embeddings[i, a]
            out[i, last + size + a] = (
                embeddings[i, a] * embeddings[i, bias] + fraction * covariances[i, last + a]
            )
        out[i, last + bias], out[i, last + size + bias] = 1, embeddings[i, bias]
        for a in range(last + 2 * size, span):
            out[i, a] = 0


@compiled
def _add_scaled(start: int, stop: int, stack: Array, scales: Array, packed: Array) -> None:
    span = stack.shape[1]
    for i in range(start, stop):
        scale = splat_at(scales, i)
        for x in range(0, span, lanes(stack)):
            store(stack, i * span + x, fma(scale, load(packed, x), load(stack, i * span + x)))


@compiled
def _invert(start: int, stop: int, stack: Array, size: int, floor: float) -> None:
    step = lanes(stack)
    work = np.zeros((size * (size + 1) // 2, step), stack.dtype)
    for first in range(start, stop, step):
        count = min(step, stop - first)
        for lane in range(count):
            for k in range(len(work)):
                work[k, lane] = stack[first + lane, k]
        sweep(work, size, count, floor)
        for lane in range(count):
            for k in range(len(work)):
                stack[first + lane, k] = -work[k, lane]


@compiled
def _apply(start: int, stop: int, stack: Array, size: int, dense: Array, out: Array) -> None:
    width, span, zero = dense.shape[1], stack.shape[1], splat(stack, 0)
    left = np.zeros(width, stack.dtype)
    before = np.zeros((size, width), stack.dtype)  # Row a masks the triangle's row a left of the diagonal.
    for a in range(size):
        for b in range(a):
            before[a, b] = 1
    for i in range(start, stop):
        for a in range(size):
            at, own, partial = a * (a + 1) // 2, splat_at(dense, i * width + a), zero
            for x in range(0, a, lanes(stack)):
                part = fma(load(stack, i * span + at + x), load(before, a * width + x), zero)
                partial = fma(part, load(dense, i * width + x), partial)
                store(out, i * width + x, fma(part, own, load(out, i * width + x)))
            left[a] = lane_sum(partial) + stack[i, at + a] * dense[i, a]
        for x in range(0, width, lanes(stack)):
            store(out, i * width + x, fma(load(left, x), splat(stack, 1), load(out, i * width + x)))

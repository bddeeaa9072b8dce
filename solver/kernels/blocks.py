"""Stacks of small symmetric matrices, one for each row."""

import numpy as np

from solver.kernels.simd import compiled, fma, lane_sum, lanes, load, padded, splat, store
from solver.kernels.threads import over_rows
from solver.types import Array


def invert(blocks: Array, diagonal: Array | float = 0.0, *, overwrite: bool = False) -> Array:
    """Invert each positive semi-definite `blocks[i] + diag(diagonal[i])`.

    `diagonal` broadcasts to (n, width). A direction whose pivot is lost in rounding is left out, with
    zeros in its row and column, so a singular block gives a generalised inverse and never NaN.
    """
    count, size, _ = blocks.shape
    out = np.ascontiguousarray(blocks) if overwrite else np.array(blocks, order="C")
    added = np.empty((count, size), out.dtype)
    added[:] = diagonal
    floor = 4 * size * float(np.finfo(out.dtype).eps)
    over_rows(lambda start, stop: _invert(start, stop, out, added, floor), count, size**3)
    return out


def apply(blocks: Array, vectors: Array) -> Array:
    """Each `blocks[i] @ vectors[i]`. Vectors may be padded; the result has their shape."""
    dense = padded(vectors, blocks.dtype)
    out, stack = np.zeros_like(dense), np.ascontiguousarray(blocks)
    over_rows(
        lambda start, stop: _apply(start, stop, stack, dense, out), len(dense), 2 * blocks.shape[1] ** 2
    )
    return out[:, : vectors.shape[1]]


@compiled
def _invert(start: int, stop: int, blocks: Array, diagonal: Array, floor: float) -> None:
    size, step = blocks.shape[1], lanes(blocks)
    work = np.zeros((size * (size + 1) // 2, step), blocks.dtype)
    for first in range(start, stop, step):
        count = min(step, stop - first)
        for lane in range(count):
            for a in range(size):
                offset = a * (a + 1) // 2
                for b in range(a + 1):
                    work[offset + b, lane] = blocks[first + lane, a, b]
                work[offset + a, lane] += diagonal[first + lane, a]
        sweep(work, size, count, floor)
        for lane in range(count):
            for a in range(size):
                offset = a * (a + 1) // 2
                for b in range(a + 1):
                    blocks[first + lane, a, b] = blocks[first + lane, b, a] = -work[offset + b, lane]


@compiled
def sweep(work: Array, size: int, count: int, floor: float) -> None:
    """Replace `count` packed lower triangles, one in each vector lane, by their inverses' negatives."""
    step = lanes(work)
    scratch = np.zeros((3 * size + 1, step), work.dtype)
    column, scaled, least, factor = scratch[:size], scratch[size:], scratch[2 * size :], scratch[3 * size]
    zero, minus = splat(work, 0), splat(work, -1)
    for a in range(size):
        store(least, a * step, fma(load(work, _packed(a, a) * step), splat(work, floor), zero))
    for p in range(size):
        corner = _packed(p, p)
        for lane in range(step):
            usable = lane < count and work[corner, lane] > least[p, lane]
            factor[lane] = 1 / work[corner, lane] if usable else 0
        reciprocal = load(factor, 0)
        for a in range(size):
            value = load(work, _packed(a, p) * step)
            store(column, a * step, fma(value, minus, zero))
            store(scaled, a * step, fma(value, reciprocal, zero))
        at = 0
        for a in range(size):
            pivot = load(column, a * step)
            for b in range(a + 1):
                store(work, at + b * step, fma(pivot, load(scaled, b * step), load(work, at + b * step)))
            at += (a + 1) * step
        for a in range(size):
            store(work, _packed(a, p) * step, load(scaled, a * step))
        store(work, corner * step, fma(reciprocal, minus, zero))


@compiled
def _packed(a: int, b: int) -> int:
    high = max(a, b)
    return high * (high + 1) // 2 + min(a, b)


@compiled
def _apply(start: int, stop: int, blocks: Array, dense: Array, out: Array) -> None:
    size, width, step = blocks.shape[1], dense.shape[1], lanes(dense)
    whole = size - size % step
    for i in range(start, stop):
        for a in range(size):
            offset, partial = (i * size + a) * size, splat(dense, 0)
            for x in range(0, whole, step):
                partial = fma(load(blocks, offset + x), load(dense, i * width + x), partial)
            value = lane_sum(partial)
            for b in range(whole, size):
                value += blocks[i, a, b] * dense[i, b]
            out[i, a] = value

"""What a process needs before it fits or serves: compiled kernels, and enough memory."""

import numpy as np

from solver.fitting import fit
from solver.kernels import ranking
from solver.options import Options
from solver.problem import Problem
from solver.tables import impute
from solver.variational.selection import allowed_ranks

BYTES_PER_ENTRY = 110


def compile_kernels() -> None:
    """Run every kind of fit on a toy matrix, which compiles its kernels or loads them from the cache."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((30, 2)) @ rng.standard_normal((2, 20))
    rows, cols = np.nonzero(rng.random(matrix.shape) < 0.7)
    values = matrix[rows, cols]
    fit(Problem(rows, cols, values.round().clip(-2, 2)), Options(max_iterations=3))
    fit(Problem(rows, cols, values), Options(method="rgnmr", rank=2, max_iterations=3))
    impute(np.array([[1, 2], [2, np.nan], [3, 5], [4, 9]]))
    compile_serving()


def compile_serving() -> None:
    """The same for the few kernels that answer requests."""
    one, hidden = np.ones(1, np.float32), np.zeros(1, bool)
    for values in (one, np.ones(1)):
        ranking.largest(values, hidden, 1)
    ranking.combine(np.ones(4, np.float32), np.ones((4, 1), np.int16))
    ranking.signals(one, np.zeros(1, np.int64), (np.zeros(2, np.int64), np.zeros(1, np.int32), one), one)
    ranking.most_relevant((one, one, one), np.ones(3, np.float32), one, one[None], np.ones(2), 1.0, hidden, 1)


def estimate_memory(
    shape: tuple[int, int], entries: int, options: Options, feature_widths: tuple[int, int] = (0, 0)
) -> int:
    """An upper estimate of a fit's peak, in bytes. It never grows with rows times columns."""
    rank = options.rank
    if rank == "auto":
        rank = max([rank for rank in allowed_ranks(shape) if rank * sum(shape) <= entries] or [7])
    block = 4 * (rank + 2) ** 2 * (1 if options.method == "auto" else 4)
    # The columns hold more copies of their blocks: a sum per thread, the inverse, and the best state so far.
    blocks = block * (shape[0] + 3 * shape[1])
    embeddings = sum(
        count * (1500 + 32 * min(width, 256)) for count, width in zip(shape, feature_widths, strict=True)
    )
    return BYTES_PER_ENTRY * entries + blocks + embeddings + 2048 * sum(feature_widths)

"""Generated tables, and the error of a fill."""

import numpy as np


def low_rank(rows, cols, rank, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, cols))
    return table + noise * rng.normal(size=table.shape)


def with_holes(table, share=0.2, seed=1):
    return np.where(np.random.default_rng(seed).random(table.shape) < share, np.nan, table)


def error(filled, truth, holed):
    """RMSE over the holes, in units of each column's standard deviation."""
    return np.sqrt(np.mean(np.square((filled - truth) / truth.std(axis=0))[np.isnan(holed)]))


def coverage(result, truth, holed):
    return np.mean((np.abs(result.filled - truth) <= 1.645 * result.std)[np.isnan(holed)])

"""Operations on columns of ids and indices, which ratings and events share."""

import numpy as np
import polars as pl

from solver.types import Array


def only_used(ids: pl.Series, indices: Array) -> tuple[pl.Series, Array]:
    """Drop the ids that no index points at, and renumber the rest."""
    used = np.zeros(len(ids), bool)
    used[indices] = True
    if used.all():
        return ids, indices
    return ids.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[indices]


def sort_stably(keys: Array) -> Array:
    """Sort non-negative int64 `keys` in place, and return their original positions."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable")
        keys[:] = keys[order]
        return order
    in_long_runs = 100 * np.count_nonzero(keys[1:] < keys[:-1]) < len(keys)
    # With its position in the low bits, a key needs only a plain sort, which is ten times faster.
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort(kind="stable" if in_long_runs else None)  # The stable sort merges runs.
    origins: Array = keys & (2**bits - 1)
    keys >>= bits
    return origins


def factorize(ids: pl.Series) -> tuple[pl.Series, Array]:
    """The distinct ids, and the index of each of `ids` among them, in one pass."""
    categories = pl.Categories.random()  # The default ones are shared, and would keep every id ever seen.
    codes = ids.cast(pl.Categorical(categories)).to_physical().to_numpy().astype(np.int32)
    # Listing the categories would be a loop in Python, so each id is taken from a position where it occurs.
    origins = np.zeros(codes.max(initial=-1) + 1, np.int64)
    origins[codes] = np.arange(len(codes))
    return only_used(ids.gather(origins).alias(""), codes)


def union(parts: list[tuple[pl.Series, Array]]) -> tuple[pl.Series, Array]:
    """One sorted list of ids for all the parts, and their indices into it, end to end."""
    distinct, origins = factorize(pl.concat([ids.alias("") for ids, _ in parts], rechunk=True))
    order = distinct.arg_sort().to_numpy()
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    united, origins = distinct.gather(order), ranks[origins]
    starts = np.cumsum([0, *(len(ids) for ids, _ in parts)])
    return united, concatenate_and_clear(
        [origins[start:][at] for start, (_, at) in zip(starts, parts, strict=False)]
    )


def concatenate_and_clear(arrays: list[Array]) -> Array:
    """Join the arrays, and empty the list so that they can be freed."""
    joined = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    arrays.clear()
    return joined

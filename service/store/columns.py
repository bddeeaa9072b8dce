"""Operations on columns of ids and indices, which ratings and events share."""

import numpy as np
import polars as pl

from solver.types import Array

_SAMPLE = 1000
_FEW = 32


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


def factorize(ids: pl.Series, seed: int = 0) -> tuple[pl.Series, Array]:
    """The distinct ids, in no set order, and the index of each of `ids` among them.

    Both ways here are several times quicker than polars' cast to a categorical. The ids that a way misses,
    as when their hashes collide, go round again with another `seed`.
    """
    ids = ids.alias("")
    distinct = ids.gather_every(len(ids) // _SAMPLE + 1).unique()
    if not seed and len(distinct) <= _FEW:
        codes = ids.cast(pl.Enum(distinct), strict=False).to_physical().cast(pl.Int32).fill_null(-1)
        indices = codes.to_numpy(writable=True)
        missed = np.flatnonzero(indices < 0)
    else:
        hashes = (ids.hash(seed).to_numpy() >> np.uint64(64 - _hash_bits(len(ids)))).view(np.int64)
        order, indices = sort_stably(hashes), np.empty(len(ids), np.int32)
        first = np.r_[True, hashes[1:] != hashes[:-1]]
        indices[order] = np.cumsum(first, dtype=np.int32) - 1
        distinct = ids.gather(order[first])
        missed = (distinct.gather(indices) != ids).arg_true().to_numpy()
    if len(missed):
        others, other_indices = factorize(ids.gather(missed), seed + 1)
        indices[missed] = len(distinct) + other_indices
        distinct = pl.concat([distinct, others], rechunk=True)
    return distinct, indices


def _hash_bits(count: int) -> int:
    """As many as leave `sort_stably` room for the positions."""
    return 63 - count.bit_length()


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

"""The words of titles and descriptions, as a sparse matrix with a column for each hash."""

import zlib
from collections.abc import Sequence

import numpy as np
import polars as pl
import scipy.sparse as sp

_HASHES = 2**24
"""Stored models know words by their hash, so neither this nor the hash function may change."""
_CHARACTERS = 2000
"""Of each text. Its opening says what it is about."""
_WORD = r"\p{Han}|[\w--\p{Han}]{2,}"
"""Chinese has no spaces, so each of its characters counts as a word."""


def word_matrix(texts: Sequence[pl.Series], rows: np.ndarray, height: int) -> sp.csr_array:
    """1 for each distinct word in cell k of any of `texts`, in row `rows[k]`."""
    words = [
        text.fill_null("").str.head(_CHARACTERS).str.to_lowercase().str.extract_all(_WORD) for text in texts
    ]
    frames = [pl.DataFrame({"row": rows, "word": each}).explode("word").drop_nulls() for each in words]
    pairs = pl.concat(frames).unique()
    distinct = pairs["word"].unique()
    hashes = pl.Series([zlib.crc32(word.encode()) % _HASHES for word in distinct.to_list()], dtype=pl.Int32)
    cols = pairs["word"].replace_strict(distinct, hashes, return_dtype=pl.Int32) if len(distinct) else hashes
    return sp.csr_array(
        (np.ones(len(pairs), np.float32), (pairs["row"].to_numpy(), cols.to_numpy())), (height, _HASHES)
    )

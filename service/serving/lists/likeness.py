"""How alike some items are, for `diversity`."""

import numpy as np
import scipy.sparse as sp

from service.serving.lists.choices import Choices
from solver.types import Array


def likeness(choices: Choices, cols: Array) -> Array:
    """From 0 to 1 for each pair: the mean of their cosines in the model and in categories and tags."""
    parts = []
    if choices.directions:
        vectors = choices.directions([choices.name(col) for col in cols.tolist()])
        parts.append(np.maximum(vectors @ vectors.T, 0))
    if (labels := _label_vectors(choices, cols)).nnz:
        parts.append((labels @ labels.T).toarray())
    return np.asarray(np.mean(parts, axis=0)) if parts else np.zeros((len(cols), len(cols)))


def _label_vectors(choices: Choices, cols: Array) -> sp.csr_array:
    """Of unit length. Sharing one of many brands says more than sharing one of two stock levels."""
    codes: dict[tuple[str, str], int] = {}
    entries = [
        (at, codes.setdefault((column, label), len(codes)), np.log(len(kind.levels)) / len(labels))
        for column, kind in (choices.table.labels.items() if choices.table else ())
        if len(kind.levels) > 1
        for at, labels in enumerate(choices.labels(column, col) for col in cols.tolist())
        for label in labels
    ]
    rows, labels, squares = np.reshape(entries, (-1, 3)).T
    rows = rows.astype(np.intp)
    weights = np.sqrt(squares / np.bincount(rows, squares)[rows])
    return sp.csr_array((weights, (rows, labels.astype(np.intp))), (len(cols), len(codes)))

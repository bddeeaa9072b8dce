"""Small operations on SciPy's sparse matrices."""

import numpy as np
import scipy.sparse as sp


def strongest(matrix: sp.csr_array, most: int, priorities: np.ndarray | None = None) -> sp.csr_array:
    """Keep each row's `most` largest entries, or those with the largest `priorities`. Changes `matrix`."""
    sizes = np.diff(matrix.indptr)
    crowded = np.flatnonzero(np.repeat(sizes > most, sizes))
    owners = np.repeat(np.arange(len(sizes)), sizes)[crowded]
    order = np.lexsort((-(matrix.data if priorities is None else priorities)[crowded], owners))
    matrix.data[crowded[order[crowded - matrix.indptr[owners] >= most]]] = 0
    matrix.eliminate_zeros()
    return matrix

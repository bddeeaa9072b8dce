"""First factors that several methods use."""

from solver.gauss_newton.sample import Sample
from solver.linalg.factors import from_svd
from solver.linalg.svd import sparse_svd
from solver.options import Options
from solver.types import Pair


def spectral_start(sample: Sample, rank: int, options: Options) -> Pair:
    """The truncated SVD of the observed matrix, scaled up for the entries that it lacks."""
    left, spectrum, right = sparse_svd(sample.entries, sample.values, rank, seed=options.seed)
    return from_svd(left, spectrum / sample.density, right)

"""Finds the real data sets, which are not part of the project."""

import pytest

from benchmarks.ratings import DATASETS


def real_data(relative):
    """Return a path inside RANKFILL_DATASETS, or skip the test when it is absent."""
    path = DATASETS / relative
    if not path.exists():
        pytest.skip(f"{relative} is not in RANKFILL_DATASETS")
    return path

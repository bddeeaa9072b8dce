"""Finds the real data sets, which are not part of the project."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def real_data(relative):
    """Return a path inside RANKFILL_DATASETS, or skip the test when it is absent."""
    path = Path(os.environ.get("RANKFILL_DATASETS", ROOT.parent / "shared" / "data")) / relative
    if not path.exists():
        pytest.skip(f"{relative} is not in RANKFILL_DATASETS")
    return path

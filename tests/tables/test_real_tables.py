"""The real tables' targets. `benchmarks/tables.py` also scores the peers."""

import numpy as np
import pytest

from solver.tables import impute
from tests.support.datasets import real_data
from tests.tables.samples import coverage


@pytest.mark.parametrize(
    ("name", "target"), [("gdsc", 0.775), ("hangzhou", 0.225), ("wine", 0.770), ("air-quality", 0.390)]
)
def test_real_tables_are_filled_within_their_targets(name, target):
    holed, truth = (
        np.genfromtxt(real_data(f"{name}/{file}.csv"), delimiter=",", skip_header=1)[:, 1:]
        for file in ("holes", "full")
    )
    result, scored = impute(holed), np.isnan(holed) & ~np.isnan(truth)
    errors = (result.filled - truth) / np.nanstd(holed, axis=0)
    assert np.sqrt(np.mean(errors[scored] ** 2)) <= target
    assert 0.87 <= coverage(result, truth, np.where(scored, np.nan, 0)) <= 0.94

"""The quickest real table. `benchmarks/tables.py` scores all four."""

import numpy as np

from solver.tables import impute
from tests.support.datasets import real_data
from tests.tables.samples import coverage


def test_wine_is_filled_within_its_target():
    holed, truth = (
        np.genfromtxt(real_data(f"wine/{file}.csv"), delimiter=",", skip_header=1)[:, 1:]
        for file in ("holes", "full")
    )
    result, scored = impute(holed), np.isnan(holed) & ~np.isnan(truth)
    errors = (result.filled - truth) / np.nanstd(holed, axis=0)
    assert np.sqrt(np.mean(errors[scored] ** 2)) <= 0.770
    assert 0.87 <= coverage(result, truth, np.where(scored, np.nan, 0)) <= 0.94

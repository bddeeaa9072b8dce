"""Inputs that once crashed a parser, or left unreadable data behind."""

import numpy as np
import polars as pl
import pytest

from tests.fuzz.backups import backup_target
from tests.ingest.reading import parquet, ratings, refusal, table


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'{"count":70,', b'{"count":7,'),
        (b'{"count":70,', b'{"count":70000000000000000,'),
        (b'"users":["u0","u1","u2","u3","u4"]', b'"users":["u0"]'),
        (b'"types":["view"]', b'"types":[7]'),
        (b'"merged":true', b'"merged":tru'),
        (b"PK\x01\x02", b"PK\x01\x03"),
        (b'"revision":"4"', b'"revision":"9"'),
        (b'"changes":"3"', b'"changes":"x"'),
        (b'"base":"0', b'"base":"7'),
        (b'"value_range":"[1,5]"', b'"value_range":"[1"'),
        (b'",1700000000.5]', b'","soon"]'),
        (b'"dataset":"shop"', b'"dataset":"gone"'),
    ],
    ids=range(12),
)
def test_a_backup_with_right_checksums_and_wrong_contents_restores_nothing(store, old, new):
    target, samples = backup_target(store)
    sample = next(sample for sample in samples if old in sample)
    assert (target(sample), target(sample.replace(old, new))) == (True, False)


@pytest.mark.parametrize("kind", [pl.Duration("ms"), pl.Datetime("ms")])
def test_a_time_out_of_range_in_parquet(kind):
    frame = pl.DataFrame({"user": ["a"], "item": ["b"], "x": pl.Series([2**62]).cast(kind)})
    assert refusal(ratings, parquet(frame)).code == "unreadable_file"


def test_a_hole_in_a_parquet_column_of_lists_is_filled():
    filled = table(parquet(pl.DataFrame({"x": [1.0], "y": [[None]]}))).write(np.full((1, 2), 7.0))
    assert table(filled).values.tolist() == [[1, 7]]

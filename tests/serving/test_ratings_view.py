"""The view in memory against a plain dictionary, whether a write is patched in or merged."""

import itertools
import tracemalloc
from collections import Counter

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from service.serving.ratings import Base, RatingsView
from service.store import Batch, Deletion, fingerprints, merge
from solver.types import COLS, ROWS
from tests.support.ratings import low_rank

IDS = ["a", "b", "B", "é", "10", "9"]
ids = st.sampled_from(IDS)
rows = st.lists(
    st.tuples(ids, ids, st.sampled_from([0.0, -1.5, 4.0]), st.sampled_from([None, 1e9])), max_size=6
)
writes = st.one_of(
    rows,
    rows.map(lambda few: few * 70),
    st.builds(Deletion, ids, st.none() | ids),
    st.builds(Deletion, st.none(), ids),
)


def batch(written):
    schema = {"user": pl.String, "item": pl.String, "value": pl.Float64, "timestamp": pl.Float64}
    return Batch.from_frame(pl.DataFrame(written, schema, orient="row"))


def apply(expected, write):
    if not isinstance(write, Deletion):
        return expected | {(user, item): (value, time) for user, item, value, time in write}
    matches = [pair for pair in expected if write.user in (None, pair[0]) and write.item in (None, pair[1])]
    return {pair: cell for pair, cell in expected.items() if pair not in matches}


def check(view, expected):
    assert view.table.to_frame().rows() == [(*pair, *expected[pair]) for pair in sorted(expected)]
    assert view.pairs == len(expected)
    for side in (ROWS, COLS):
        names = [pair[side] for pair in expected]
        assert dict(view.counts(side).rows()) == {name: names.count(name) for name in names}
        assert [view.count(side, name) for name in IDS] == [names.count(name) for name in IDS]
        assert view.distinct(side) == len(set(names))
        assert set(view.base.ids[side]) ^ view.flipped[side] == set(names)
    alone = [fingerprints(view.of_user(user).as_table(user))[0] for user in view.table.users]
    assert alone == fingerprints(view.table).tolist()


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(rows, st.lists(st.lists(writes, max_size=3), max_size=5))
def test_a_view_holds_what_a_dictionary_would_and_earlier_views_never_change(first, catch_ups):
    history = [(RatingsView.of([batch(first)]), apply({}, first))]
    for unseen in catch_ups:
        view, expected = history[-1]
        for write in unseen:
            expected = apply(expected, write)
        history.append((view.after([w if isinstance(w, Deletion) else batch(w) for w in unseen]), expected))
    for view, expected in history:
        check(view, expected)
    for (earlier, before), (later, after) in itertools.combinations(history, 2):
        if later.base is earlier.base:
            held = Counter((item, value) for (_, item), (value, _) in before.items())
            for change in later.changes_since(earlier):
                held[change.item, change.value] += change.sign
            assert held == Counter((item, value) for (_, item), (value, _) in after.items())


def test_small_writes_leave_the_base_alone_until_there_are_many():
    view = first = RatingsView.of([batch([("u", "i", 1.0, None)])])
    bases = []
    for start in range(0, 9000, 50):
        view = view.after([batch([(f"u{n}", "i", 2.0, None) for n in range(start, start + 50)])])
        bases.append(view.base)
    assert bases[30] is first.base
    assert len(set(bases)) == 2
    assert view.pairs == 9001


def test_looking_up_a_few_pairs_takes_no_memory_for_the_other_ratings():
    ratings = low_rank(500, 400)
    base = Base(merge([Batch.from_frame(ratings)]))
    dense = np.full((501, 401), np.nan)  # Index -1 reads the last row or column, which stays empty.
    dense[base.table.rows, base.table.cols] = base.table.values
    rows, cols = np.random.default_rng(0).integers(-1, (500, 400), (200, 2)).T
    rows[:4], cols[:4] = (-1, 0, 499, 499), (0, -1, 0, 399)
    tracemalloc.start()
    found = base.values_at(rows, cols)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found, dense[rows, cols])
    assert peak < len(ratings)

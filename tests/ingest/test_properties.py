import contextlib
import csv
import io

import numpy as np
import polars as pl
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rankfill.errors import ServiceError
from service.features import FeatureEncoder, features_csv
from service.ingest import interactions_csv
from tests.ingest.reading import features, ratings, rows, table

seeded = settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
AWKWARD = list("ab01 ,;|:\t\r\n\"'\\=+-@#.é\xa0\x00語")
ids = st.one_of(
    st.text(AWKWARD, min_size=1, max_size=6), st.sampled_from(["007", "NA", "1e5", "user", "null"])
)
values = st.floats(-1e100, 1e100)
times = st.none() | st.floats(-1e10, 1e10) | st.sampled_from([45_000, 20_240_101])


@seeded
@given(st.lists(st.tuples(ids, ids, values, times), min_size=1, max_size=8))
def test_an_export_loads_back_the_same(entries):
    schema = {"user": pl.String, "item": pl.String, "value": pl.Float64, "timestamp": pl.Float64}
    frame = pl.DataFrame(entries, schema, orient="row")
    assert rows(interactions_csv(frame)) == frame.rows()


@seeded
@given(st.dictionaries(ids, st.tuples(st.none() | st.floats(-50, 1e100), ids), min_size=1, max_size=6))
def test_exported_features_load_back_the_same(cells):
    first = features({"ids": list(cells), "columns": ["x", "title"], "values": list(cells.values())})
    assert features(features_csv(first)).rows(cells) == first.rows(cells)


words = st.text(list('ab01 ,;|\n"é'), min_size=1, max_size=6).filter(lambda text: text == text.strip())


@seeded
@given(
    st.lists(st.tuples(words, words, st.integers(-50, 50).map(lambda n: n / 4)), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.permutations(range(3)),
)
def test_whatever_pythons_csv_module_writes_is_read(entries, delimiter, ending, quoting, encoding, order):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([row[at] for at in order] for row in [("userId", "item_id", "Rating"), *entries])
    assert rows(out.getvalue().encode(encoding)) == [(*entry, None) for entry in entries]


@seeded
@given(
    st.integers(0, 2**32),
    st.sampled_from([",.", ";,", "\t.", "\t,", " .", "|."]),
    st.sampled_from(["NA", "?"]),
)
def test_filling_a_table_changes_its_holes_alone(seed, dialect, mark):
    random = np.random.default_rng(seed)
    full = random.integers(-200, 200, (random.integers(2, 7), random.integers(2, 5))) / 4
    holes = random.random(full.shape) < 0.3
    full[0, 0], holes[0, 0] = 0.25, False

    def written(hidden):
        cells = np.where(hidden, mark, [[f"{x:g}".replace(".", dialect[1]) for x in row] for row in full])
        lines = [[f"x{at}" for at in range(full.shape[1])], *cells]
        return "".join(dialect[0].join(line) + "\n" for line in lines).encode()

    found = table(written(holes))
    np.testing.assert_array_equal(found.values, np.where(holes, np.nan, full))
    assert found.write(np.where(holes, full, 99)) == written(np.zeros_like(holes))


PIECES = [
    *(",", ",", ",", "\n", "\n", ";", "\t", " ", "::", "|", '"', "\\", "\r", "#", "{", "}", "[", "]", ":"),
    *(
        "user",
        "item",
        "id",
        "rating",
        "date",
        "u1",
        "1",
        "2.5",
        "1,234",
        "NA",
        "nan",
        "1e999",
        "-999",
        "é",
        "²",
    ),
    *("2024-01-02", "1/2/03", "1700000000", "$3", '"ratings"', '"values"', '"ids"', "null", "true"),
]
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(PIECES),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["ratings", "ids", "values", "columns", "user", "item"]), inner)
    ),
    max_leaves=12,
)


@settings(seeded, max_examples=150)
@given(
    st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
    | st.binary()
    | st.lists(json_values)
    | st.dictionaries(st.sampled_from(["ratings", "ids", "values"]), json_values)
)
def test_any_input_is_read_soundly_or_refused(data):
    with contextlib.suppress(ServiceError):
        frame = ratings(data).frame
        assert frame["value"].is_finite().all()
        assert frame["user"].null_count() == frame["item"].null_count() == 0
    with contextlib.suppress(ServiceError):
        found = features(data)
        encoded = FeatureEncoder.fit(found).transform(found, found.ids)
        assert encoded is None or np.isfinite(encoded.dense()).all()
    with contextlib.suppress(ServiceError):
        holed = table(data)
        assert holed.write(np.ones(holed.values.shape))

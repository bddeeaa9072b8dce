import io
import zipfile

import numpy as np
import polars as pl
import pytest
import scipy.sparse as sp

from service.features import FeatureEncoder, FeatureTable, features_csv, matching_rows
from tests.ingest.reading import LIMITS, features, parquet, refusal

FILMS = """item,title,genres,year,studio,released,price
007,"Return, The",Crime|Drama,1990,north,1990-05-01,$4
b,=Bank,Comedy|Drama,2000,south,2000-01-31,$6.50
c,Heat,Crime,,north,,$5
d,Up,,2010,?,2010-12-24,$8
"""


@pytest.fixture(scope="module")
def films():
    return features(FILMS)


def kinds(table):
    return {column["name"]: column["type"] for column in table.describe()}


def test_each_column_gets_its_type_and_titles_are_left_out(films):
    assert list(kinds(films).values()) == ["text", "tags", "number", "category", "date", "number"]
    assert [column["name"] for column in films.describe() if not column["used"]] == ["title"]
    shown = {
        "title": "Up",
        "genres": None,
        "year": 2010,
        "studio": None,
        "released": "2010-12-24",
        "price": 8,
    }
    assert films.rows(["7", "d"]) == [None, shown]


def test_titles_are_recognised_without_a_header():
    lines = "".join(
        f"{n:07}::Film {n}, The ({1950 + n})::{'Crime|Drama' if n % 2 else ''}\n" for n in range(30)
    )
    table = features(lines)
    assert (table.ids[0], list(kinds(table).values())) == ("0000000", ["text", "tags"])


@pytest.mark.parametrize(
    "data",
    [
        "id,n,tags\n1,2.5,a|b\n2,,a\n",
        "tags;n;id\na|b;2,5;1\na;NA;2\n",
        ",id,n,tags\n0,1,2.5,a|b\n1,2,,a\n",
        {"ids": [1, "2"], "columns": ["n", "tags"], "values": [[2.5, "a|b"], [None, "a"]]},
        {"ids": [1, 2], "values": [{"n": 2.5, "tags": ["a", "b"]}, {"tags": ["a"]}]},
        [{"n": 2.5, "tags": ["a", "b"], "id": 1}, {"id": 2, "tags": "a"}],
        parquet(pl.DataFrame({"id": [1, 2], "n": [2.5, None], "tags": [["a", "b"], ["a"]]})),
    ],
    ids=range(7),
)
def test_each_form_gives_the_same_table(data):
    assert features(data).rows(["1", "2"]) == [{"n": 2.5, "tags": "a|b"}, {"n": None, "tags": "a"}]


@pytest.mark.parametrize("header", ["id,tags\n", ""])
@pytest.mark.parametrize("mark", "|;")
def test_tags_on_every_line_are_not_taken_for_columns(header, mark):
    table = features(header + "".join(f"i{n},a{mark}b{mark}c{n % 2}\n" for n in range(40)))
    assert (table.ids[0], list(kinds(table).values())) == ("i0", ["tags"])


def test_padding_does_not_hide_a_missing_mark():
    table = features({"ids": ["a", "b", "c"], "values": [[".\0"], ["\0"], ["NA"]]})
    assert table.rows("abc") == [{"column_1": None}] * 3


def test_codes_are_not_amounts():
    table = features("id,area,shop_id,country\na,01234,5,NA\nb,12345,5,US\nc,01234,6,US\n")
    assert table.rows(["a"]) == [{"area": "01234", "shop_id": "5", "country": "NA"}]


def test_text_among_numbers_is_refused_until_the_type_is_given():
    data = "id,doors\na,2\nb,4\nc,5+\n"
    detail = refusal(features, data).detail
    assert "line 4" in detail
    assert "types" in detail
    assert kinds(features(data, types="doors:category")) == {"doors": "category"}
    assert features(data, missing="5+").rows(["c"]) == [{"doors": None}]


@pytest.mark.parametrize(
    ("data", "place"),
    [
        ({"ids": ["a", "b"], "values": [[1, 2], [3]]}, "values[1]"),
        ({"ids": ["a"], "values": [[1], [2]]}, "ids has 1"),
        ({"ids": ["a"], "values": [[1]], "columns": ["x", "y"]}, "columns names 2"),
        ({"ids": ["a"], "values": [1]}, "values[0]"),
        ({"ids": [None], "values": [[1]]}, "values[0]"),
        ({"values": [["a", 1]]}, "ids is missing"),
        ({"ids": [], "values": []}, "empty"),
        ('{"ids": ["a", "b"], "values": [[1], [NaN]]}', "values[1]"),
        ('{"ids": ["a"], "values": [[Infinity]]}', "values[0]"),
        ('{"ids": ["a"], "values": [[1e200]]}', "too large"),
        ("id,x,y\na,1,2\nb,3\n", "line 3"),
        ("id,genre\nx,Comedy,extra\ny,Drama,more\n", "line 2"),
    ],
)
def test_bad_tables_are_refused(data, place):
    assert place in refusal(features, data).detail


def test_the_last_row_of_an_id_counts():
    assert features("id,x\na,1\nb,2\na,3\n").rows("ab") == [{"x": 3}, {"x": 2}]


def test_merging_matches_ids_and_names(films):
    merged = films.merge(features("id,seen,genres,title\ne,1,Comedy,1917\nb,2,,Bank\n"), LIMITS)
    b, c, e = merged.rows("bce")
    assert (b["genres"], b["year"], b["seen"]) == (None, 2000, 2)
    assert c == films.rows("c")[0] | {"seen": None}
    assert (e["title"], e["year"], merged.kind("genres"), merged.kind("released")) == (
        "1917",
        None,
        "tags",
        "date",
    )
    assert films.rows("b")[0]["genres"] == "Comedy|Drama"


def test_rows_without_names_merge_by_position():
    table = features("id,x,y\na,1,2\n")
    assert table.merge(features({"ids": ["b"], "values": [[3, 4]]}), LIMITS).rows("b") == [{"x": 3, "y": 4}]
    assert refusal(table.merge, features({"ids": ["b"], "values": [[3]]}), LIMITS).code == "ragged_rows"


def test_merging_text_into_numbers_is_refused(films):
    assert "'year' holds numbers" in refusal(films.merge, features("id,year\nb,soon\n"), LIMITS).detail


def test_storing_and_exporting_lose_nothing(films):
    assert b"'=Bank" in features_csv(films)
    for copy in FeatureTable.from_bytes(films.to_bytes()), features(features_csv(films)):
        assert (copy.rows(films.ids), copy.describe()) == (films.rows(films.ids), films.describe())
    emptied = FeatureTable.from_bytes(films.without(films.ids).to_bytes())
    assert (len(emptied), emptied.names) == (0, films.names)


def test_a_newer_stored_format_is_refused():
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("table.json", '{"format": 2}')
    assert refusal(FeatureTable.from_bytes, out.getvalue()).code == "newer_format"


def test_a_fingerprint_changes_only_with_its_own_row(films):
    changed = films.merge(features("id,year,new\nb,1999,x\n"), LIMITS).without(["d"])
    before, after = films.fingerprints("bcd"), changed.fingerprints("bcd")
    assert (before == after).tolist() == [False, True, False]
    assert after[2] == 0


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ({}, ["007", "b", "c", "d"]),
        ({"genres": "Crime"}, ["007", "c"]),
        ({"genres": "Crim"}, []),
        ({"genres": ["Comedy", "Crime"]}, ["007", "b", "c"]),
        ({"genres": {"all": ["Crime", "Drama"]}}, ["007"]),
        ({"genres": {"ne": "Drama"}}, ["c", "d"]),
        ({"year": {"gte": 1990, "lt": 2010}}, ["007", "b"]),
        ({"year": 2000}, ["b"]),
        ({"year": None}, ["c"]),
        ({"studio": {"exists": True}, "genres": "Drama"}, ["007", "b"]),
        ({"released": {"gt": "2000-01-31"}}, ["d"]),
        ({"released": {"gte": 2000}}, ["b", "d"]),
        ({"title": {"contains": "THE"}}, ["007"]),
    ],
)
def test_filters(films, conditions, expected):
    assert np.array(films.ids)[matching_rows(films, conditions)].tolist() == expected


@pytest.mark.parametrize(
    "conditions",
    [
        {"genre": "x"},
        {"year": {"over": 1}},
        {"year": "old"},
        {"genres": {"gt": 1}},
        {"year": {}},
        {"title": [[1]]},
    ],
)
def test_a_filter_that_cannot_apply_is_refused(films, conditions):
    assert refusal(matching_rows, films, conditions).code == "invalid_filter"


def encoded(table, ids):
    return FeatureEncoder.from_json(FeatureEncoder.fit(table).to_json()).transform(table, ids)


def test_encoding_follows_ids_and_marks_holes():
    table = features("id,x,y,tags\na,1.5,10,p|q\nb,-2,,q\nc,0,20,\n")
    found = encoded(table, ["c", "nobody", "b", "a"])
    expected = [[0, 20, 0, 0, 0], [0, 0, 0, 0, 0], [-2, 15, 1, 0, 1], [1.5, 10, 0, 1, 1]]
    np.testing.assert_array_equal(found.dense(), expected)
    assert found.present.tolist() == [True, False, True, True]
    assert found.groups.tolist() == [0, 1, 1, 2, 2]


def test_complete_numbers_pass_through_exactly_as_one_group():
    matrix = np.random.default_rng(0).normal(size=(30, 12)) * np.logspace(-8, 8, 12)
    matrix[:, 3] = 1
    found = encoded(
        features({"ids": list(range(30)), "values": matrix.tolist()}), [str(n) for n in range(30)]
    )
    np.testing.assert_array_equal(found.matrix, matrix)
    assert set(found.groups) == {0}


@pytest.mark.parametrize("absent", ["0", ""])
def test_wide_sparse_tables_stay_sparse(absent):
    width = 1500
    lines = [f"i{n}," + ",".join("1" if at % 30 == n else absent for at in range(width)) for n in range(30)]
    table = features("\n".join(["id," + ",".join(f"w{at}" for at in range(width)), *lines]))
    matrix = encoded(table, table.ids).matrix
    assert sp.issparse(matrix)
    assert matrix.nnz == width


def test_an_old_encoder_reads_a_changed_table():
    encoder = FeatureEncoder.fit(features("id,x,y,kind\na,1,2,p\nb,3,4,q\n"))
    found = encoder.transform(features("id,kind,x,z\nc,new,5,1\nd,q,,1\n"), ["c", "d"])
    np.testing.assert_array_equal(found.dense(), [[5, 3, 0, 0], [2, 3, 0, 1]])


def test_nothing_usable_gives_no_features():
    assert encoded(features("id,title,kind\na,Up,film\nb,Heat,film\n"), ["a"]) is None


def test_a_visitor_is_encoded_like_a_stored_row(films):
    encoder = FeatureEncoder.fit(films)
    cells = films.rows("b")[0]
    for given in cells | {"genres": ["Drama", "Comedy"]}, list(cells.values()):
        np.testing.assert_array_equal(
            encoder.visitor(given, LIMITS).dense(), encoder.transform(films, "b").dense()
        )
    assert "'yaer'" in refusal(encoder.visitor, {"yaer": 1}, LIMITS).detail
    assert "'year'" in refusal(encoder.visitor, {"year": float("nan")}, LIMITS).detail
    assert refusal(encoder.visitor, [1], LIMITS).code == "ragged_rows"

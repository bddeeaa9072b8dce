import polars as pl
import pytest

from tests.ingest.reading import FILMS, features, parquet, refusal


def kinds(table):
    return {column["name"]: column["type"] for column in table.describe()}


def test_each_column_gets_its_type_and_titles_are_left_out():
    films = features(FILMS)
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

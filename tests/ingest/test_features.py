from itertools import combinations, permutations

import polars as pl
import pytest

from service.features import matching_rows, read_features
from service.ingest import ReadOptions
from tests.ingest.reading import FILMS, LIMITS, features, parquet, refusal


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


def column(name, cells, **options):
    """The type and the values of a feature with these cells, and the warnings about it."""
    data = f"id,{name}\n" + "".join(f'i{n},"{cell}"\n' for n, cell in enumerate(cells))
    table, read_as = read_features(data.encode(), ReadOptions(**options), LIMITS)
    return table.type_of(name), [row[name] for row in table.rows(table.ids)], " ".join(read_as["warnings"])


@pytest.mark.parametrize(
    ("cells", "word", "kind", "first"),
    [
        (range(10, 20), "Unknown", "number", 10),
        ([12, 24], "not stated", "number", 12),
        (range(1990, 2020), "DK Publishing", "number", 1990),
        (range(100), "1,000+", "number", 0),
        ([f"${n}.50" for n in range(12)], "Call for price", "number", 0.5),
        (["2020-01-05", "2021-03-09"], "TBA", "date", "2020-01-05"),
        (["2020-01-05", "2021-03-09"], "0000-00-00", "date", "2020-01-05"),
    ],
)
def test_a_stray_word_is_missing_and_warned_of(cells, word, kind, first):
    found, values, warnings = column("x", [*cells, word])
    assert (found, values[0], values[-1]) == (kind, first, None)
    assert repr(word) in warnings
    assert "types=x:category" in warnings
    assert column("x", [*cells, word], types="x:category")[1][-1] == word


@pytest.mark.parametrize(
    "cells", [["38", "XL"], ["2", "4", "5+"], ["36", "38", "40", "38", "S", "M", "L"] * 5 + ["40"]]
)
def test_numbers_among_labels_are_a_category(cells):
    kind, values, warnings = column("x", cells)
    assert (kind, values, "types=x:number" in warnings) == ("category", cells, True)
    assert column("x", cells, types="x:number")[1] == [int(c) if c.isdigit() else None for c in cells]


GENRES = ["Action", "Comedy", "Crime", "Drama", "Horror", "War"]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ([" ".join(genres) for size in (1, 2, 3) for genres in combinations(GENRES, size)], "tags"),
        ([" ".join(genres) for genres in permutations(GENRES, 2)], "tags"),
        ([f"{n % 7} {7 + n % 5} {(n + 3) % 7}x" for n in range(5)] * 6, "category"),
        (["New York", "New Orleans", "York", "San Jose", "San Diego", "Boston"] * 5, "category"),
        (
            [f"{shade}{hue}" for shade in ("", "dark ", "light ") for hue in ("red", "blue", "green")] * 3,
            "category",
        ),
        ([f"{a} {b}" for a in ("Ann", "Bo", "Cy") for b in ("Lee", "Kim", "Roy")] * 3, "category"),
        ([f"a {a} mug with a {b} lid" for a in GENRES for b in GENRES], "text"),
    ],
)
def test_words_are_tags_only_if_they_combine_freely(cells, kind):
    assert column("x", cells)[0] == kind


def test_tags_split_by_spaces_are_filtered_one_by_one():
    table = features("id,mood\na,Calm Warm\nb,Warm Odd\nc,Odd\nd,Calm Odd\ne,Warm\n")
    assert matching_rows(table, {"mood": "Warm"}).tolist() == [True, True, False, False, True]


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

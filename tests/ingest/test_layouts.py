"""Ratings in other shapes and wrappings than one plain row each."""

import gzip
import io
import zipfile

import numpy as np
import polars as pl
import pytest
import scipy.io
import scipy.sparse

from service.limits import Limits
from tests.ingest.reading import events, features, parquet, ratings, refusal, table, workbook, zipped

PLAIN = "user,item,rating\nann,jam,4\nann,tea,2.5\nbo,oats,5\nbo,tea,1\n"
TRIPLES = [("ann", "jam", 4), ("ann", "tea", 2.5), ("bo", "oats", 5), ("bo", "tea", 1)]
LINES = "".join(f'{{"user": "{u}", "item": "{i}", "rating": {v}}}\n' for u, i, v in TRIPLES)
GRID = "user,jam,oats,tea\nann,4,,2.5\nbo,,5,1\n"
SAME = {
    "grid": GRID,
    "grid with a blank corner": GRID.removeprefix("user"),
    "grid under any name": GRID.replace("user", "Wer"),
    "grid with marks": "name;jam;oats;tea\nann;4;NA;2,5\nbo;-;5;1\n",
    "grid by item": "movie,ann,bo\njam,4,\noats,,5\ntea,2.5,1\n",
    "pivot table": "Row Labels,jam,oats,tea,Grand Total\nann,4,,2.5,6.5\nbo,,5,1,6\nTotal,4,5,3.5,12.5\n",
    "grid in a workbook": workbook(
        [["user", "jam", "oats", "tea"], ["ann", 4, None, 2.5], ["bo", None, 5, 1]]
    ),
    "grid in Parquet": parquet(pl.read_csv(GRID.encode())),
    "grid in JSON": pl.read_csv(GRID.encode()).write_json(),
    "zip": zipped({"ratings.csv": PLAIN}),
    "zip from a Mac": zipped({"d/": "", "d/r.csv": PLAIN, "__MACOSX/d/._r.csv": "\0", "d/.DS_Store": "\0"}),
    "zip of gzip": zipped({"r.csv.gz": gzip.compress(PLAIN.encode())}),
    "zip of a workbook": zipped({"r.xlsx": workbook([["user", "item", "rating"], *TRIPLES])}),
    "zip of JSON Lines": zipped({"r.jsonl": LINES}, zipfile.ZIP_STORED),
    "comment above JSON Lines": '# from "the shop, today\n' + LINES,
    "comments among JSON Lines": "// one\n\n" + LINES.replace("\n", "\n  # more\n"),
    "fence": f"```\n{PLAIN}```",
    "fence in prose": f"Here it is, as asked:\n\n```csv\n{PLAIN}```\n\nAnything else, today?\n".replace(
        "\n", "\r\n"
    ),
    "fenced JSON Lines": f"~~~jsonl\n{LINES}~~~\n",
    "Markdown table": "| user | item | rating |\n|---|:---|---:|\n"
    + "".join(f"| {u} | {i} | {v} |\n" for u, i, v in TRIPLES),
    "total": PLAIN + "Total,,12.5\n",
    "total under the items": PLAIN + ",TOTAL:,12.5\n",
    "total in both": PLAIN + "Total,Total,12.5\n",
    "total in another language": PLAIN + "Summe,,12.5\n",
    "total with no label": PLAIN + ",,12.5\n",
    "total on top": PLAIN.replace("\n", "\nGrand total,,12.5\n", 1),
    "total and mean": PLAIN + "Total (4 rows),,12.5\nAverage,,3.125\n",
    "answers to a form": "Sent,Name,jam,oats,tea\n2024-01-31 10:00,ann,4,,2.5\n2024-02-01 09:00,bo,,5,1\n",
    "stars": PLAIN.replace("\n", " out of 5 stars\n").replace("rating out of 5 stars", "rating"),
}


def triples(found):
    return sorted(found.frame.select("user", "item", "value").rows())


@pytest.mark.parametrize("name", SAME)
def test_each_shape_gives_the_same_ratings(name):
    assert triples(ratings(SAME[name])) == TRIPLES


@pytest.mark.parametrize("corner", ["", "user", "who"])
def test_a_grid_may_have_numbers_for_ids(corner):
    found = ratings(f"{corner},101,205,310\n1,4,,2\n2,,5,\n")
    assert triples(found) == [("1", "101", 4), ("1", "310", 2), ("2", "205", 5)]
    assert (found.read_as["layout"], found.read_as["rows"]) == ("wide", 2)


def test_a_large_grid_is_not_taken_for_rows():
    lines = ["user,jam,oats,tea", *(f"user{n},{n % 5 + 1},{n % 4 + 1},3" for n in range(6000))]
    assert ratings("\n".join(lines)).frame.height == 18_000


def test_as_events_a_grid_keeps_only_what_happened():
    found = events("user,jam,oats,tea\nann,1,0,3\nbo,0,1,0\n")
    assert (triples(found), found.skipped) == ([("ann", "jam", 1), ("ann", "tea", 3), ("bo", "oats", 1)], 3)


def test_a_faulty_cell_of_a_grid_is_named():
    assert "line 3, under 'oats'" in refusal(ratings, GRID.replace(",5,", ",x,"), layout="wide").detail


@pytest.mark.parametrize("last", ["Total,jam,3", "cy,Total,3", "cy,jam,12.5"])
def test_a_rating_that_only_resembles_a_total_is_kept(last):
    assert ratings(PLAIN + last).frame.height == 5


@pytest.mark.parametrize("last", ["Total,,9000", "Total,Total,9000"])
def test_the_total_of_a_large_file_is_passed_over(last):
    found = ratings("user,item,count\n" + "".join(f"u{n % 97},i{n},1\n" for n in range(9000)) + last)
    assert (found.frame.height, found.read_as["warnings"]) == (
        9000,
        ["line 9002 holds totals and was not used"],
    )


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (scipy.sparse.coo_array([[4, 0, 2.5], [0, -1e-3, 0]]), {}),
        (scipy.sparse.coo_array([[1, 0, 1], [0, 1, 0]]), {"field": "pattern"}),
        (scipy.sparse.coo_array([[0, 3], [3, 5]]), {"symmetry": "symmetric"}),
        (np.array([[1, 2, 3], [4, 5, 6]]), {"comment": "two\nlines"}),
    ],
)
def test_matrix_market_as_scipy_writes_it(matrix, options):
    scipy.io.mmwrite(file := io.BytesIO(), matrix, **options)
    entries = scipy.sparse.coo_array(matrix)
    wanted = [(str(r + 1), str(c + 1), v) for r, c, v in zip(*entries.coords, entries.data, strict=True)]
    found = ratings(file.getvalue())
    assert (triples(found), found.read_as["format"]) == (sorted(wanted), "mtx")


def test_blocks_under_item_headings():
    found = ratings("7:\r\n301,4,1970-01-02\r\n302,2,1970-01-03\r\n\r\n8:\r\n301,5,1970-01-02\r\n")
    assert found.frame.rows() == [("301", "7", 4, 86_400), ("302", "7", 2, 172_800), ("301", "8", 5, 86_400)]
    assert triples(ratings("jam:\nann\nbo\ntea:\nann\n")) == [
        ("ann", "jam", 1),
        ("ann", "tea", 1),
        ("bo", "jam", 1),
    ]
    assert triples(ratings("Ratings:\n" + PLAIN)) == TRIPLES


BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (BANNER + "2 2 3\n1 1 4\n2 2 5\n", "promises 3 entries"),
        (BANNER + "2 2 2\n1 1 4\n2 3 5\n", "line 4"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 4 0\n", "complex"),
        (BANNER, "size"),
        ("0 13 14 15\n1 12 19\n2 5 6 7 8 9\n", "write a row for each entry"),
        (zipped({"a.csv": PLAIN, "b.csv": PLAIN}), "'a.csv', 'b.csv'"),
        (zipped({"a.csv": PLAIN}, zipfile.ZIP_BZIP2), "unpack it first"),
        (zipped({"a.csv": PLAIN})[:-30], "cut short"),
        ("Exported today, by ann\n" + LINES, "line 1"),
        (f"Look:\n```\n{PLAIN}cy,jam,x\n```\n", "line 8"),
    ],
    ids=range(10),
)
def test_a_faulty_file_is_refused_by_its_cause(data, words):
    assert words in refusal(ratings, data).detail


def test_a_zip_is_held_to_the_limit_on_size():
    assert refusal(ratings, zipped({"a.csv": PLAIN * 1000}), Limits(max_body_bytes=10_000)).status == 413


def test_features_and_tables_may_be_wrapped_too():
    assert features(zipped({"a.csv": "id,x\na,1\nb,2\n,3\n".replace("\n,", "\nTotal,")})).ids == ["a", "b"]
    fenced = "So:\n```csv\nx,y\n1,2\n3,\n```\nDone.\n"
    assert table(fenced).write(np.full((2, 2), 7.0)).decode() == fenced.replace("3,", "3,7")

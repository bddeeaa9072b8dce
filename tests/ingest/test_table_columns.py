"""A table's categories, amounts and row of units, read and written back."""

import io
import json

import numpy as np
import polars as pl
import pytest

from tests.ingest.reading import parquet, refusal, table, workbook


def filled(found, number=1234.5, level=0, **options):
    fills = [number] * found.numeric + [level] * len(found.categories)
    return found.write(np.tile(np.array(fills, float), (len(found.values), 1)), **options)


def test_text_that_recurs_is_a_category_and_other_text_is_left_with_a_note():
    rows = [
        f"{n % 3},{'ab'[n % 2]},{n % 2 == 0},note {n} of many,2024-01-0{n % 2 + 1},{n}\n" for n in range(12)
    ]
    found = table("shop_id,kind,open,note,day,x\n" + "".join(rows) + ",,,,,\n" + ",,,,,5\n")
    assert [(each.name, each.is_id) for each in found.categories] == [
        ("shop_id", True),
        ("kind", False),
        ("open", False),
    ]
    assert "'note' stay, since there are ids or free text" in found.read_as["warnings"][0]
    assert "'day' stay, since there are dates" in found.read_as["warnings"][1]


def test_words_above_categories_are_their_header():
    assert table("town,side\n" + "Arn,North\nCor,South\n" * 3).names == ["town", "side"]


@pytest.mark.parametrize("level", ['"a, ""b"""', "'=SUM(A1)", "1.5 kg", "007", "Köln"])
def test_a_level_is_written_as_it_was_typed(level):
    pattern = f"n,kind\r\n1,{level}\r\n2,{{}}\r\n3,{level}"
    assert filled(table(pattern.format("NA").encode("cp1252"))) == pattern.format(level).encode("cp1252")


def test_a_level_keeps_its_type_in_json_parquet_and_xlsx():
    columns = {"open": [True, None, True], "code": [10, None, 10], "kind": ["<a>", None, "<a>"]}
    expected, options = {name: cells[:1] * 3 for name, cells in columns.items()}, {"types": "code:category"}
    assert json.loads(filled(table(columns, **options))) == expected
    frame = pl.DataFrame(columns).cast({"kind": pl.Categorical})
    assert pl.read_parquet(filled(table(parquet(frame), **options))).equals(
        pl.DataFrame(expected, frame.schema)
    )
    book = workbook([[*columns, "n"], *zip(*columns.values(), range(3), strict=True)])
    sheet = pl.read_excel(io.BytesIO(filled(table(book, **options))))
    assert sheet.drop("n").to_dict(as_series=False) == expected


def test_rounded_fills_keep_a_parquet_column_whole():
    found = table(parquet(pl.DataFrame({"n": [1, None]}, {"n": pl.Int16})))
    assert pl.read_parquet(filled(found, 7, whole=True))["n"].equals(
        pl.Series([1, 7], dtype=pl.Int16), check_dtypes=True
    )


@pytest.mark.parametrize(
    ("cells", "values", "written"),
    [
        (["$2.00", "$1,100.25"], [2, 1100.25], ["$1,234.50", "-$3.00"]),
        (["$980", "$1,250"], [980, 1250], ["$1,234", "-$3"]),
        (["1.100,25 €", "-2,00 €"], [1100.25, -2], ["1.234,50 €", "-3,00 €"]),
        (["£5.5", "(£1.0)"], [5.5, -1], ["£1234.5", "(£3.0)"]),
        (["R$ 7", "R$ -2"], [7, -2], ["R$ 1234", "R$ -3"]),
        (["12.5%", "3%"], [12.5, 3], ["1234.5%", "-3.0%"]),
    ],
)
def test_amounts_are_numbers_written_back_in_their_style(cells, values, written):
    lines = [["n", "cost"], *enumerate([*cells, None])]
    text = pl.DataFrame(lines[1:], lines[0], orient="row").write_csv()
    for data in (
        text,
        lines,
        workbook(lines),
        parquet(pl.DataFrame({"n": [0, 1, 2], "cost": [*cells, None]})),
    ):
        found = table(data)
        np.testing.assert_array_equal(found.values[:, 1], [*values, np.nan])
        for number, expected in zip((1234.5, -3), written, strict=True):
            assert table(filled(found, number)).grid.column(1).to_list() == [*cells, expected]


@pytest.mark.parametrize("units", [",-,-", ",cm,kg", "unit,[m],", "text,m/s,%", ",1/s,m2"])
def test_a_row_of_units_is_left_alone(units):
    pattern = f"name,a,b\n{units}\nx,1,{{}}\ny,2,4\nz,3,6\n"
    found = table(pattern.format(""))
    assert (filled(found, 2).decode(), found.first_row) == (pattern.format(2), 2)


@pytest.mark.parametrize("row", ["w,-,-", "w,NA,NA", ",NA,NA", "w,,"])
def test_a_first_row_of_holes_is_filled(row):
    assert filled(table(f"name,a,b\n{row}\nx,1,2\ny,2,4\n"), 7).splitlines()[1].endswith(b",7,7")


def test_a_stray_word_in_the_first_row_is_no_unit():
    assert refusal(table, "name,a,b\nw,lost,\nx,1,2\ny,2,4\nz,3,5\n").code == "invalid_value"


def test_two_quotes_are_a_hole_in_a_single_column():
    assert filled(table('v\n1.5\n""\n\n2\n'), 3) == b'v\n1.5\n"3"\n\n2\n'

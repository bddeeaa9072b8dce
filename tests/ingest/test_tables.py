import io
import json
import zipfile
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from tests.ingest.reading import parquet, refusal, table, workbook

NAN = np.nan


def filled(found, value=0.25):
    return found.write(np.full(found.values.shape, value))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "pattern",
    [
        'id,a,b,note\n007,1.50,{},é\n2,{},1e3,"x, ""y"""\n',
        "Météo\r\n\r\nday;a;b;;\r\n01/02/2024;1,50;{c};;\r\n02/02/2024;{c};1.000,5;;,\r\n;;;;\r\n",
        '"n","a","b"\n"é","1.5","{}"\n"y","{}","2"',
        "n, a, b\né, 1.5, {}\ny, {}, 2\n",
        "1.5\t{}\t3\n{}\t2\t4\n\n",
        'n,a,b\né,"1,5",{q}\ny,{q},"2,5"\n',
        "n,a,b\nx,1,{}\ny,{},2\nTotal,1,\n",
    ],
)
def test_only_the_holes_change(pattern, encoding):
    found = table(pattern.format("", "NA", c="", q="").encode(encoding))
    assert filled(found) == pattern.format("0.25", "0.25", c="0,25", q='"0,25"').encode(encoding)


def test_spaces_and_question_marks():
    assert filled(table("  1.5  ?  3\n  ?    2  4 \n")) == b"  1.5  0.25  3\n  0.25    2  4 \n"


def test_ids_text_dates_and_codes_are_not_values():
    found = table("id,day,name,zip,x,empty\n1,2024-01-01,a,01234,1,\n2,2024-01-02,,,,\n")
    assert (found.names, found.ids) == (["x", "empty"], ["1", "2"])
    np.testing.assert_array_equal(found.values, [[1, NAN], [NAN, NAN]])
    assert "'name', 'zip'" in found.read_as["warnings"][0]
    assert found.write(np.array([[9, NAN], [2, NAN]])).endswith(b"01234,1,\n2,2024-01-02,,,2,\n")


@pytest.mark.parametrize(
    "head", ["country,2019,2020,2021", ",0,1,2", "user,10,20,30", "x,2024-01-01,2024-01-02,2024-01-03"]
)
def test_numbers_can_name_columns(head):
    assert table(f"{head}\nfr,5,,2\nde,7,3,1\n").names == head.split(",")[1:]


def test_a_number_that_plainly_marks_holes_is_found_and_reported():
    data = "a;b;c\n" + "1,5;-200;3\n-200,0;2;-200\n-1,9;8;4\n" * 3
    found = table(data)
    assert (np.isnan(found.values).sum(), found.read_as["missing"]) == (9, ["-200"])
    assert "-200" in found.read_as["warnings"][0]
    assert not np.isnan(table(data, missing="NA").values).any()


def test_a_doubtful_mark_is_kept_with_a_warning():
    data = "a,b\n1,2\n-200,3\n4,5\n"
    assert table(data).values[1, 0] == -200
    assert "missing=-200" in table(data).read_as["warnings"][0]
    assert np.isnan(table(data, missing="-200").values[1, 0])
    assert table("a,b\n-100,-100\n-80,-100\n-100,-60\n").read_as["warnings"] == []


def test_estimates_keep_enough_digits():
    found = table("a,b,c\n1,0.123456789012,1\n,,\n2,,\n,1,3\n")
    assert found.write(np.array([[0, 0, 0], [0, 1 / 3, 1 / 3], [12345678.9, 0, 0]])).splitlines()[3:] == [
        b"2,0.33333333333333,0.333333",
        b"12345679,1,3",
    ]


@pytest.mark.parametrize(
    "pattern",
    [
        '{"values":[[1.50,?],[?,?]]}\n',
        '{"ids":["a",12345678901234567890],"columns":["x","y"],"values":[[1,?],[?,2]],"note":"é"}\n',
        '[{"name":"a","x":1,"y":?},{"name":"b","x":?,"y":2}]\n',
        '{"x":1,"y":?}\n{"x":?,"y":2}\n',
        '{"x":[1,?],"y":[?,2]}\n',
    ],
)
def test_json_comes_back_in_its_own_shape(pattern):
    data = pattern.replace("?", "null").encode()
    found = table(data)
    assert filled(found).decode() == pattern.replace("?", "0.25")
    assert found.write(found.values) == data


def test_a_second_table_of_the_same_shape():
    spread = np.array([[NAN, 0.5], [0.25, NAN]])
    assert table("id,a,b\nx,1,\ny,,2\n").write_all(spread) == b"id,a,b\nx,,0.5\ny,0.25,\n"
    assert json.loads(table({"values": [[1, None], [None, 2]]}).write_all(spread))["values"][0] == [None, 0.5]


def test_parquet_keeps_its_other_columns():
    day = datetime(2024, 1, 1)
    frame = pl.DataFrame({"day": [day, day], "n": [1, None], "x": [NAN, 0.1], "full": [1, 2]})
    frame = frame.cast({"x": pl.Float32})
    result = pl.read_parquet(filled(table(parquet(frame))))
    assert result.equals(frame.with_columns(n=pl.Series([1.0, 0.25]), x=pl.col("x").fill_nan(0.25)))
    assert result.dtypes[2:] == frame.dtypes[2:]


def test_a_workbook_keeps_everything_but_its_holes():
    lines = [
        ["Results"],
        ["day", "a", "b", "c"],
        [datetime(2024, 1, 1), None, 1e-12, "n/a"],
        ["x", 2, None, "=1+1"],
    ]
    data = workbook(lines, [["other", "sheet"]], at=(1, 25))
    result = filled(table(data))
    np.testing.assert_array_equal(table(result).values, [[0.25, 1e-12, 0.25], [2, 0.25, 0]])
    old, new = zipfile.ZipFile(io.BytesIO(data)), zipfile.ZipFile(io.BytesIO(result))
    assert [part for part in old.namelist() if old.read(part) != new.read(part)] == [
        "xl/worksheets/sheet1.xml"
    ]
    assert b"<f>1+1</f>" in new.read("xl/worksheets/sheet1.xml")


def test_text_that_may_group_thousands_beside_stored_numbers_is_refused():
    data = workbook([["a", "b"], ["1,5", 1], ["2.210", 2]])
    assert refusal(table, data).code == "ambiguous_decimal"
    assert table(data, decimal=",").values[:, 0].tolist() == [1.5, 2210]


@pytest.mark.parametrize(
    ("data", "code"),
    [
        ("a,b\n1,2\n3,4\n<5,6\n", "invalid_value"),
        ("a,b\n1,2\n3,inf\n", "invalid_value"),
        ("a,b\n1,2\n3\n", "ragged_rows"),
        ({"values": [[1, 2], [3]]}, "ragged_rows"),
        ({"values": [[]]}, "empty_input"),
        ("name,city\nann,Oslo\nbob,Rome\n", "no_numeric_columns"),
    ],
)
def test_bad_tables_are_refused(data, code):
    assert refusal(table, data).code == code


@pytest.mark.parametrize("row", ["NZ,10,12,,19", "NZ,1,2,3,4", "NZ,1790,1850,1990,2100"])
def test_years_name_the_columns_above_amounts_that_rise_too(row):
    text = f"country,2010,2011,2012,2013\n{row}\nAU,20,23,27,28\nFJ,5,7,8,12\n"
    read = table(text)
    assert (read.names, len(read.values)) == (["2010", "2011", "2012", "2013"], 3)


@pytest.mark.parametrize(
    "text",
    [
        "country,2012,2011,2010\nNZ,1.5,,3\nAU,4,5,6\n",
        "country,2010,2011,2012,\nNZ,1.5,,3,\nAU,4,5,6,\n",
        "country,2010,2011,2012,note\nNZ,1.5,,3,a\nAU,4,5,6,b\n",
    ],
)
def test_years_are_a_header_in_any_order_and_place(text):
    read = table(text)
    assert (sorted(read.names), len(read.values)) == (["2010", "2011", "2012"], 2)

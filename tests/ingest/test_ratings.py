import gzip
from datetime import UTC, datetime

import polars as pl
import pytest

from service.ingest import ReadOptions, interactions_csv, read_id, read_interactions
from tests.ingest.reading import LIMITS, parquet, ratings, refusal, rows, workbook

CLEAN = "user,item,value\nJosé,007,4.5\nu2,1e5,0\nu2,NA,-2\nu3,1234567890123456789,3\n"
BODY = CLEAN.partition("\n")[2]
EXPECTED = [
    ("José", "007", 4.5, None),
    ("u2", "1e5", 0.0, None),
    ("u2", "NA", -2.0, None),
    ("u3", "1234567890123456789", 3.0, None),
]
TRIPLES = [list(row[:3]) for row in EXPECTED]
RECORDS = [{"Rating": value, "movie_id": item, "userId": user} for user, item, value in TRIPLES]
SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "colons": BODY.replace(",", "::"),
    "aligned with spaces": "  " + BODY.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "no header": BODY,
    "title as wide as the table": "Ratings, March, 2024\n" + CLEAN,
    "joined files": CLEAN.replace("u3", "user,item,value\nu3"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and no header": BODY.replace(",", ";").replace(".", ","),
    "decimal commas between spaces": BODY.replace(",", " ").replace(".", ","),
    "quoted decimal comma": CLEAN.replace("4.5", '"4,5"'),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "title": "Ratings, as of March\n\n" + CLEAN,
    "padded title": "Survey,,\nRows:,4,\n,,\n" + CLEAN,
    "title and no header": "All our ratings\n" + BODY,
    "comments": "# made by hand, twice\n# really\n" + BODY,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "usual names": "User-ID,ISBN,Book-Rating\n" + BODY,
    "unknown names": "who,what,how much\n" + BODY,
    "other order": "Rating,movie_id,userId\n" + "".join(f"{v},{i},{u}\n" for u, i, v in TRIPLES),
    "numpy header": "# item user rating\n" + "".join(f"{i} {u} {v}\n" for u, i, v in TRIPLES),
    "numpy header with commas": "# item,user,rating\n" + "".join(f"{i},{u},{v}\n" for u, i, v in TRIPLES),
    "row index": ",user,item,rating\n" + "".join(f"{n},{u},{i},{v}\n" for n, (u, i, v) in enumerate(TRIPLES)),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "api body": {"ratings": TRIPLES},
    "json objects": RECORDS,
    "json objects under a key": {"ratings": RECORDS},
    "json lists": TRIPLES,
    "json lists with a header": [["item", "user", "value"], *([i, u, v] for u, i, v in TRIPLES)],
    "json columns": pl.DataFrame(RECORDS, strict=False).to_dict(as_series=False),
    "json lines": pl.DataFrame(RECORDS).write_ndjson(),
    "parquet": parquet(pl.DataFrame(RECORDS)),
    "xlsx": workbook([["Our ratings"], [], ["user", "item", "value"], *TRIPLES], at=(1, 2)),
    "xlsx behind a cover sheet": workbook([["Read me"]], TRIPLES),
}


@pytest.mark.parametrize("name", SAME)
def test_each_form_reads_like_the_clean_file(name):
    assert rows(SAME[name]) == EXPECTED


def test_read_as_says_how_the_file_was_read():
    read_as = ratings("Export\nnote;Rating;movieId;userId\nfine;4,5;1;2\n".encode("utf-16")).read_as
    expected = {
        "format": "csv",
        "encoding": "utf-16-le",
        "delimiter": ";",
        "decimal": ",",
        "header": True,
        "skip_rows": 1,
        "columns": ["note", "Rating", "movieId", "userId"],
        "user_column": "userId",
        "item_column": "movieId",
        "value_column": "Rating",
        "timestamp_column": None,
        "ignored_columns": ["note"],
    }
    assert {key: read_as[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("encoding", "titles"),
    [
        (
            "cp1251",
            ["Война и мир", "Преступление и наказание", "Тихий Дон", "Мастер и Маргарита", "Отцы и дети"],
        ),
        (
            "cp932",
            ["となりのトトロ", "千と千尋の神隠し", "もののけ姫", "天空の城ラピュタ", "風の谷のナウシカ"],
        ),
        (
            "cp1250",
            ["Człowiek z żelaza", "Popiół i diament", "Nóż w wodzie", "Pociąg", "Zimna wojna się kończy"],
        ),
    ],
)
def test_other_code_pages_are_recognised_given_enough_text(encoding, titles):
    data = ("user,item\n" + "".join(f"u,{title}\n" for title in titles)).encode(encoding)
    assert ratings(data, encoding=encoding).frame["item"].to_list() == titles
    assert ratings(data).frame["item"].to_list() == titles
    assert "option encoding" in refusal(ratings, "user,item\nu,Фф\n".encode("cp1251")).detail


def test_ids_that_read_like_column_names_are_data():
    assert rows("user,item,5\nbob,movie,3\n")[0] == ("user", "item", 5, None)
    assert rows("ann,book,5\nbob,movie,3\n")[0] == ("ann", "book", 5, None)
    assert rows("user,item,value\nuser,item,4\n") == [("user", "item", 4, None)]


def test_quotes_of_either_kind():
    assert rows('"1";"\\"88\\"";"0"\r\n"2";"a;b";"5"')[0][1] == '"88"'
    items = ratings('user,item\nu,"a, ""b""\nc"\nu,5" disk\nu," x "\nu,"C:\\"\n').frame["item"]
    assert items.to_list() == ['a, "b"\nc', '5" disk', " x ", "C:\\"]


def test_json_numbers_are_ids_as_written():
    found = rows('{"ratings": [[7, "7", 1], [12345678901234567890123, 1e5, "2"]]}')
    assert found == [("7", "7", 1.0, None), ("12345678901234567890123", "1e5", 2.0, None)]
    assert read_id(7, LIMITS) == "7"
    assert refusal(read_id, True, LIMITS).code == "invalid_id"


def test_typed_files_lose_no_digit():
    moment = datetime(2024, 3, 1, tzinfo=UTC)
    frame = pl.DataFrame({"user": [2**63 - 1], "item": [7.0], "value": [0.1 + 0.2], "time": [moment]})
    assert rows(parquet(frame)) == [(str(2**63 - 1), "7", 0.1 + 0.2, moment.timestamp())]
    sheet = [["user", "item", "value", "date"], [7, "007", 1.23456789012e-7, datetime(2024, 3, 1)]]
    assert rows(workbook(sheet)) == [("7", "007", 1.23456789012e-7, moment.timestamp())]


@pytest.mark.parametrize(
    ("data", "time"),
    [
        ("user,item\nu1,i1\n", None),
        ("u1,i1\nu2,i2\n", None),
        ("user,item,timestamp\nu1,i1,5\n", 5),
        ("u1,i1,1700000000\n", 1_700_000_000),
        ("u1,i1,1700000000000\n", 1_700_000_000),
        ("u1,i1,1970-01-02\n", 86_400),
        ("u1,i1,1700000000\nu2,i1,1700000001\nu3,i1,0\n", 1_700_000_000),
        ("user,item,seen\nu1,i1,1700000000\n", 1_700_000_000),
    ],
)
def test_a_file_without_values_is_all_ones(data, time):
    assert rows(data)[0] == ("u1", "i1", 1.0, time)


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "1711909800",
            "1711909800000",
            "1711909800000000000",
            "2024-03-31 18:30:00",
            "2024-03-31T18:30:00Z",
        ),
        *("2024-03-31T20:30:00.000+02:00", "2024/3/31 18:30", "31/03/2024 18.30.00", "3/31/24 6:30 PM"),
        *("31.03.2024 18:30", "31-Mar-2024 18:30", "March 31, 2024 18:30", "Sun, 31 Mar 2024 13:30:00 -0500"),
    ],
)
def test_time_spellings(spelling):
    assert rows(f'user,item,value,date\nu,i,1,"{spelling}"\nu,j,1,\n') == [
        ("u", "i", 1, 1_711_909_800),
        ("u", "j", 1, None),
    ]


def test_one_date_settles_the_order_of_the_others():
    times = ratings("user,item,date\nu,i,1/2/1970\nu,j,1/13/1970\n").frame["timestamp"]
    assert times.to_list() == [86_400, 12 * 86_400]
    assert rows("user,item,date\nu,i,19700102\n")[0][3] == 86_400


@pytest.mark.parametrize(
    ("data", "option", "choice", "first"),
    [
        ('user,item,value\nu,i,"1,234"\n', "decimal", ",", ("u", "i", 1.234, None)),
        ("user;item;value\nu;i;1.234\n", "decimal", ",", ("u", "i", 1234, None)),
        ("user,item,date\nu,i,01/02/1970\n", "date_format", "mdy", ("u", "i", 1, 86_400)),
        ("user,item,date\nu,i,25570\n", "date_format", "spreadsheet", ("u", "i", 1, 86_400)),
        ("ann,book\nbob,alien\n", "header", False, ("ann", "book", 1, None)),
        ("a1;b1,c1\na2;b2,c2\n", "delimiter", ";", ("a1", "b1,c1", 1, None)),
        ("user,item,food,service\nu,i,1,2\n", "value_column", "service", ("u", "i", 2, None)),
        ("user,book_id,movie_id\nu,b,m\n", "item_column", "3", ("u", "m", 1, None)),
        ("user,item,value\nu,i,?\nu,j,2\n", "missing", "?", ("u", "j", 2, None)),
        ('{"ratings": [["u", "i"]]}', "value_column", "none", ("u", "i", 1, None)),
        ("user,item\nJosé,i\nZoë,".encode() + b"\xe9\n", "encoding", "cp1252", ("JosÃ©", "i", 1, None)),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(data, option, choice, first):
    assert option in refusal(ratings, data).detail
    assert rows(data, **{option: choice})[0] == first


def test_columns_can_be_named_for_a_file_without_a_header():
    data = "4.5,10,20\n3.5,11,21\n"
    assert refusal(ratings, data).code == "ambiguous_columns"
    assert rows(data, columns="value,item,user")[0] == ("20", "10", 4.5, None)


@pytest.mark.parametrize(
    ("data", "code", "place"),
    [
        *(
            (CLEAN + f"u,i,{bad}\n", "invalid_value", "line 6")
            for bad in ("NaN", "-inf", "1e101", "", "4 stars")
        ),
        (CLEAN + "u,i\n", "ragged_rows", "line 6"),
        (CLEAN + "u,i,4,5\n", "ragged_rows", "line 6"),
        (CLEAN + ",i,4\n", "invalid_id", "line 6"),
        (CLEAN + 'u,"i,4\n', "unclosed_quote", "line 6"),
        ('user,item,value\nu,"a\nb",1\n\nu,i,x\n', "invalid_value", "line 5"),
        ("u1,i1,abc\nu2,i2,4\nu3,i3,5\n", "invalid_value", "line 1"),
        ("u1,i1\nu2,i2,4\nu3,i3,5\n", "ragged_rows", "line 1"),
        ("user,item,value\nu1,i1,4,5\nu2,i2,3,5\n", "ragged_rows", "line 2"),
        ("user;item;value\nu;i;4,5\nu;j;3,5\nu;k;2.5\n", "invalid_value", "line 4"),
        ("user,item,date\nu,i,2024-02-30\n", "invalid_time", "line 2"),
        ("user,value,timestamp\nu,4,1700000000\n", "missing_column", "item"),
        ("0,u1,i1,4\n1,u2,i2,5\n", "ambiguous_columns", "user_column"),
        ("user,item,value\n", "empty_input", "no rows"),
        ("", "empty_input", "no rows"),
        ({"ratings": []}, "empty_input", "ratings"),
        ('{"ratings": [["u", "i", 1], ["u", "i", NaN]]}', "invalid_value", "ratings[1]"),
        ({"ratings": [["u", "i", True]]}, "invalid_value", "ratings[0]"),
        ({"ratings": [{"user": "u", "item": "i"}]}, "invalid_value", "ratings[0]"),
        ({"ratings": [{"user": "u", "item": "i", "valeu": "x"}]}, "invalid_value", "value"),
        ({"ratings": [{"user": "u", "value": 1}]}, "invalid_id", "ratings[0]"),
        ({"ratings": [["u", ["i"], 1]]}, "invalid_id", "ratings[0]"),
        ({"ratings": [["u", "i", 1, "soon"]]}, "invalid_time", "ratings[0]"),
        ([{"user": "u", "item": True}], "invalid_id", "index 0"),
        ('{"user": "u", "item": "i", "value": 1}\n\n{"user": "u", "item": "j"}', "invalid_value", "line 3"),
        ('{"ratings": [["u", "i", 1]', "invalid_json", "line 1"),
        ('{"ratings": [["\\ud800", "i", 1]]}', "invalid_json", "surrogate"),
        (gzip.compress(CLEAN.encode())[:-12], "unreadable_file", "gzip"),
        (SAME["parquet"][:-20], "unreadable_file", "Parquet"),
        (SAME["xlsx"][:-200], "unreadable_file", "workbook"),
        (b"%PDF-1.7", "unsupported_format", "PDF"),
    ],
    ids=lambda value: str(value)[-30:] if not isinstance(value, bytes) else "bytes",
)
def test_bad_input_is_refused_with_its_place(data, code, place):
    error = refusal(ratings, data)
    assert (error.code, place in error.detail) == (code, True), error.detail


def test_the_content_decides_the_format_under_curls_default_type():
    form = "application/x-www-form-urlencoded"
    assert (
        read_interactions("ratings", CLEAN.encode(), ReadOptions(), LIMITS, content_type=form).frame.rows()
        == EXPECTED
    )


LONG = "user,item,value,timestamp\n" + "".join(f"u{n},{n:04},{n % 5}.5,{10**9 + n}\n" for n in range(4000))


@pytest.mark.parametrize(
    ("line", "last"),
    [
        ("a,b,1,1700000000000", ("a", "b", 1, 1.7e9)),
        ("a,b,1,", ("a", "b", 1, None)),
        ("\n a ,'=b, 1 ,1970-01-02\n", ("a", "=b", 1, 86_400)),
        (" a ,'=b,1,5", ("a", "=b", 1, 5)),
        ('"a,1",b,"1,250.5",5', ("a,1", "b", 1250.5, 5)),
        ("a,b,1,5\rc,d,2,6", ("c", "d", 2, 6)),
    ],
)
def test_an_oddity_far_down_a_large_file_is_read(line, last):
    assert rows(LONG + line + "\n")[-1] == last


@pytest.mark.parametrize(
    "line",
    ["a,b,1", "a,b,1,5,6", "a,b,nan,5", "a,b,,5", " ,b,1,5", "a,b,4.5x,5", "a,b,1,inf", "a" * 600 + ",b,1,5"],
)
def test_a_fault_far_down_a_large_file_is_refused(line):
    assert "line 4002" in refusal(ratings, LONG + line + "\nu,i,1,5\n").detail


def test_a_large_clean_file_is_not_cut_up_by_the_general_reader(monkeypatch):
    from service.ingest.formats import source

    sizes, general = [], source.read_delimited
    monkeypatch.setattr(
        source, "read_delimited", lambda text, *rest: sizes.append(len(text)) or general(text, *rest)
    )
    assert ratings(LONG + LONG.partition("\n")[2] * 4).frame.height == 20_000
    assert max(sizes) < len(LONG) / 2


def test_an_export_keeps_formulas_as_text():
    ids = ["=1+1", "+1", "-1+1", "@a", "\t=1", "'=1", "-5", "it's"]
    frame = ratings({"ratings": [[name, "i", -1.5, 45_000] for name in ids]}).frame
    exported = interactions_csv(frame)
    written = pl.read_csv(exported, infer_schema=False)["user"].to_list()
    assert written == ["'=1+1", "'+1", "'-1+1", "'@a", "'\t=1", "''=1", "-5", "it's"]
    assert ratings(exported).frame.equals(frame)


def test_an_unrelated_json_object_is_not_a_rating():
    unrelated = {"type": "about:blank", "title": "Not Found", "status": 404, "code": "x"}
    assert "user_column" in str(refusal(rows, unrelated))
    assert rows(unrelated, user_column="type", item_column="title", value_column="status") == [
        ("about:blank", "Not Found", 404, None)
    ]

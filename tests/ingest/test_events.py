"""Reading events from files, and files of events that are sent as ratings."""

import gzip
import io

import polars as pl
import pytest

from rankfill.errors import ServiceError
from service.ingest import ReadOptions, interactions, read_interactions
from service.limits import Limits
from tests.ingest.reading import LIMITS, as_bytes, ratings
from tests.support.events import many_events

ROWS = [
    ("ann", "jam", None, 1.7e9, "view"),
    ("ann", "jam", None, 1.7e9, "view"),
    ("bo", "007", 2.5, 1.7e9 + 60, "purchase"),
]
FRAME = pl.DataFrame(ROWS, ["user", "item", "value", "timestamp", "event"], orient="row")


def read(data, limits=LIMITS, **options):
    return read_interactions("events", as_bytes(data), ReadOptions(**options), limits)


def written(method):
    getattr(FRAME, method)(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        *map(written, ("write_csv", "write_json", "write_ndjson", "write_parquet", "write_excel")),
        gzip.compress(written("write_csv")),
        FRAME.write_csv(separator=";", decimal_comma=True),
        FRAME.write_csv(include_header=False),
        FRAME.select("user", "item", "event", "timestamp", "value").write_csv(include_header=False),
        FRAME.rename({"event": "EVENT_TYPE", "value": "EVENT_VALUE", "user": "USER_ID"}).write_csv(),
        FRAME.rename({"event": "what", "value": "Lineitem quantity", "item": "sku"}).write_csv(),
        FRAME.rename({"event": "action", "value": "ms_played"})
        .with_columns(price=9.5, order_id=7)
        .write_csv(),
        {"events": FRAME.to_dicts()},
        {"events": FRAME.rename({"user": "visitorId", "item": "itemId"}).to_dicts()},
    ],
    ids=lambda _: "",
)
def test_every_format_and_layout_gives_the_same_events(data):
    assert read(data).frame.rows() == ROWS


def test_a_number_is_no_value_unless_its_name_or_an_option_says_so():
    text = "user,item,price,transactionid\na,x,9.5,\nb,y,4,17\n"
    assert read(text).frame["value"].to_list() == [None, None]
    assert read(text, value_column="price").frame["value"].to_list() == [9.5, 4]


def test_types_are_free_text_and_an_option_chooses_their_column():
    text = "user,item,code,event\na,x,3,Zoom in\nb,y,4,\n"
    assert read(text).frame["event"].to_list() == ["Zoom in", "interaction"]
    assert read(text, event_column="code").frame["event"].to_list() == ["3", "4"]
    assert set(read(text, event_column="none").frame["event"]) == {"interaction"}
    with pytest.raises(ServiceError, match="RANKFILL_MAX_EVENT_TYPES"):
        read(text, Limits(max_event_types=1))


def test_positions_stay_as_they_are():
    assert read("user,item,timestamp\na,x,1\na,y,2\nb,x,1\n").frame["timestamp"].to_list() == [1, 2, 1]


def test_rows_with_no_user_are_skipped_and_counted():
    found = read("customer,sku,quantity\na,x,1\n,y,2\n,,3\nb,x,-1\n")
    assert (found.skipped, found.frame.select("user", "value").rows()) == (2, [("a", 1), ("b", -1)])
    with pytest.raises(ServiceError, match="user_column"):
        read("user,item,event\n,x,view\n,y,view\n")


def test_the_fast_path_reads_gaps_as_the_general_reader_does(monkeypatch):
    gap = pl.int_range(pl.len())
    log = many_events(5000).with_columns(
        pl.when(gap % every != 3).then(name).alias(name)
        for name, every in (("user", 50), ("event", 70), ("timestamp", 90))
    )
    text, expected = (
        log.write_csv(),
        log.drop_nulls("user").with_columns(pl.col("event").fill_null("interaction")),
    )
    general = read(text, missing="NA")
    results, real = [], interactions.try_fast_csv
    monkeypatch.setattr(interactions, "try_fast_csv", lambda *a: results.append(real(*a)) or results[0])
    fast = read(text)
    assert results[0] is not None
    for found in (general, fast):
        assert (found.skipped, found.read_as["rows"]) == (100, 5000)
        assert found.frame.equals(expected)


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("user,item,event_type", "{},lamp,{}", {}),
        ("user,item,event_type", "{},lamp,{}", {"value_column": "none"}),
        ("user,item,kind,quantity", "{},lamp,{},1", {}),
    ],
)
@pytest.mark.parametrize("likes", [2, 10_000])
def test_as_ratings_a_dislike_is_refused_and_the_advice_keeps_it(header, row, options, likes):
    lines = [header, *(row.format(f"u{n}", "like") for n in range(likes)), row.format("last", "dislike")]
    with pytest.raises(ServiceError, match=rf"line {likes + 2},.*'dislike'.*/events"):
        ratings("\n".join(lines), **options)
    assert read("\n".join(lines)).frame["event"][-1] == "dislike"


def test_as_ratings_grades_and_wanted_events_are_read_as_before():
    graded = ratings("user,item,rating,event\na,x,1,dislike\nb,x,5,like\n")
    assert (graded.frame["value"].to_list(), graded.read_as["warnings"]) == ([1, 5], [])
    clicks = ratings("user,item,event\na,x,view\nb,x,purchase\n")
    assert clicks.frame["value"].to_list() == [1, 1]
    assert "/events" in clicks.read_as["warnings"][-1]

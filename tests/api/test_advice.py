"""Follows the advice of each refusal and warning as it is written, and checks what is then stored."""

import re

import pytest

from service.ingest import ReadOptions
from tests.api.films import ok, refused

SETTING = re.compile(rf"\b({'|'.join(ReadOptions.model_fields)})=([^\s;]+?),?(?=[\s;]|$)")
ROUTE = re.compile(r"dataset's (/[\w/]+) route")
HEAD = "user,item,rating\n"
GRID = "".join(f"u{user},i{item},{int(user == item)}\n" for user in range(4) for item in range(4))


def send(dataset, route, text, **options):
    return dataset.client.post(dataset.path + route, content=text.encode(), params=options)


def advised(message, choice=0):
    """The settings in one of the message's clauses that have any."""
    return [found for clause in message.split(";") if (found := dict(SETTING.findall(clause)))][choice]


def stored(dataset):
    """Each rating as user:item=value, and then each event as user:item/type, with any value."""
    ratings = [f"{r['user']}:{r['item']}={r['value']:g}" for r in dataset.get("/ratings")["ratings"]]
    events = [
        f"{e['user']}:{e['item']}/{e['event']}" + ("" if e["value"] is None else f"={e['value']:g}")
        for e in dataset.get("/events")["events"]
    ]
    return " ".join(ratings + sorted(events))


@pytest.mark.parametrize(
    ("route", "text", "choice", "result"),
    [
        ("/ratings", HEAD + "a,x,4\n,y,2\nb,,3\n", 0, "a:x=4"),
        ("/events", "user,item\na,x\na,\n", 0, "a:x/interaction"),
        ("/ratings", HEAD + "a,x,4\na,y,\n", 0, "a:x=4"),
        ("/ratings", HEAD + "a,x,4\na,y,\n", 1, "a:x=4 a:y/interaction"),
        ("/ratings", HEAD + "a,x,4\na,y,unseen\na,z,\n", 0, "a:x=4"),
        ("/events", "user,item,qty\na,x,2\na,y,many\n", 0, "a:x/interaction=2 a:y/interaction"),
        ("/ratings", HEAD + "a,x,\na,y,\n", 0, "a:x=1 a:y=1"),
        ("/ratings", "user,item,label\na,x,seen\na,y,seen\n", 0, "a:x=1 a:y=1"),
        ("/ratings", "user,book_id,movie_id\na,x,y\n", 0, "a:y=1"),
        ("/ratings", "user,item,disliked\na,x,true\na,y,false\n", 0, "a:x=0 a:y=1"),
        ("/ratings", "user,item,returned\na,x,1\na,y,0\n", 0, "a:x=0 a:y=1"),
        ("/ratings", "4,,3,,1\n4,5,,2,1\n,,1,,\n", 0, "1:1=4 1:3=3 1:5=1 2:1=4 2:2=5 2:4=2 2:5=1 3:3=1"),
        ("/ratings", "item,ann,bo,cy\nx,1,2,3\ny,4,5,1\n", 0, "ann:x=1 ann:y=4 bo:x=2 bo:y=5 cy:x=3 cy:y=1"),
    ],
)
def test_the_option_that_a_refusal_spells_out(empty, route, text, choice, result):
    reply = send(empty, route, text)
    assert (reply.status_code, empty.client.get(empty.path).status_code) == (422, 404)
    ok(send(empty, route, text, **advised(reply.json()["detail"], choice)))
    assert stored(empty) == result


@pytest.mark.parametrize(
    ("text", "options", "result"),
    [
        (HEAD + "a,x,fresh\na,y,Rotten\n", {"word_values": "fresh:1,rotten:-0.5"}, "a:x=1 a:y=-0.5"),
        (
            "user;item;rating\na;x;4,5\na;y;top\na;z;a\na;v;b\na;w;c\n",
            {"word_values": "top:5.5,a:1,b:2,c:3"},
            "a:v=2 a:w=3 a:x=4.5 a:y=5.5 a:z=1",
        ),
        ("user,item,food,service\na,x,1,2\n", {"value_column": "service"}, "a:x=2"),
        ("4.5,x,a\n3.5,y,b\n", {"user_column": 3, "item_column": 2, "value_column": 1}, "a:x=4.5 b:y=3.5"),
        (
            '[{"p": "a", "q": "x"}, {"p": "a", "q": "y"}]',
            {"user_column": "p", "item_column": "q"},
            "a:x=1 a:y=1",
        ),
        (
            "user,genre\na,jazz\nb,folk\n",
            {"user_column": "user", "item_column": "genre"},
            "a:jazz=1 b:folk=1",
        ),
        ("a1~x\na2~x\n", {"delimiter": "~"}, "a1:x=1 a2:x=1"),
        ("a1;b1,c1\na2;b2,c2\n", {"delimiter": ";"}, "a1:b1,c1=1 a2:b2,c2=1"),
        ("ann,book\nbob,alien\n", {"header": False}, "ann:book=1 bob:alien=1"),
        ("1,2\n3,4,5\n3,6,1\n", {"skip_rows": 1}, "3:4=5 3:6=1"),
        (HEAD + 'a,x,"1,234"\n', {"decimal": ","}, "a:x=1.234"),
        ("user,item,rating,date\na,x,1,01/02/2024\na,x,2,02/01/2024\n", {"date_format": "dmy"}, "a:x=1"),
        ('{"ratings": [["a", "x"]]}', {"value_column": "none"}, "a:x=1"),
    ],
)
def test_the_option_that_a_refusal_leaves_to_the_user(empty, text, options, result):
    refused_as = send(empty, "/ratings", text)
    refused(refused_as, 422, refused_as.json()["code"], *options)
    ok(send(empty, "/ratings", text, **options))
    assert stored(empty) == result


@pytest.mark.parametrize(
    ("route", "text", "options", "result"),
    [
        ("/ratings", "user,item,event\na,x,like\na,y,dislike\n", {}, "a:x/like a:y/dislike"),
        ("/ratings", "user,item,event,event_value\na,x,click,\na,y,rate,4\n", {}, "a:x/click a:y/rate=4"),
        ("/ratings", "user,item,action,rating\na,x,hide,\na,y,rate,4\n", {}, "a:x/hide a:y/rate=4"),
        ("/ratings", "user,item,code\na,x,7\n", {"event_column": "code"}, "a:x/7"),
        ("/events", "user,item,liked\na,x,yes\na,y,no\n", {}, "a:x=1 a:y=0"),
        ("/events", HEAD + "a,x,4\na,y,0\n", {"unrated": 0}, "a:x=4 a:y/interaction"),
    ],
)
def test_the_route_that_a_refusal_names(empty, route, text, options, result):
    reply = send(empty, route, text, **options)
    assert (reply.status_code, empty.client.get(empty.path).status_code) == (422, 404)
    ok(send(empty, ROUTE.search(reply.json()["detail"])[1], text, **options))
    assert stored(empty) == result


@pytest.mark.parametrize(
    ("text", "features"),
    [
        ("sku,title,price\nA,Red pot,3.5\nB,Tall jug,12\n", {"title": "Red pot", "price": 3.5}),
        ("user_id,age,country\nA,31,NZ\nB,45,NZ\n", {"age": 31, "country": "NZ"}),
    ],
)
def test_features_sent_as_ratings(empty, text, features):
    route = ROUTE.search(send(empty, "/ratings", text).json()["detail"])[1]
    ok(send(empty, route, text))
    assert (empty.get(route, id="A")["features"][0]["features"], stored(empty)) == (features, "")


@pytest.mark.parametrize(
    ("text", "choice", "result", "counts"),
    [
        (HEAD + "a,x,0\na,y,8\nb,x,9\n", 0, "a:y=8 b:x=9 a:x/interaction", {"accepted": 2, "unrated": 1}),
        (HEAD + "a,x,-1\na,y,2\nb,x,5\n", 1, "a:y=2 b:x=5", {"accepted": 2, "skipped": 1}),
        (HEAD + GRID, 0, "u0:i0=1 u1:i1=1 u2:i2=1 u3:i3=1", {"skipped": 12}),
        (HEAD + "7.0,x,4\n7,x,2\n", 0, "7:x=2", {"merged": 1}),
        (HEAD + "NULL,x,4\na,x,2\n", 0, "a:x=2", {"skipped": 1}),
        ("tt01,ann,4\ntt01,bo,2\n", 0, "ann:tt01=4 bo:tt01=2", {}),
        ("who,ann,bo,cy\nx,4,,\ny,,2,1\n", 0, "ann:x=4 bo:y=2 cy:y=1", {}),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 3 4\n", 0, "3:1=4", {}),
    ],
)
def test_the_option_that_a_warning_spells_out(empty, text, choice, result, counts):
    warnings = "; ".join(ok(send(empty, "/ratings", text, dry_run=True))["read_as"]["warnings"])
    reply = ok(send(empty, "/ratings", text, **advised(warnings, choice)))
    assert (stored(empty), {name: reply[name] for name in counts}) == (result, counts)


def test_the_latest_of_a_file_wins_but_a_later_request_and_our_own_json_go_by_order(empty):
    text = "user,item,rating,timestamp\na,x,1,1700000009\na,x,5,1700000001\n"
    dry = ok(send(empty, "/ratings", text, dry_run=True))
    assert (dry["accepted"], dry["merged"], [row["value"] for row in dry["preview"]]) == (2, 1, [1])
    assert (ok(send(empty, "/ratings", text))["merged"], stored(empty)) == (1, "a:x=1")
    reply = empty.rate(["a", "x", 2, 1600000009], ["a", "x", 3, 1600000001])
    assert (reply["merged"], stored(empty)) == (1, "a:x=3")
    ok(send(empty, ROUTE.search(dry["read_as"]["warnings"][0])[1], text))
    assert empty.get()["events"] == 2


def test_ratings_and_unrated_rows_are_one_write(empty):
    text = HEAD + "".join(f"u{n % 40},i{n},{n % 2 * 7}\n" for n in range(24_000))
    for _ in range(2):
        reply = empty.client.post(
            f"{empty.path}/ratings?unrated=0", content=text, headers={"Idempotency-Key": "once"}
        )
        summary = empty.get()
        assert (summary["ratings"], summary["events"], summary["revision"]) == (
            12_000,
            12_000,
            ok(reply)["revision"],
        )


def test_a_file_may_be_all_unrated(empty):
    assert ok(send(empty, "/ratings", HEAD + "a,x,0\n", unrated=0))["accepted"] == 0
    assert stored(empty) == "a:x/interaction"


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize("text", ["id,sku,size\n1,70,3\n2,8B,4\n", "sku,size\n70.0,3\n71.0,4\n9,5\n"])
def test_features_that_match_nothing(empty, text, in_memory):
    empty.rate(["a", "70", 4], ["a", "71", 2])
    empty.post("/events", events=[{"user": "a", "item": "8B"}])
    if in_memory:
        empty.get()
    dry = ok(send(empty, "/features/items", text, dry_run=True))
    assert dry["matched"] == 0
    reply = ok(send(empty, "/features/items", text, **advised("; ".join(dry["read_as"]["warnings"]), -1)))
    assert (reply["matched"], reply["read_as"]["warnings"]) == (2, [])
    assert empty.get("/features/items", id="70")["features"][0]["features"]["size"] == 3

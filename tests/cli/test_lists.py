"""The four lists and their rules, on the example shop."""

import json

import polars as pl
import pytest

from service.cli.examples import shop
from tests.support.processes import rankfill

SHOP = "cli-shop"
RULES = {
    "k": 6,
    "offset": 1,
    "filter": {"in_stock": "yes"},
    "exclude": ["sleeping-bag", "compass"],
    "boost": [{"filter": {"brand": "Cairn"}, "by": 3}],
    "pin": ["cake-tin", "helmet"],
    "max_per": {"category": 2},
    "diversity": 0.2,
    "explore": 0.2,
}
FLAGS = [
    *(
        "-k",
        6,
        "--offset",
        1,
        "--filter",
        json.dumps(RULES["filter"]),
        "--boost",
        json.dumps(RULES["boost"][0]),
    ),
    *("--exclude", "sleeping-bag", "--exclude", "compass", "--pin", "cake-tin", "--pin", "helmet"),
    *("--max-per", "category:2", "--diversity", 0.2, "--explore", 0.2),
]


@pytest.fixture(scope="module", autouse=True)
def demo(service):
    done = rankfill("demo", "--shop", "--dataset", SHOP, url=service.url)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_shows_a_click_changing_a_list_and_a_repeat_adds_nothing(demo, ask):
    before, _, after = demo.partition("After they look at the tent")
    assert "Sleeping bag" in after
    assert "Sleeping bag" not in before
    assert "RMSE" not in demo
    assert ask("demo", "--shop", "--dataset", SHOP).stdout.splitlines()[0] == demo.splitlines()[0]
    assert "holds other data" in ask("demo", "--dataset", SHOP, expect=2).stderr


def test_the_shop_leaves_other_events_alone_and_finishes_a_load_that_was_cut_short(ask, name):
    ask("track", name, "ann", "tent")
    assert "holds other data" in ask("demo", "--shop", "--dataset", name, expect=2).stderr
    assert ask("datasets", name).stdout.splitlines()[1].split() == [name, "1", "1", "0", "1", "-"]

    events, catalogue = shop.generate(1.7e9)
    ask("upload", f"{name}-half", "-", "--kind", "items", input=catalogue)
    assert (
        f"holds {len(events.splitlines()) - 1:,} events"
        in ask("demo", "--shop", "--dataset", f"{name}-half").stdout
    )


@pytest.mark.parametrize(
    ("arguments", "route", "body"),
    [
        (
            ["recommend", "c1", "--exclude-events", "purchase"],
            "recommendations",
            {"user": "c1", "exclude_events": ["purchase"]},
        ),
        (
            ["recommend", "--after", "palette", "--after", "tent"],
            "recommendations",
            {"events": ["palette", "tent"]},
        ),
        (
            ["popular", "--window", "24h", "--event", "purchase"],
            "popular",
            {"window": "24h", "event": "purchase"},
        ),
        (["related", "tent", "camp-stove"], "related", {"items": ["tent", "camp-stove"]}),
        (["similar", "tent"], "similar", {"item": "tent"}),
    ],
)
def test_each_list_is_the_services_own(ask, service, arguments, route, body):
    command, *rest = arguments
    expected = service.http.post(f"/v1/datasets/{SHOP}/{route}", json=body | RULES | {"details": True}).json()
    assert json.loads(ask(command, SHOP, *rest, *FLAGS, "--json").stdout) == expected
    header, *rows = (line.split() for line in ask(command, SHOP, *rest, *FLAGS).stdout.splitlines())
    assert header == ["item", "title", "count" if route == "popular" else "score", "moved_by"]
    assert [row[0] for row in rows] == [entry["item"] for entry in expected["items"]]
    assert (rows[0][0], rows[0][-1]) == ("helmet", "pin,boost")


def test_a_list_is_written_in_the_format_of_its_name(ask):
    ask("popular", SHOP, "--candidates", "tent", "--candidates", "whisk", "-o", "top.parquet")
    assert sorted(pl.read_parquet("top.parquet")["title"]) == ["Tent", "Whisk"]


def test_warnings_go_to_standard_error(ask):
    result = ask("popular", SHOP, "--pin", "tent,\x1b[2J")
    ours, the_services = result.stderr.splitlines()
    assert "repeat the option" in ours
    assert the_services.startswith("warning: pin")
    assert "\x1b" not in result.output
    assert "has no values" in ask("predict", SHOP, "c1", "tent").stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--max-per", "brand"], "brand:2"),
        (["--max-per", "colour:2"], "'category', 'brand'"),
        (["--boost", "brand=Cairn"], "--boost must be JSON"),
        (["--diversity", "nan"], "--diversity"),
        (["--window", "fortnight"], "window"),
        (["-o", "top.pdf"], "cannot write top.pdf"),
    ],
)
def test_mistakes_name_their_cause(ask, flags, cause):
    assert cause in ask("popular", SHOP, *flags, expect=2).stderr

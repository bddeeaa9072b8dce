"""What holds on every page: users' text stays text, phones fit, and both themes apply."""

import random
import re
from urllib.parse import urlencode

import polars as pl
import pytest
from playwright.sync_api import expect

from tests.dashboard.browsing import PHONE

USER = "<script>alert(1)</script> a/b?c=d&e#f %41"
ITEM = '"><img src=x onerror=alert(2)>'
TITLE = "<svg onload=alert(3)><b>" + "Unbroken" * 30


@pytest.fixture(scope="module")
def marked_up(service):
    """A dataset with markup in its ids and titles, and one planted outlier."""
    name, chance = "marked-up-" + "x" * 100, random.Random(0)
    users, items = [USER, *(f"<i>u{at}" for at in range(29))], [ITEM, *(f"<i>i{at}" for at in range(19))]
    size = {key: chance.uniform(1, 2) for key in users + items}
    pairs = [(user, item) for user in users for item in items if chance.random() < 0.8]
    ratings = [[user, item, size[user] * size[item] + chance.gauss(0, 0.02)] for user, item in pairs]
    features = {"ids": items, "columns": ["title"], "values": [[f"{TITLE}{at}"] for at in range(len(items))]}
    path = f"/v1/datasets/{name}"
    service.http.put(path, json={"auto_fit": False}).raise_for_status()
    service.http.post(f"{path}/ratings", json={"ratings": [*ratings, [USER, ITEM, 50]]}).raise_for_status()
    service.http.put(f"{path}/features/items", json=features).raise_for_status()
    service.fit(name, method="rgnmr", rank=1, outliers=1)
    yield name
    service.http.delete(path)


def test_markup_stays_text_and_no_page_scrolls_sideways_on_a_phone(open_tab, service, marked_up):
    tab = open_tab(service, viewport=PHONE)
    page, dataset = tab.page, f"datasets/{marked_up}"

    def check(text):
        expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("[aria-busy]")).to_have_count(0)
        assert page.locator("main img, main script, main [onload]").count() == 0
        assert tab.overflow() == 0, page.url

    for path, text in {
        "tables": "Add a table with holes",
        f"{dataset}/overview": "Singular value",
        f"{dataset}/data": "it is free text",
        f"{dataset}/versions": "Nothing to compare yet",
        f"{dataset}/items?{urlencode({'item': ITEM})}": f"Item {TITLE}0id {ITEM}",
        "": "New dataset",
    }.items():
        tab.open(path)
        check(text)
    tab.choose_file("Add ratings or events", f"user,item,value\n{USER},{TITLE},3\n", "<img src=x>.csv")
    check(USER + TITLE)

    tab.open(f"{dataset}/outliers")
    check(f"{USER}{TITLE}0id {ITEM}50")
    page.get_by_role("link", name=USER).click()
    check(f"User {USER}")
    expect(page.get_by_role("list", name="Ratings").locator("li").first).to_have_text(f"{TITLE}0id {ITEM}50")
    page.locator("summary").first.click()
    check("What in their history pulls most for it" + TITLE)
    page.get_by_role("combobox", name="Find an item to rate").fill("onerror")
    expect(page.get_by_role("option")).to_contain_text([ITEM])
    assert tab.overflow() == 0

    tab.open(f"{dataset}/outliers")
    tab.button("Delete").click()
    page.get_by_role("alertdialog").get_by_role("button", name="Delete").click()
    check("No outliers")
    left = service.http.get(f"/v1/{dataset}/ratings", params={"user": USER}).json()["ratings"]
    assert left
    assert ITEM not in [rating["item"] for rating in left]


def test_the_theme_follows_the_system_until_it_is_chosen(open_tab, service):
    tab = open_tab(service, color_scheme="dark")
    root = tab.open().locator("html")
    expect(root).to_have_css("color-scheme", "dark")
    tab.button("Dark theme").click()
    expect(root).to_have_css("color-scheme", "light")
    tab.page.reload()
    expect(root).to_have_css("color-scheme", "light")


def test_a_page_shows_that_it_is_loading_and_recovers_from_an_outage(tab, demo):
    tab.expected.append("ERR_FAILED")
    held = []
    tab.page.route(f"**/v1/datasets/{demo}", lambda route: held.append(route), times=1)
    with tab.page.expect_request(f"**/v1/datasets/{demo}"):
        page = tab.open(f"datasets/{demo}/outliers")
    expect(page.get_by_role("status", name="Loading")).to_be_visible()
    held[0].abort()
    expect(page.get_by_role("alert")).to_contain_text("The service does not answer")
    tab.button("Try again").click()
    expect(tab.card("Outliers")).to_be_visible()


@pytest.mark.parametrize("asked", ["datasets/{name}$", "datasets/{name}/models", "jobs[?]"])
def test_a_fit_that_ends_while_the_overview_loads_is_shown(tab, service, name, asked):
    ratings = [[user, item, 1 + (user + item) % 5] for user in range(8) for item in range(6)]
    path, held = f"/v1/datasets/{name}", []
    service.http.post(f"{path}/ratings", json={"ratings": ratings}).raise_for_status()
    address = re.compile(f"/v1/{asked.format(name=name)}")
    tab.page.route(address, lambda route: held.append(route), times=1)
    with tab.page.expect_request(address):
        page = tab.open(f"datasets/{name}")
    # After a round trip, the page's other requests have been answered as of before the fit.
    page.evaluate("async (path) => (await fetch(path)).status", f"{path}/models?limit=1")
    service.fit(name)
    held[0].continue_()
    expect(page.locator("main")).to_contain_text("Serving model 1")
    expect(page.get_by_role("heading", name="Model 1")).to_be_visible()
    service.http.delete(path)


def test_events_with_markup_and_no_dates_show_on_a_phone_with_no_word_of_values(open_tab, service, name):
    chance, path = random.Random(0), f"/v1/datasets/{name}"
    items = [ITEM, *(f"<i>i{at}" for at in range(19))]
    rows = [
        [chance.choice([USER, *"abcdefg"]), chance.choice(items[: 8 + at // 30]), TITLE] for at in range(400)
    ]
    log = pl.DataFrame(rows, ["user", "item", "event"], orient="row").write_csv()
    features = {"ids": items, "columns": [TITLE], "values": [[TITLE + str(at % 2)] for at in range(20)]}
    service.http.post(f"{path}/events", content=log).raise_for_status()
    service.http.put(f"{path}/features/items", json=features).raise_for_status()
    tab = open_tab(service, viewport=PHONE)
    main = tab.open(f"datasets/{name}").locator("main")
    tab.button("Fit a model").click()
    expect(main).to_contain_text("Serving model 1")
    service.fit(name)
    for page, text in {
        "versions": "NDCG@10",
        "overview": "on 400 events",
        "events": "an order but no dates",
        f"session?{urlencode({'user': USER})}": "Step 12 of 12",
        "lists": "curl",
        f"users?{urlencode({'user': USER})}": "Their events",
        f"items?{urlencode({'item': ITEM})}": "Related items",
    }.items():
        tab.open(f"datasets/{name}/{page}")
        expect(main).to_contain_text(text)
        expect(tab.page.locator("[aria-busy]")).to_have_count(0)
        expect(main).not_to_contain_text(re.compile(r"undefined|NaN|RMSE|[Rr]at(ing|ed?)|Rank\b|Outliers"))
        assert main.locator("img, script, [onload]").count() == tab.overflow() == 0, page
    service.http.delete(path)

"""Trying rules on the four lists."""

import json
import shlex
from urllib.parse import urlencode

from playwright.sync_api import expect

from tests.dashboard.browsing import shown_titles, titles


def rule(page, name):
    return page.get_by_role("group", name=name, exact=True)


def test_rules_shape_each_list_as_the_request_shown_does(tab, service, demo_shop):
    def shows(route, **body):
        address = f"{service.url}/v1/datasets/{demo_shop}/{route}"
        items = service.http.post(address, json=body | {"details": True}).json()["items"]
        expect(shown_titles(page, "The list")).to_have_text(titles(items))
        expect(page.locator("[aria-busy]")).to_have_count(0)
        _, shown_address, *_, shown_body = shlex.split(page.get_by_label("Request").inner_text())
        assert (shown_address, json.loads(shown_body)) == (address, body | {"k": 10})
        return items

    page = tab.open(f"datasets/{demo_shop}/lists")
    shows("recommendations", user="c1")
    tab.button("Add a filter").click()
    rule(page, "Filter").get_by_label("Column").select_option("price")
    rule(page, "Filter").get_by_label("Value").fill("40")
    tab.button("Add a boost").click()
    rule(page, "Boost").get_by_label("Value").fill("Garden")
    rule(page, "Boost").get_by_label("Times").fill("50")
    tab.button("Add a cap").click()
    tab.pick("Find an item to pin", "whisk")
    rules = {
        "filter": {"price": {"lte": 40}},
        "boost": [{"filter": {"category": "Garden"}, "by": 50}],
        "max_per": {"category": 2},
        "pin": ["whisk"],
    }
    items = shows("recommendations", user="c1", **rules)
    expect(page.get_by_role("list", name="The list").locator("li").first).to_contain_text("pinned")
    tab.button(f"Hide {titles(items)[1]}").click()
    page.get_by_label("Diversity").fill("0.5")
    rules |= {"exclude": [items[1]["item"]], "diversity": 0.5}
    shows("recommendations", user="c1", **rules)

    page.get_by_label("Popular").check()
    page.get_by_label("Type", exact=True).select_option("purchase")
    shows("popular", window="7d", event="purchase", **rules)
    page.get_by_label("Similar").check()
    tab.pick("Find an item to exclude", "candle")
    rules["exclude"].append("candle")
    tab.pick("Find an item", "tent")
    shows("similar", item="tent", **rules)
    page.get_by_label("Related").check()
    tab.pick("Add an item to the cart", "helmet")
    shows("related", items=["tent", "helmet"], **rules)
    page.reload()
    shows("related", items=["tent", "helmet"], **rules)
    tab.button("Clear").click()
    shows("related", items=["tent", "helmet"])


def test_popular_needs_no_model_and_the_services_warnings_and_refusals_show(tab, service, name):
    events = [{"user": user, "item": item} for user, item in ("ax", "bx", "ay")]
    service.http.post(f"/v1/datasets/{name}/events", json={"events": events}).raise_for_status()
    page = tab.open(f"datasets/{name}/lists")
    expect(shown_titles(page, "The list")).to_have_text(["x", "y"])
    page.get_by_label("Related").check()
    expect(page.get_by_text("No model yet")).to_be_visible()

    def open_with(**rules):
        state = {"list": "popular", "users": [], "items": [], "rules": rules}
        tab.open(f"datasets/{name}/lists?{urlencode({'try': json.dumps(state)})}")

    open_with(pin=["<b>gone"])
    expect(page.locator(".notice.warning")).to_contain_text("<b>gone")
    tab.expected.append("422")
    open_with(max_per=[{"column": "brand", "number": 1}])
    expect(page.get_by_role("alert")).to_contain_text("feature")
    tab.button("Clear").click()
    expect(shown_titles(page, "The list")).to_have_text(["x", "y"])

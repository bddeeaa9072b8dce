"""From a file of events to their charts, and a visitor's session."""

from playwright.sync_api import expect

from tests.dashboard.browsing import shown_titles, titles

ORDERS = """Email,Created at,Lineitem quantity,Lineitem sku
ann@example.com,2025-03-01 09:00,1,tent
ann@example.com,2025-03-01 09:00,2,mat
bo@example.com,2025-03-21 12:30,3,mat
"""
CLICKS = """user,item,action,note,time
ann,mat,view,seen,2025-03-21 13:00
bo,tent,view,seen,2999-01-01 00:00
bo,tent,add_to_cart,kept,
"""


def cells(tab, table):
    return tab.page.get_by_role("group", name=table, exact=True).locator("tbody td")


def test_orders_are_taken_for_events_and_drawn_over_time_and_by_type(tab, service, name):
    page = tab.open()
    tab.choose_file("Add ratings or events", ORDERS, f"{name}.csv")
    expect(page.get_by_label("Quantity column")).to_have_value("Lineitem quantity")
    page.get_by_label("The rows are").select_option("ratings")
    expect(tab.button("Store 3 ratings")).to_be_enabled()
    page.get_by_label("The rows are").select_option("events")
    tab.button("Store 3 events").click()

    page.get_by_role("link", name="Data", exact=True).click()
    tab.choose_file("Add events", CLICKS)
    expect(cells(tab, "The first events").nth(2)).to_have_text("view")
    page.get_by_label("Type column").select_option("note")
    expect(cells(tab, "The first events").nth(2)).to_have_text("seen")
    page.get_by_label("Type column").select_option("action")
    tab.button("Store 3 events").click()
    expect(page.get_by_text("Stored 3 events.")).to_be_visible()
    assert service.http.get(f"/v1/datasets/{name}").json()["ratings"] == 0

    page.get_by_role("link", name="Events", exact=True).click()
    chart = tab.card("Events over time")
    expect(chart).to_contain_text("Not drawn: 1 event with no date, and 1 event dated far from the rest.")
    expect(chart.locator("rect.bar")).to_have_count(3)
    expect(chart.locator("title").first).to_have_text("Mar 1, 06:00 interaction: 2")
    page.get_by_label("24 hours").check()
    expect(chart.locator("rect.bar")).to_have_count(2)
    by_type = ["interaction", "", "3", "1", "view", "", "2", "1", "add_to_cart", "", "1", "3"]
    expect(cells(tab, "Types of event")).to_have_text(by_type)
    page.get_by_label("Type of event", exact=True).select_option("add_to_cart")
    expect(cells(tab, "Newest events")).to_have_text(["tent", "add_to_cart", "bo"])


def test_next_item_quality_stands_beside_its_baselines(tab, service, demo_shop):
    scores = service.http.get(f"/v1/datasets/{demo_shop}/models").json()["models"][0]["validation"]
    tab.open(f"datasets/{demo_shop}/overview")
    figures = [f"{scores[key]:#.3g}" for key in ("ndcg", "popularity_ndcg", "recent_ndcg")]
    expect(tab.card("Next item").locator("b")).to_have_text(figures)
    expect(tab.card("Next item")).to_contain_text("Better")
    expect(tab.card("Reach")).to_contain_text(f"{scores['catalog_coverage']:.0%}")


def test_each_click_of_a_session_changes_the_list_and_nothing_is_stored(tab, service, demo_shop):
    path = f"/v1/datasets/{demo_shop}"

    def shows_the_list_after(*steps):
        body = {"events": [{"item": item, "event": event} for item, event in steps], "details": True}
        items = service.http.post(f"{path}/recommendations", json=body).json()["items"]
        expect(shown_titles(page, "Suggestions")).to_have_text(titles(items))
        return items

    revision = service.http.get(path).json()["revision"]
    page = tab.open(f"datasets/{demo_shop}/session")
    start = shows_the_list_after()
    tab.pick("Find an item", "tent")
    first = ("tent", "view")
    after = shows_the_list_after(first)
    expect(page.get_by_text("new", exact=True)).to_have_count(len(set(titles(after)) - set(titles(start))))
    expect(page.locator("li.row.moved")).not_to_have_count(0)

    page.get_by_label("A click is").select_option("purchase")
    shown_titles(page, "Suggestions").nth(1).click()
    second = (after[1]["item"], "purchase")
    shows_the_list_after(first, second)
    tab.button("Back").click()
    shows_the_list_after(first)
    page.reload()
    shows_the_list_after(first, second)
    tab.button("Remove step 1: Tent").click()
    shows_the_list_after(second)

    tab.open(f"datasets/{demo_shop}/users?user=c1")
    page.get_by_role("link", name="Replay").click()
    stored = service.http.get(f"{path}/events", params={"user": "c1", "limit": 12}).json()["events"]
    shows_the_list_after(*((event["item"], event["event"]) for event in reversed(stored)))
    tab.button("Start again").click()
    shows_the_list_after()
    assert service.http.get(path).json()["revision"] == revision

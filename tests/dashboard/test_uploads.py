"""The preview of an upload shows what would change, and takes the options that its warnings name."""

from playwright.sync_api import expect


def fact(page, name):
    return page.locator("dl.facts > div", has_text=name).locator("dd")


def test_merged_skipped_and_unrated_rows_are_counted(tab, service, name):
    tab.expected.append("422")
    page = tab.open()
    text = "user,item,rating\nann,<b>x,9\nann,<b>x,8\nann,y,0\nbo,y,7\n,y,9\n"
    tab.choose_file("Add ratings or events", text, f"{name}.csv")
    expect(page.get_by_role("alert")).to_contain_text("skip_missing_ids=true")
    page.get_by_label("Rows with a missing id").select_option("true")
    expect(page.get_by_text("unrated=0")).to_be_visible()
    page.get_by_label("Values that mean unrated").fill("0")
    page.keyboard.press("Tab")
    for count in ("Seen but unrated", "Merged as repeats", "Skipped"):
        expect(fact(page, count)).to_have_text("1")
    tab.button("Store 2 ratings").click()
    expect(page.get_by_text("Ready to fit")).to_be_visible()
    summary = service.http.get(f"/v1/datasets/{name}").json()
    assert (summary["ratings"], summary["events"]) == (2, 1)


def test_a_grid_can_be_turned(tab):
    page = tab.open()
    tab.choose_file("Add ratings or events", "x,ann,bo,cy\njam,4,,1\ntea,,2,\n")
    first_row = page.locator("tbody tr").first.locator("td")
    expect(first_row).to_have_text(["jam", "ann", "4"])
    page.get_by_label("Each row is").select_option("item_column")
    expect(first_row).to_have_text(["ann", "jam", "4"])


def test_features_show_how_many_ids_match(tab, service, name):
    service.http.post(f"/v1/datasets/{name}/ratings", json={"ratings": [["ann", "J1", 4]]}).raise_for_status()
    page = tab.open(f"datasets/{name}/data")
    tab.choose_file("Add features of items", "id,sku,size\n1,J1,3\n2,J2,4\n")
    expect(fact(page, "Ids with ratings or events")).to_have_text("0")
    page.get_by_label("Id column").select_option("sku")
    expect(fact(page, "Ids with ratings or events")).to_have_text("1")

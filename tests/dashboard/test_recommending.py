"""From a file of ratings to suggestions, as a visitor gets there."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.dashboard.browsing import shown_titles, titles


def test_columns_are_corrected_before_anything_is_stored(tab, service, name):
    page = tab.open()
    tab.drop_file(
        "Add ratings or events", "user;item;rating;stars\nheat;ann;1;4,5\nalien;bo;2;3\n", f"{name}.csv"
    )
    first_row = page.get_by_role("group", name="The first ratings").locator("tbody tr").first.locator("td")
    expect(page.get_by_text("semicolon", exact=True)).to_be_visible()
    expect(first_row).to_have_text(["heat", "ann", "1"])

    page.get_by_label("User column").select_option("item")
    expect(first_row).to_have_text(["ann", "heat", "1"])
    page.get_by_label("Rating column").select_option("stars")
    expect(first_row).to_have_text(["ann", "heat", "4.5"])
    assert service.http.get(f"/v1/datasets/{name}").status_code == 404

    tab.button("Store 2 ratings").click()
    expect(page.get_by_text("Ready to fit")).to_be_visible()
    stored = service.http.get(f"/v1/datasets/{name}/ratings").json()["ratings"]
    assert [(r["user"], r["item"], r["value"]) for r in stored] == [("ann", "heat", 4.5), ("bo", "alien", 3)]

    tab.open()
    tab.choose_file("Add ratings or events", "user,item,value\ncy,heat,2\n", f"{name}.csv")
    expect(page.get_by_label("Dataset name")).to_have_value(f"{name}-2")


def test_a_refused_file_says_why_and_can_be_settled(tab):
    tab.expected.append("422")
    page = tab.open()
    tab.choose_file("Add ratings or events", "a,b,c,d,e\nx,y,1,2,3\nz,w,3,4,5\n")
    expect(page.get_by_role("alert")).to_contain_text("No column is plainly the user or the item")
    expect(tab.button("Store")).to_be_disabled()
    for label, column in (("User column", "a"), ("Item column", "b"), ("Rating column", "e")):
        page.get_by_label(label).select_option(column)
        expect(page.locator("[aria-busy]")).to_have_count(0)
    page.get_by_label("Time column").select_option("none")
    expect(page.locator("tbody tr").first.locator("td")).to_have_text(["x", "y", "3"])
    expect(tab.button("Store 2 ratings")).to_be_enabled()


def test_features_are_retyped_stored_exported_and_deleted(tab, service, name):
    path = f"/v1/datasets/{name}"
    service.http.put(path).raise_for_status()
    page = tab.open(f"datasets/{name}/data")
    tab.choose_file("Add features of items", 'item,"size, coded"\nheat,1\nalien,2\nup,1\n', "films.csv")
    expect(page.get_by_label("Type of size, coded")).to_have_value("number")
    page.get_by_label("Type of size, coded").select_option("category")
    tab.button("Store 3 rows").click()
    expect(page.get_by_text("Stored 3 rows of features.")).to_be_visible()
    assert service.http.get(f"{path}/features/items").json()["schema"][0]["type"] == "category"
    filename, text = tab.download(tab.button("Export CSV"))
    assert (filename, text.splitlines()[1]) == (f"{name}-items.csv", "heat,1")

    tab.button("Delete dataset").click()
    tab.button("Cancel").click()
    assert service.http.get(path).is_success
    tab.button("Delete dataset").click()
    tab.button("Delete").click()
    expect(page).to_have_title("Datasets · rankfill")
    tab.expected.append("404")
    tab.open(f"datasets/{name}/overview")
    expect(page.get_by_text("No such dataset")).to_be_visible()


def test_the_overview_shows_the_models_own_scores(tab, service, demo):
    model = service.http.get(f"/v1/datasets/{demo}/models").json()["models"][0]
    scores = model["validation"]
    tab.open(f"datasets/{demo}/overview")
    error, ranking, bars = map(tab.card, ("Prediction error", "Ranking", "Error bars"))
    expect(error.locator("b")).to_have_text([f"{scores['rmse']:.3f}", f"{scores['baseline_rmse']:.3f}"])
    expect(error).to_contain_text(f"Better{1 - scores['rmse'] / scores['baseline_rmse']:.0%} lower")
    expect(ranking).to_contain_text(f"{scores['ndcg'] / scores['popularity_ndcg']:.2f}")
    shares = [scores["coverage"], *scores["coverage_by_group"].values(), 0.9]
    expect(bars.locator("b")).to_have_text([f"{share:.1%}" for share in shares])
    expect(tab.card("Spectrum").locator("rect")).to_have_count(len(model["spectrum"]))
    steps = service.http.get(f"/v1/jobs/{model['job']}").json()["history"]
    held_out = [step for step in steps if step["validation_rmse"] is not None]
    expect(tab.card("How the error fell").locator("circle.model")).to_have_count(len(held_out))


def test_the_error_curve_keeps_to_the_scale_that_the_fit_chose(tab, service, name):
    rng = np.random.default_rng(0)
    plays = np.ceil(np.exp(3 + rng.normal(size=(80, 1)) * rng.normal(size=40) + rng.normal(0, 0.3, (80, 40))))
    ratings = [
        [f"u{user}", f"i{item}", plays[user, item]] for user, item in np.argwhere(rng.random((80, 40)) < 0.5)
    ]
    service.http.post(f"/v1/datasets/{name}/ratings", json={"ratings": ratings}).raise_for_status()
    job = service.fit(name)
    stages = {step["stage"] for step in job["history"] if step["train_rmse"] is not None}
    logged = [stage for stage in stages if stage.endswith("log scale")]
    assert job["result"]["transform"] == "log"
    assert len(logged) < len(stages)
    tab.open(f"datasets/{name}/overview")
    curve = tab.card("How the error fell")
    expect(curve).to_contain_text("RMSE of the logarithms")
    expect(curve.get_by_role("list", name="Stages").locator("li")).to_contain_text(
        ["log scale"] * len(logged)
    )
    expect(curve.get_by_role("list", name="Stages").locator("li")).to_have_count(len(logged))


def test_a_model_that_could_not_be_checked_says_so_and_versions_roll_back(tab, service, name):
    ratings = [[f"u{user}", f"i{item}", 1 + (user * item) % 5] for user in range(5) for item in range(4)]
    service.http.post(f"/v1/datasets/{name}/ratings", json={"ratings": ratings[1:]}).raise_for_status()
    page = tab.open(f"datasets/{name}/users")
    expect(page.get_by_text("No model yet")).to_be_visible()
    page.get_by_role("link", name="Go to the overview").click()
    tab.button("Fit a model").click()
    expect(page.get_by_text("the accuracy is unknown")).to_be_visible()
    expect(tab.card("Prediction error")).to_contain_text("Not measured")

    tab.expected.append("422")
    tab.button("Options").click()
    page.get_by_label("Rank", exact=True).fill("9")
    tab.button("Fit again").click()
    expect(page.get_by_role("alertdialog")).to_contain_text("Rank 9 is larger than the 5 x 4 matrix allows.")
    tab.button("Close").click()
    page.get_by_label("Rank", exact=True).fill("2")
    page.get_by_label("Method").select_option("gnmr")
    tab.button("Fit again").click()
    expect(page.get_by_text("Serving model 2")).to_be_visible()

    page.get_by_role("link", name="Versions").click()
    ranks = [str(model["rank"]) for model in service.http.get(f"/v1/datasets/{name}/models").json()["models"]]
    compared = tab.card("Compare").get_by_role("row", name=re.compile("^Rank")).locator("td")
    expect(compared).to_have_text(["Rank", ranks[1], "2", re.compile(".")])
    tab.button("Roll back: model 1").click()
    tab.button("Serve it").click()
    expect(page.get_by_text("Serving model 1")).to_be_visible()
    assert service.http.get(f"/v1/datasets/{name}").json()["model"] == 1


def test_rating_by_keyboard_changes_the_list_and_can_be_undone(tab, service, demo):
    def ask(route, **query):
        query |= {"user": "u2", "details": True}
        return service.http.get(f"/v1/datasets/{demo}/{route}", params=query).json()

    before, rated = ask("recommendations")["items"], ask("ratings")["ratings"]
    page = tab.open(f"datasets/{demo}/users")
    page.get_by_role("combobox", name="Find a user").fill("u2")
    page.keyboard.press("Enter")
    expect(shown_titles(page, "Suggestions")).to_have_text(titles(before))
    expect(shown_titles(page, "Ratings")).to_have_text(titles(ask("ratings", order="value")["ratings"][:10]))
    expect(page.get_by_role("combobox", name="Find a user")).to_be_focused()
    best = before[0]
    bar = f"Predicted {best['value']:.2f}, likely {best['low']:.2f} to {best['high']:.2f}"
    expect(page.locator("summary").first.get_by_role("img")).to_have_accessible_name(bar)

    page.locator("summary").first.press("Enter")
    reasons = page.get_by_role("list", name="Reasons").locator(".clipped")
    expect(reasons).to_have_text(titles(ask("explanations", item=best["item"])["ratings"]))
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_text(re.compile(f"Stored .* for {best['features']['title']}"))).to_be_visible()
    after = ask("recommendations")["items"]
    assert best["item"] not in [entry["item"] for entry in after]
    expect(shown_titles(page, "Suggestions")).to_have_text(titles(after))
    expect(page.get_by_text("new", exact=True)).to_have_count(len(set(titles(after)) - set(titles(before))))

    tab.button("Undo").press("Enter")
    expect(shown_titles(page, "Suggestions")).to_have_text(titles(before))

    # Undoing a changed rating brings the old one back, and does not delete it.
    page.get_by_role("combobox", name="Find an item to rate").fill(rated[0]["features"]["title"])
    page.keyboard.press("Enter")
    tab.card("Their ratings").get_by_label("Any rating").fill("2.25")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Stored 2.25")).to_be_visible()
    assert ask("ratings")["ratings"][0]["value"] == 2.25
    tab.button("Undo").click()
    expect(tab.button("Undo")).to_have_count(0)
    assert ask("ratings")["ratings"] == rated


def test_similar_items_lead_on_to_each_other(tab, service, demo):
    def similar(item):
        query = {"item": item, "details": True}
        return service.http.get(f"/v1/datasets/{demo}/similar", params=query).json()["items"]

    page = tab.open(f"datasets/{demo}/items?item=f1")
    expect(shown_titles(page, "Similar items")).to_have_text(titles(similar("f1")))
    shown_titles(page, "Similar items").first.click()
    expect(shown_titles(page, "Similar items")).to_have_text(titles(similar(similar("f1")[0]["item"])))
    page.go_back()
    expect(shown_titles(page, "Similar items")).to_have_text(titles(similar("f1")))


def test_clicks_are_judged_and_listed_without_ratings(tab, service, name, example):
    path = f"/v1/datasets/{name}"
    service.http.post(f"{path}/ratings?value_column=none", content=example[0]).raise_for_status()
    service.fit(name)
    page = tab.open(f"datasets/{name}/overview")
    expect(tab.card("Reach")).to_contain_text("only the lists are judged")
    expect(tab.card("Ranking")).to_contain_text("Better")

    page.get_by_role("link", name="Users").click()
    page.get_by_role("combobox", name="Find a user").fill("newcomer")
    page.get_by_role("option", name="start as new").click()
    expect(page.get_by_text("Nothing is known of this user")).to_be_visible()
    page.locator("summary").first.click()
    tab.button("Add to their history").first.click()
    expect(page.get_by_role("list", name="Ratings").locator("li")).to_have_count(1)
    assert service.http.get(f"{path}/ratings", params={"user": "newcomer"}).json()["ratings"][0]["value"] == 1

"""A service that has a key, and at first no worker."""

import sys
from pathlib import Path

from playwright.sync_api import expect

from tests.dashboard.browsing import PHONE
from tests.support.processes import Process

PACED_WORKER = (sys.executable, Path(__file__).with_name("paced_worker.py"))


def enter_key(tab, key):
    tab.expected.append("401")
    expect(tab.page.get_by_label("Key", exact=True)).to_be_focused()
    tab.page.keyboard.type(key)
    tab.page.keyboard.press("Enter")


def test_the_key_is_asked_for_kept_and_forgotten(open_tab, guarded):
    tab = open_tab(guarded, viewport=PHONE)
    page = tab.open("tables")
    enter_key(tab, "ключ")
    expect(page.get_by_role("alert")).to_have_text("That key was not accepted.")
    page.keyboard.press("Escape")
    enter_key(tab, "read-key")
    expect(page.get_by_role("heading", name="Fill a table")).to_be_visible()

    page.reload()
    tab.expected.append("403")
    tab.choose_file("Add a table with holes", "a,b\n1,2\n2,\n")
    expect(page.get_by_role("alert")).to_contain_text("This key can only read")
    assert "read-key" not in page.url + page.evaluate("JSON.stringify(localStorage) + document.cookie")
    assert tab.overflow() == 0
    tab.button("Forget key").click()
    expect(page.get_by_role("dialog")).to_contain_text("This service needs a key")


def test_the_reference_loads_from_this_host_and_calls_with_the_key(open_tab, guarded):
    tab = open_tab(guarded)
    page = tab.page
    page.goto(f"{guarded.url}/docs")
    enter_key(tab, "read-key")
    page.get_by_role("button", name="List Datasets").click()
    tab.button("Try it out").click()
    with page.expect_response("**/v1/datasets?*") as called:
        tab.button("Execute").click()
    assert called.value.status == 200
    expect(page.locator(".live-responses-table")).to_contain_text("next_offset")


def test_a_fit_waits_for_a_worker_is_drawn_step_by_step_and_is_cancelled(
    open_tab, guarded, example, tmp_path
):
    tab = open_tab(guarded)
    page = tab.open()
    enter_key(tab, "admin-key")
    expect(page.get_by_role("heading", name="Start with your data")).to_be_visible()
    tab.choose_file("Add ratings or events", example[0].decode(), "films.csv")
    page.get_by_role("button", name="Store 2").click()
    tab.button("Fit a model").click()
    banner = page.locator("#health")
    expect(banner).to_contain_text("no worker is alive")
    expect(tab.card("Fitting")).to_contain_text("Waiting for a worker")

    last_step = tmp_path / "last-step"
    last_step.write_text("1")
    settings = {"program": PACED_WORKER, "env": {"LAST_STEP": str(last_step)}, "redis_url": guarded.redis.url}
    with Process("worker", **settings):
        held_out = tab.card("Fitting").locator("circle.model")
        expect(held_out).to_have_count(1)
        expect(banner).to_be_empty()
        last_step.write_text("3")
        expect(held_out).to_have_count(3)
        job = guarded.http.get("/v1/jobs").json()["jobs"][0]
        errors = [
            step["validation_rmse"] for step in guarded.http.get(f"/v1/jobs/{job['id']}").json()["history"]
        ]
        steps = enumerate(filter(None, errors), 1)
        expect(held_out).to_have_text([f"Held out, step {at}: {error:.4f}" for at, error in steps])

        tab.button("Cancel").click()
        expect(page.get_by_text("The last fit was cancelled")).to_be_visible()
        assert guarded.wait(job)["status"] == "cancelled"
        assert guarded.http.get("/v1/datasets/films").json()["model"] is None

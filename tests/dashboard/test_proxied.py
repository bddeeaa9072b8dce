"""The pages under a sub-path of an nginx that passes on no header about the browser's address."""

from types import SimpleNamespace

from playwright.sync_api import expect

from tests.support.processes import Api
from tests.support.proxy import nginx


def test_the_dashboard_and_the_reference_work_under_a_sub_path(open_tab, redis_url, tmp_path):
    with Api(redis_url, root_path="/recs") as api, nginx(api, tmp_path) as proxy:
        outer = f"http://127.0.0.1:{proxy.base_url.port}"
        tab = open_tab(SimpleNamespace(url=outer))
        page = tab.page
        page.goto(f"{outer}/recs")
        page.get_by_role("link", name="Fill a table").first.click()
        expect(page.get_by_role("heading", name="Fill a table")).to_be_visible()
        with page.expect_response(f"{outer}/recs/v1/imputations*") as submitted:
            tab.choose_file("Add a table with holes", "a,b\n1,2\n2,\n3,6\n")
        assert submitted.value.status == 202

        page.get_by_role("link", name="API", exact=True).click()
        page.get_by_role("button", name="List Datasets").click()
        tab.button("Try it out").click()
        with page.expect_response(f"{outer}/recs/v1/datasets?*") as called:
            tab.button("Execute").click()
        assert called.value.status == 200
        page.close()

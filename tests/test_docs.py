"""The README's and the manual's examples run as written, and their links lead somewhere."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import PATIENCE, Server

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def replies(script, server, directory):
    """Run a page's shell commands on this server, and return the JSON that they print."""
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    script = 'curl() { command curl --fail-with-body --noproxy "*" "$@" && echo; }\n' + script
    command = ["bash", "-ec", script.replace("http://127.0.0.1:8000", server.url)]
    done = subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return [json.loads(line) for line in done.stdout.splitlines() if line]


def ids(reply):
    return [entry["item"] for entry in reply["items"]]


def test_a_click_changes_a_list_in_the_shop_that_make_run_gives(tmp_path):
    (arguments,) = re.findall(r"/rankfill (.*) \$\(ARGS\)", (ROOT / "Makefile").read_text())
    (session,) = (block for block in code_blocks("README.md", "sh") if "demo-shop" in block)
    with Server(*arguments.split(), cwd=tmp_path, port=0) as server:
        before, click, after = replies(session, server, tmp_path)
    assert (before["user_basis"], click["accepted"]) == ("none", 1)
    assert set(ids(after)) == {"sleeping-bag", "sleeping-mat", "tent-pegs"}
    assert not set(ids(before)) & set(ids(after))


def test_the_readme_session_with_ratings(service, tmp_path):
    (session,) = (block for block in code_blocks("README.md", "sh") if "ratings.csv" in block)
    upload, job, suggested, predicted = replies(session, service, tmp_path)
    assert (upload["accepted"], job["status"]) == (9, "succeeded")
    assert ids(suggested) == ["ronin", "amelie"]
    assert predicted["predictions"][0]["value"] == suggested["items"][0]["value"] > 3.5


def test_from_an_order_export_to_three_pages(service, tmp_path):
    found = replies("".join(code_blocks("docs/shop.md", "sh")), service, tmp_path)
    assert [reply["warnings"] for reply in found if reply.get("warnings")] == []
    dry_run, orders, products, _, job, home, popular, related, similar, cart, _, merged, _, later = found
    assert (dry_run["revision"], orders["accepted"], products["matched"]) == (None, 11, 6)
    assert job["status"] == "succeeded"
    assert (ids(home)[0], ids(popular)[0], ids(related)[0]) == ("TENT", "MAT", "MAT")
    assert (ids(similar), ids(cart)[:2]) == (["TARP"], ["TARP", "GAS"])
    assert "PEGS" not in ids(home) + ids(popular) + ids(related) + ids(cart)
    assert (merged["events"], ids(later)[0]) == (1, "GAS")
    assert "MUG" not in ids(later)


def test_the_library_example():
    names = {}
    exec(code_blocks("docs/python.md", "python")[0], names)
    for fit in ("result", "again"):
        assert names[fit].model.predict(0, 5) == pytest.approx(names["truth"][0, 5], abs=1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]

"""The README's and the manual's examples run as written, and their links lead somewhere."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from service.cli.examples import shop
from tests.support.processes import PATIENCE, Server, rankfill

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


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    """Runs the Python block that holds some text, beside the example shop's files. Gives its variables."""
    monkeypatch.chdir(tmp_path)
    for name, content in zip(("events.csv", "catalogue.csv"), shop.generate(1.7e9), strict=True):
        (tmp_path / name).write_bytes(content)

    def run(page, text, url=""):
        (block,), names = [block for block in code_blocks(page, "python") if text in block], {}
        exec(block.replace("http://127.0.0.1:8000", url), names)
        return names

    return run


def test_the_readme_notebook(run_example, capsys):
    Path("ratings.csv").write_text(re.search("<<END\n(.*?)END", (ROOT / "README.md").read_text(), re.S)[1])
    assert run_example("README.md", "Recommender")["model"].recommend("ann", k=1)["item"][0] == "ronin"
    assert "amelie" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_recommender_example(run_example):
    names = run_example("docs/python.md", "model.save")
    assert not set(names["before"]["item"]) & set(names["after"]["item"])
    assert names["again"].recommend("ann").equals(names["model"].recommend("ann"))


def test_the_example_of_filling_a_frame(run_example):
    filled = run_example("docs/python.md", "rankfill.impute")["result"].filled
    assert filled.iloc[[3, 50], 1:].to_numpy().tolist() == [["flat", 2], ["house", 4]]


def test_the_client_example(run_example, service, capsys):
    names = run_example("docs/python.md", "rankfill.Client", service.url)
    assert (names["newest"].event, names["report"].validation.protocol) == ("purchase", "replay")
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_the_examples_of_moving_from_other_libraries(run_example):
    names = run_example("docs/python.md", "Surprise")
    assert list(names["predicted"]["value"]) == pytest.approx([5, 2], abs=0.3)
    assert [set(names[each]["item"] % 2) for each in ("suggested", "for_newcomer")] == [{0}, {1}]


def test_the_solver_example(run_example):
    names = run_example("docs/python.md", "import solver")
    for fit in ("result", "again"):
        assert names[fit].model.predict(0, 5) == pytest.approx(names["truth"][0, 5], abs=1e-4)


def test_the_pooling_example(tmp_path, monkeypatch):
    rows = (f"{'' if n % 3 == 0 else n % 17},{2 * (n % 17) + n * n % 5}\n" for n in range(90))
    (tmp_path / "holes.csv").write_text("x,y\n" + "".join(rows))
    monkeypatch.chdir(tmp_path)
    (command,) = (block for block in code_blocks("docs/imputing.md", "sh") if "--draws" in block)
    assert rankfill(*command.partition("#")[0].split()[1:]).returncode == 0
    names = {}
    exec(code_blocks("docs/imputing.md", "python")[0], names)
    assert 1.8 < names["low"] < 2 < names["high"] < 2.2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]

"""The README's examples run as written, and the manual's links lead somewhere."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_readme_curl_session(service, tmp_path):
    (session,) = (block for block in code_blocks("README.md", "sh") if "curl" in block)
    script = 'curl() { command curl --fail-with-body --noproxy "*" "$@" && echo; }\n' + session
    command = ["bash", "-ec", script.replace("http://127.0.0.1:8000", service.url)]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    upload, job, suggested, predicted = (json.loads(line) for line in output.splitlines() if line)
    assert (upload["accepted"], job["status"]) == (9, "succeeded")
    assert [item["item"] for item in suggested["items"]] == ["ronin", "amelie"]
    assert predicted["predictions"][0]["value"] == suggested["items"][0]["value"] > 3.5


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

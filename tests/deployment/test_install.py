"""The project installed as users install it, running outside the checkout."""

import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support.processes import Server
from tests.support.ratings import as_csv, low_rank

ROOT = Path(__file__).parents[2]
PROGRAM = """
import sys, rankfill
rankfill.Recommender().fit("ratings.csv").save("saved")
here = rankfill.Recommender.load("saved").recommend("u1", k=3)["item"].to_list()
print(here == [entry.item for entry in rankfill.Client(sys.argv[1]).dataset("d").recommend("u1", k=3)])
"""


def call(*command, cwd=None):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(directory):
    call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", directory, cwd=ROOT)
    (built,) = directory.glob("*.whl")
    return built


def repository(directory):
    """What git would hand out if the work tree were committed now."""
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    call("git", "init", directory)
    git = ["git", "--git-dir", directory / ".git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    call(*git, "--work-tree", ROOT, "add", "--all", cwd=ROOT)
    call(*git, "--work-tree", ROOT, "-c", "commit.gpgsign=false", "commit", "--no-verify", "-m", "Snapshot")
    return f"git+{directory.as_uri()}"


def files_in(root):
    found = (
        path for package in ("rankfill", "service", "solver") for path in (root / package).rglob("[!.]*")
    )
    return {path.relative_to(root) for path in found if path.is_file() and "__pycache__" not in path.parts}


def reuse_compiled_kernels(installed):
    """Compiling takes a minute. numba accepts its cache for a source file of the same size and time."""
    for index in (ROOT / "solver").rglob("*.nbi"):
        source = index.parents[1] / f"{index.name.partition('.')[0]}.py"
        copy = installed / source.relative_to(ROOT)
        if copy.exists() and copy.read_bytes() == source.read_bytes():
            shutil.copystat(source, copy)
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            for cached in index.parent.glob(f"{index.stem}.*"):
                shutil.copy(cached, copy.parent / "__pycache__")


@pytest.mark.parametrize("source", [wheel, repository])
def test_an_installed_copy_runs_the_main_job(source, tmp_path):
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    python, (packages,) = home / "bin/python", home.glob("lib/*/site-packages")
    # The dependencies are borrowed. A folder added this way has its own .pth files ignored,
    # and the checkout is reachable only through one of those.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile"]
    call(python, "-m", "pip", "install", *options, source(tmp_path / "source"), cwd=tmp_path)
    assert (
        Path(call(python, "-c", "import service; print(service.__path__[0])", cwd=home).strip()).parent
        == packages
    )
    assert files_in(packages) == files_in(ROOT)
    reuse_compiled_kernels(packages)

    with Server("serve", "--port", 0, program=[home / "bin/rankfill"], cwd=tmp_path) as server:
        server.http.post("/v1/datasets/d/ratings", content=as_csv(low_rank())).raise_for_status()
        server.fit("d")
        assert len(server.http.get("/v1/datasets/d/recommendations?user=u1&k=3").json()["items"]) == 3
        assert server.http.get("/openapi.json").is_success
        (tmp_path / "ratings.csv").write_bytes(as_csv(low_rank()))
        assert call(python, "-c", PROGRAM, server.url, cwd=tmp_path).split() == ["True"]
        assert server.stop() == 0
    assert (tmp_path / "rankfill-data/appendonlydir").is_dir()

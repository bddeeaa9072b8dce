"""A user's type checker sees through the clients."""

import subprocess
import sys
from pathlib import Path

PROGRAM = """
from typing import assert_type
import rankfill

shop = rankfill.Client().dataset("shop")
assert_type(shop.recommend("ann", k=3, diversity=0.5)[0].score, float)
assert_type([event.item for event in shop.events(user="ann")], list[str])
assert_type(rankfill.Recommender().fit("ratings.csv").report.validation.rmse, float | None)
shop.recommend("ann", diversty=0.5)  # type: ignore[call-arg]

async def main() -> None:
    shop = rankfill.AsyncClient().dataset("shop")
    assert_type([entry.count for entry in await shop.popular(window="1d")], list[int])
    assert_type([rating.value async for rating in shop.ratings()], list[float])
"""


def test_results_and_options_have_their_types(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "program.py"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout

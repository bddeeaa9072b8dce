"""Prints pip constraints that hold each dependency to the lowest version that pyproject.toml accepts."""

import re
import tomllib
from pathlib import Path


def lowest_versions():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in (*project["dependencies"], *extras["ray"], *extras["sklearn"]):
        found = re.match(r"([\w-]+)(?:\[.*\])?>=([^,;]+)", requirement)
        if not found:
            raise SystemExit(f"pyproject.toml gives no lowest version in {requirement!r}")
        yield f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    print(*lowest_versions(), sep="\n")

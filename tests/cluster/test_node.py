"""A Ray whose private modules have changed. A stand-in for it is imported, so no node starts."""

import pytest

from rankfill.errors import ServiceError
from service.worker.cluster.connection import OwnNode

FITTING = {
    "node": "class Node:\n    def start_api_server(self): ...",
    "parameter": "RayParams = dict",
    "services": "get_node_ip_address = str",
}


@pytest.mark.parametrize(
    ("module", "source", "named"),
    [
        ("services", "", "get_node_ip_address"),
        ("node", "class Node: ...", "start_api_server"),
        ("parameter", "def RayParams(): ...", "unexpected keyword"),
    ],
)
def test_a_ray_that_no_longer_fits_is_named(module, source, named, tmp_path, monkeypatch):
    files = {f"ray/_private/{name}.py": text for name, text in (FITTING | {module: source}).items()}
    files |= {"ray/__init__.py": "", "ray-99.0.dist-info/METADATA": "Name: ray\nVersion: 99.0\n"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    with pytest.raises(ServiceError, match=f"does not fit the internals of Ray 99.0 .*{named}.*`ray` extra"):
        OwnNode(1).address()

"""Runs one Ray node until its standard input closes: `python -m ... DIRECTORY CPUS [HEAD_ADDRESS]`.

Without an address it is the head of a new cluster. Once it is up, it writes the cluster's address to the
file `address` in the directory, where Ray keeps its sockets and logs too.

`ray start` and `ray.init` are of no use here. Even with the dashboard and usage reporting off, their head
runs a dashboard process that asks cloud metadata addresses which provider it is on.
"""

import os
import select
import shutil
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil


def _start(directory: str, cpus: int, head: str | None) -> Any:
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray._private.services import get_node_ip_address

    class QuietNode(Node):  # type: ignore[misc]
        def start_api_server(self, **_: Any) -> None:
            """The dashboard process, which is also the one that reports usage."""

    if not hasattr(Node, "start_api_server"):  # Under another name, it would run after all.
        raise AttributeError("Node has no start_api_server")
    parameters = RayParams(
        gcs_address=head,
        node_ip_address=get_node_ip_address(head),
        num_cpus=cpus,
        num_gpus=0,
        resources={"TPU": 0},  # Finding one would start a query of the cloud's metadata.
        temp_dir=directory,
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        min_worker_port=0,
        max_worker_port=0,
        node_manager_port=0,
    )
    return QuietNode(parameters, head=head is None, shutdown_at_exit=False, spawn_reaper=True)


def main(directory: str, cpus: str, head: str | None = None) -> None:
    try:
        node = _start(directory, int(cpus), head)
        Path(directory, "starting").write_text(node.gcs_address)
        Path(directory, "starting").rename(Path(directory, "address"))
        while node.remaining_processes_alive() and not select.select([sys.stdin], [], [], 0.5)[0]:
            pass
    except (ImportError, AttributeError, TypeError) as error:
        sys.exit(
            f"rankfill does not fit the internals of Ray {version('ray')} ({error!r}); "
            "install the version that its `ray` extra asks for"
        )
    finally:
        # Ray's own shutdown leaves its agents and actors to notice by themselves, which takes them a while.
        family = psutil.Process().children(recursive=True)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        shutil.rmtree(directory, ignore_errors=True)
    os._exit(0)  # Ray's clients would wait for the servers that were just ended.


if __name__ == "__main__":
    main(*sys.argv[1:])

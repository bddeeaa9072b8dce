"""A real Ray cluster on loopback, for tests and benchmarks."""

import os
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from unittest.mock import patch

from service.worker.cluster.connection import LOOPBACK_ONLY, OwnNode


@dataclass
class Nodes:
    address: str
    nodes: list
    environment: dict
    """What a worker needs in order to stay on loopback too."""


@contextmanager
def two_nodes():
    """Each has one CPU."""
    environment = {**LOOPBACK_ONLY, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": os.urandom(16).hex()}
    with ExitStack() as stack:
        with patch.dict(os.environ, environment):
            head = stack.enter_context(closing(OwnNode(1)))
            second = stack.enter_context(closing(OwnNode(1, head.address())))
        yield Nodes(second.address(), [head, second], environment)

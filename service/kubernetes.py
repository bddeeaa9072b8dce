"""For each Service, Kubernetes gives pods a variable NAME_PORT=tcp://ADDRESS:PORT.

With a Service named rankfill, that is our own RANKFILL_PORT, and it then counts as unset.
"""


def is_service_link(value: object) -> bool:
    return isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://"))

"""The named methods. To add one, write a module that defines `METHOD`, and list it here.

The options, the HTTP schema, the flags and the dashboard's form all read this table. Modules are
named, not imported, so that reading it does not start the compiler.
"""

from typing import NamedTuple


class Registration(NamedTuple):
    title: str
    module: str
    shardable: bool = True


METHODS = {
    "gnmr": Registration("GNMR", "solver.methods.gnmr"),
    "gnimc": Registration("GNIMC", "solver.methods.gnimc"),
    "rgnmr": Registration("RGNMR", "solver.methods.rgnmr"),
    "risro": Registration("RISRO", "solver.methods.risro", shardable=False),
    "optspace": Registration("OptSpace", "solver.methods.optspace", shardable=False),
}


def shardable_methods() -> list[str]:
    return [name for name, method in METHODS.items() if method.shardable]

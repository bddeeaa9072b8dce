"""Recommendations and table imputation, in this process or from a running service.

The public interface is the names in `__all__`, and the attributes of what they return. Each loads on first
use, so a program that only needs a client never starts the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rankfill.client import AsyncClient, Client
    from rankfill.errors import InvalidInput, ServiceError
    from rankfill.library.imputation import impute
    from rankfill.library.recommender import Recommender

__all__ = ["AsyncClient", "Client", "InvalidInput", "Recommender", "ServiceError", "impute"]

_MODULES = {
    "client": ("AsyncClient", "Client"),
    "errors": ("InvalidInput", "ServiceError"),
    "library.imputation": ("impute",),
    "library.recommender": ("Recommender",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"rankfill.{module}"), name)
    raise AttributeError(f"module 'rankfill' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

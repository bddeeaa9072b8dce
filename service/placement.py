"""Where a fit is asked to run: in the worker, or split by users over a Ray cluster."""

from dataclasses import dataclass
from typing import Literal

from rankfill.errors import ServiceError
from service.settings import Settings
from solver.registry import shardable_methods

Engine = Literal["auto", "local", "ray"]

MOST_SHARDS = 256
SHARDED_METHODS = ("auto", *shardable_methods())


@dataclass(frozen=True)
class Placement:
    engine: Engine = "auto"
    shards: int | None = None

    def check(self, method: str) -> None:
        if self.engine == "ray" and method not in SHARDED_METHODS:
            raise ServiceError(
                "invalid_option",
                f"the method {method} cannot be sharded: the engine ray covers "
                f"{', '.join(SHARDED_METHODS)}; choose one of them, or the engine local",
            )
        if self.engine == "local" and (self.shards or 1) > 1:
            raise ServiceError("invalid_option", f"{self.shards} shards need the engine ray, not local")

    def may_shard(self, method: str, settings: Settings) -> bool:
        if self.engine == "auto":
            return method in SHARDED_METHODS and settings.ray_address is not None
        return self.engine == "ray"

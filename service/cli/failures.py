"""Turns what went wrong into one line and an exit code."""

import sys
from collections.abc import Callable
from enum import IntEnum
from functools import wraps
from typing import Any

import typer

from rankfill.errors import ServiceError
from service.cli.terminal import print_json, say


class ExitCode(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    UNAVAILABLE = 3
    NOT_ALLOWED = 4
    NOT_FOUND = 5

    @classmethod
    def of(cls, status: int) -> "ExitCode":
        if status in (401, 403):
            return cls.NOT_ALLOWED
        if status == 404:
            return cls.NOT_FOUND
        if status in (429, 502, 503, 504, 507):
            return cls.UNAVAILABLE
        return cls.BAD_INPUT if 400 <= status < 500 else cls.FAILED


def reporting_failures(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that only a fault of our own ends in a traceback."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except Exception as error:
            failure = _explain(error)
            if failure is None:
                raise
            if arguments.get("json"):
                problem = {"code": failure.code, "detail": failure.detail, "status": failure.status}
                print_json({"error": problem})
            say(f"error: {failure.detail}", sys.stderr)
            raise typer.Exit(ExitCode.of(failure.status)) from error

    return run


def _explain(error: Exception) -> ServiceError | None:
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, BrokenPipeError):
        return None  # Typer ends quietly when the reader of a pipe has gone.
    if isinstance(error, OSError):
        if error.filename:
            return ServiceError("file_error", f"{error.filename}: {error.strerror}")
        return ServiceError("system_error", str(error), 500)
    if isinstance(error, MemoryError):
        return ServiceError("out_of_memory", "this machine ran out of memory", 500)
    # A library that was never imported cannot have raised, and importing it here would be slow.
    if (redis := sys.modules.get("redis")) and isinstance(error, redis.RedisError):
        return ServiceError("store_unavailable", f"Redis: {error}", 503)
    if (pydantic := sys.modules.get("pydantic")) and isinstance(error, pydantic.ValidationError):
        faults = (": ".join([*map(str, fault["loc"][:1]), fault["msg"]]) for fault in error.errors())
        return ServiceError("invalid_option", "; ".join(faults))
    return None

"""Refuses a processor that would kill us with an illegal instruction."""

import warnings
from importlib import import_module

from rankfill.errors import ServiceError

ADVICE = "on an x86 processor without AVX2, run `pip install 'polars[rtcompat]'`"


def check_processor() -> None:
    """Call before anything imports Polars, which only warns and then crashes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Missing required CPU features", RuntimeWarning)
        try:
            import_module("polars")
        except RuntimeWarning as warning:
            detail = f"this processor lacks instructions that Polars was built with: {ADVICE}"
            raise ServiceError("unsupported_processor", detail, 500) from warning

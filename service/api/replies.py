"""JSON replies and downloads."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import orjson
from starlette.responses import JSONResponse

from service.api import warnings


class Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        if (given := warnings.current.get(None)) and isinstance(content, dict):
            content = {**content, "warnings": [*content.get("warnings", ()), *given]}
        return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)


def attachment(filename: str) -> Mapping[str, str]:
    """Headers of a download. `filename` is built from checked names only, never from a user's text."""
    return {"Content-Disposition": f'attachment; filename="{filename}"'}


def wants_csv(accept: str | None) -> bool:
    """Whether an Accept header names CSV, and does not prefer JSON to it."""
    weights = dict(_weighted(choice) for choice in (accept or "").lower().split(","))
    return weights.get("text/csv", 0) > 0 and weights["text/csv"] >= weights.get("application/json", 0)


def _weighted(choice: str) -> tuple[str, float]:
    weight = re.search(r";\s*q=([01](\.\d*)?)", choice)
    return choice.partition(";")[0].strip(), float(weight[1]) if weight else 1.0


def rfc3339(seconds: float | None) -> str | None:
    """Epoch seconds as an RFC 3339 time."""
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")

"""Where the first release's data and answers are kept, and how a reply is compared with a recorded one."""

import io
from pathlib import Path

import numpy as np
import pytest

RELEASE = Path(__file__).with_name("0.1.0")
"""Written by `record.py` with that release's code. Never write it again: its age is the test."""

_CENTURY = 100 * 365 * 86_400
TIMELESS = {
    "keep_jobs_seconds": _CENTURY,
    "keep_models_seconds": _CENTURY,
    "keep_idempotency_seconds": _CENTURY,
    "compact_seconds": _CENTURY,
    "auto_fit_wait_seconds": _CENTURY,
    "auto_fit_fraction": 1000,
}
"""Settings under which a server neither prunes nor refits, however old its data is."""

TOLERANCE = {"rel": 1e-4, "abs": 1e-5}
"""Models are in single precision, and processors differ in how they round."""


def ask(http, request):
    """Send a request, given as the arguments of `httpx.Client.request`, and return the reply as JSON data."""
    reply = http.request(**request)
    media_type = reply.headers["content-type"]
    if "json" in media_type:
        body = reply.json()
    elif media_type == "application/octet-stream":
        body = {name: array.tolist() for name, array in np.load(io.BytesIO(reply.content)).items()}
    else:
        body = reply.text
    return {"status": reply.status_code, "media_type": media_type, "body": body}


def differences(recorded, found, path=""):
    """Yield a message for each recorded value that is missing or changed. New keys are allowed."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        for key, value in recorded.items():
            if key in found:
                yield from differences(value, found[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is missing"
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        for index, pair in enumerate(zip(recorded, found, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif type(recorded) is not type(found) or found != _within_tolerance(recorded, path):
        yield f"{path} was {recorded!r:.200}, and is {found!r:.200}"


def _within_tolerance(value, path):
    # A relative tolerance on epoch seconds would be days wide.
    computed = isinstance(value, float) and not path.endswith(".timestamp")
    return pytest.approx(value, **TOLERANCE) if computed else value

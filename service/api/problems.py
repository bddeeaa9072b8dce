"""Every failure as application/problem+json (RFC 9457)."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Scope

from rankfill.errors import ServiceError
from service.api import warnings
from service.api.replies import Json
from solver.types import InvalidProblem

MEDIA_TYPE = "application/problem+json"
EXPECTED = (ServiceError, InvalidProblem, RequestValidationError, HTTPException, ClientDisconnect)
"""Anything else that a route raises is a bug."""

_FAULTS_SHOWN = 5
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


def problem(error: Exception, scope: Scope, headers: Mapping[str, str] | None = None) -> Json:
    refusal = _as_refusal(error, scope)
    # Not the error itself: its traceback refers to the scope, and that cycle would keep a large body alive.
    scope["problem"] = (refusal.code, refusal.detail)
    body = {
        "type": "about:blank",
        "title": HTTPStatus(refusal.status).phrase,
        "status": refusal.status,
        "code": refusal.code,
        "detail": refusal.detail.encode(errors="replace").decode(),
        "request_id": scope["request_id"],
    }
    warnings.current.get([]).clear()  # They speak of an answer that is not given.
    return Json(body, refusal.status, headers or _HEADERS.get(refusal.status), MEDIA_TYPE)


def invalid_request(faults: Sequence[Mapping[str, Any]]) -> ServiceError:
    """From pydantic's errors: each one's place, such as `pairs[3]`, and what is wrong there."""
    reasons: dict[str, list[str]] = {}
    for fault in faults:
        unknown = fault["type"] == "extra_forbidden"
        reason = "there is no such option" if unknown else fault["msg"].removeprefix("Value error, ")
        reasons.setdefault(_place(fault["loc"], unknown), []).append(reason[:1].lower() + reason[1:])
    lines = [f"{place}: {', or '.join(why)}" for place, why in list(reasons.items())[:_FAULTS_SHOWN]]
    return ServiceError("invalid_request", "; ".join(lines))


def _place(location: Sequence[str | int], unknown: bool) -> str:
    if len(location) > 1 and location[0] in ("query", "path", "header"):
        location = location[1:]
    if not location:
        return "the body"
    # Later names only say which member of a union was tried.
    nested = unknown or location[0] in ("boost", "max_per")
    indices = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part[:100]}" * nested for part in location[1:]
    )
    return f"{str(location[0])[:100]}{indices}"


def _as_refusal(error: Exception, scope: Scope) -> ServiceError:
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, InvalidProblem):
        return ServiceError("invalid_problem", str(error))
    if isinstance(error, RequestValidationError):
        return invalid_request(error.errors())
    if isinstance(error, ClientDisconnect):
        return ServiceError("incomplete_body", "the connection closed before the body ended", 400)
    if isinstance(error, HTTPException):
        path = scope["path"][:200]
        details = {
            404: f"there is nothing at {path}; /docs lists the routes",
            405: f"{path} does not take {scope['method']}",
        }
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        return ServiceError(code, details.get(error.status_code, error.detail), error.status_code)
    return ServiceError(
        "internal_error", "the service failed; its log has the cause under this request_id", 500
    )

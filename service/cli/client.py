"""Talks to a running service. No other module of the command line knows a route.

Every failure becomes a `ServiceError`, and each warning in a reply is printed once.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, Literal
from urllib.parse import quote

import httpx

from service.cli.options import Connection
from service.cli.terminal import Advance, warn
from service.errors import ServiceError

CHUNK = 2**20
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_HINTS = {
    "unauthorized": " (give --api-key, or set RANKFILL_API_KEY)",
    "no_model": " (or run `rankfill fit`)",
    "dataset_not_found": " (`rankfill datasets` lists those that exist)",
}

Reply = dict[str, Any]
Kind = Literal["ratings", "events", "items", "users"]
ListName = Literal["recommendations", "popular", "related", "similar"]


class Client:
    """All methods but `datasets` are about the one `dataset`."""

    def __init__(self, connection: Connection, dataset: str | None = None) -> None:
        if dataset is not None and not re.fullmatch(r"[^\W_][^/]*", dataset):
            raise ServiceError(
                "invalid_name", f"{dataset!r} cannot name a dataset: use letters, digits, '.', '_' and '-'"
            )
        self._dataset = f"/v1/datasets/{quote(dataset or '', safe='', errors='replace')}"
        url = _address(connection.url)
        self.url = str(url.copy_with(userinfo=b"")).rstrip("/")
        self.page = f"{self.url}/#/datasets/{dataset}"
        """The dataset's address in the dashboard."""
        key = (connection.api_key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ServiceError("invalid_option", "the API key must be printable ASCII")
        self._warned: set[str] = set()
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(600, connect=10),
            trust_env=url.host not in _LOOPBACK,  # A proxy could not reach this machine's loopback.
        )

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def datasets(self) -> list[Reply]:
        found, offset = [], 0
        while offset is not None:
            page = self._call("GET", "/v1/datasets", params={"limit": 1000, "offset": offset})
            found += page["datasets"]
            offset = page["next_offset"]
        return found

    def summary(self) -> Reply:
        return self._call("GET", self._dataset)

    def delete(self) -> None:
        with self._reply("DELETE", self._dataset):
            pass

    def upload(
        self, kind: Kind, data: bytes, options: dict[str, Any], advance: Advance, *, replace: bool = False
    ) -> Reply:
        def chunks() -> Iterator[bytes]:
            for start in range(0, len(data), CHUNK):
                advance("sending", start / len(data))
                yield data[start : start + CHUNK]
            advance("storing", 0.99)

        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(len(data))}
        method = "PUT" if replace else "POST"
        return self._call(method, self._path(kind), content=chunks(), params=options, headers=headers)

    def rows(self, kind: Kind, **query: Any) -> Reply:
        """A page of ratings, events or features."""
        return self._call("GET", self._path(kind), params=_without_none(query))

    def add_events(self, events: list[dict[str, Any]]) -> Reply:
        return self._call("POST", self._path("events"), json={"events": list(map(_without_none, events))})

    def delete_events(self, **conditions: str | None) -> Reply:
        return self._call("DELETE", self._path("events"), params=_without_none(conditions))

    def merge_users(self, source: str, into: str) -> Reply:
        return self._call("POST", f"{self._dataset}/users/merge", json={"from": source, "into": into})

    def items(self, name: ListName, **options: Any) -> Reply:
        """One of the four lists."""
        return self._call("POST", f"{self._dataset}/{name}", json=_without_none(options))

    def predict(self, pairs: Sequence[Sequence[str]], level: float) -> Reply:
        return self._call("POST", f"{self._dataset}/predictions", json={"pairs": pairs, "level": level})

    def has_values(self, version: int) -> bool:
        """False for a model of clicks or purchases alone, whose predicted values mean nothing."""
        models = self._call("GET", f"{self._dataset}/models")["models"]
        return all(model.get("has_values", True) for model in models if model["version"] == version)

    def export(self, kind: Kind, file: IO[bytes], advance: Advance) -> int:
        """Write CSV, and return the number of its bytes."""
        return self._download(self._path(kind), "text/csv", file, advance)

    def export_factors(self, version: int, file: IO[bytes], advance: Advance) -> int:
        return self._download(f"{self._dataset}/models/{version}/factors", "*/*", file, advance)

    def start_fit(self, options: dict[str, Any]) -> Reply:
        """The queued job. Its warnings are left to `follow`, which prints them once Ctrl-C can cancel it."""
        return self._json("POST", f"{self._dataset}/jobs", json=options)

    def follow(self, job: Reply, advance: Advance) -> Reply:
        """Return the job once it has succeeded. Ctrl-C cancels it."""
        path = f"/v1/jobs/{job['id']}"
        try:
            while job["status"] in ("queued", "running"):
                advance(job["progress"]["stage"], job["progress"]["fraction"])
                job = self._call("GET", path, params={"wait": 0.3})
        except KeyboardInterrupt:
            with suppress(ServiceError):
                self._json("POST", f"{path}/cancel", timeout=5)
            raise
        if job["status"] == "cancelled":
            raise ServiceError("cancelled", f"job {job['id']} was cancelled", 500)
        if job["status"] != "succeeded":
            raise ServiceError(job.get("error_code") or "job_failed", f"the job failed: {job['error']}", 500)
        return job

    def _path(self, kind: Kind) -> str:
        return f"{self._dataset}/{'features/' if kind in ('items', 'users') else ''}{kind}"

    def _call(self, method: str, path: str, **request: Any) -> Reply:
        document = self._json(method, path, **request)
        new = [warning for warning in document.get("warnings", ()) if warning not in self._warned]
        self._warned.update(new)
        warn(new)
        return document

    def _json(self, method: str, path: str, **request: Any) -> Reply:
        with self._reply(method, path, **request) as reply:
            reply.read()
        with suppress(ValueError):
            if isinstance(document := reply.json(), dict):
                return document
        raise self._unexpected_reply(reply)

    def _download(self, path: str, accept: str, file: IO[bytes], advance: Advance) -> int:
        size = 0
        with self._reply("GET", path, headers={"Accept": accept}) as reply:
            total = int(reply.headers.get("Content-Length", 0))
            for chunk in reply.iter_bytes(CHUNK):
                size += file.write(chunk)
                advance(
                    f"received {size / 1e6:.1f} MB", reply.num_bytes_downloaded / total if total else None
                )
        return size

    @contextmanager
    def _reply(self, method: str, path: str, **request: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **request) as reply:
                if not reply.is_success:
                    reply.read()
                    raise self._refusal(reply)
                yield reply
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            detail = f"cannot reach {self.url} ({error}); start it with `rankfill serve`, or give --url"
            raise ServiceError("unreachable", detail, 503) from error
        except httpx.HTTPError as error:
            raise ServiceError(
                "connection_lost", f"lost the connection to {self.url}: {error!r}", 503
            ) from error
        except UnicodeEncodeError as error:
            raise ServiceError("invalid_option", "an argument is not valid text in this locale") from error

    def _refusal(self, reply: httpx.Response) -> ServiceError:
        try:
            problem = reply.json()
            code, detail = str(problem["code"]), str(problem["detail"])
        except (ValueError, KeyError, TypeError):
            return self._unexpected_reply(reply)
        return ServiceError(code, detail + _HINTS.get(code, ""), reply.status_code)

    def _unexpected_reply(self, reply: httpx.Response) -> ServiceError:
        detail = f"{self.url} answered {reply.status_code} {reply.reason_phrase}, and not as rankfill would"
        return ServiceError("unexpected_reply", f"{detail}; check --url", 502)


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _address(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    raise ServiceError("invalid_option", "--url must look like http://127.0.0.1:8000")

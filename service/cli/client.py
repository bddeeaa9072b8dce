"""Talks to a running service. Every failure becomes a `ServiceError`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any
from urllib.parse import quote

import httpx

from service.cli.options import Connection
from service.cli.terminal import Advance, warn
from service.errors import ServiceError

CHUNK = 2**20
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class Client:
    def __init__(self, connection: Connection, dataset: str) -> None:
        if not re.fullmatch(r"[^\W_][^/]*", dataset):
            raise ServiceError(
                "invalid_name", f"{dataset!r} cannot name a dataset: use letters, digits, '.', '_' and '-'"
            )
        self.dataset = f"/v1/datasets/{quote(dataset, safe='')}"
        url = _address(connection.url)
        self.url = str(url.copy_with(userinfo=b"")).rstrip("/")
        key = (connection.api_key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ServiceError("invalid_option", "the API key must be printable ASCII")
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

    def call(self, method: str, path: str, **request: Any) -> dict[str, Any]:
        with self._reply(method, path, **request) as reply:
            reply.read()
        with suppress(ValueError):
            if isinstance(document := reply.json(), dict):
                return document
        raise self._unexpected_reply(reply)

    def send_file(
        self, method: str, path: str, data: bytes, query: dict[str, Any], advance: Advance
    ) -> dict[str, Any]:
        def chunks() -> Iterator[bytes]:
            for start in range(0, len(data), CHUNK):
                advance("sending", start / len(data))
                yield data[start : start + CHUNK]
            advance("storing", 0.99)

        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(len(data))}
        return self.call(method, path, content=chunks(), params=query, headers=headers)

    def download(self, path: str, accept: str, file: IO[bytes], advance: Advance) -> int:
        """Return the number of bytes written."""
        size = 0
        with self._reply("GET", path, headers={"Accept": accept}) as reply:
            total = int(reply.headers.get("Content-Length", 0))
            for chunk in reply.iter_bytes(CHUNK):
                size += file.write(chunk)
                advance(
                    f"received {size / 1e6:.1f} MB", reply.num_bytes_downloaded / total if total else None
                )
        return size

    def follow(self, job: dict[str, Any], advance: Advance) -> dict[str, Any]:
        """Return the job once it has succeeded. Ctrl-C cancels it."""
        path, warned = f"/v1/jobs/{job['id']}", set[str]()
        try:
            while job["status"] in ("queued", "running"):
                advance(job["progress"]["stage"], job["progress"]["fraction"])
                job = self.call("GET", path, params={"wait": 0.3})
                warn(warning for warning in job["warnings"] if warning not in warned)
                warned.update(job["warnings"])
        except KeyboardInterrupt:
            with suppress(ServiceError):
                self.call("POST", f"{path}/cancel", timeout=5)
            raise
        if job["status"] == "cancelled":
            raise ServiceError("cancelled", f"job {job['id']} was cancelled", 500)
        if job["status"] != "succeeded":
            raise ServiceError(job.get("error_code") or "job_failed", f"the job failed: {job['error']}", 500)
        return job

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
        hint = " (give --api-key, or set RANKFILL_API_KEY)" if reply.status_code == 401 else ""
        return ServiceError(code, detail + hint, reply.status_code)

    def _unexpected_reply(self, reply: httpx.Response) -> ServiceError:
        detail = f"{self.url} answered {reply.status_code} {reply.reason_phrase}, and not as rankfill would"
        return ServiceError("unexpected_reply", f"{detail}; check --url", 502)


def _address(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    raise ServiceError("invalid_option", "--url must look like http://127.0.0.1:8000")

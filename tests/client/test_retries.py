"""What the clients repeat, through a proxy that loses replies on their way back from the real server."""

import asyncio
import io
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

import rankfill
from rankfill.client.flows import Caller, Request

EVENT = [{"user": "ann", "item": "jam"}]


@pytest.fixture
def proxy(service):
    """Each of its `faults` spoils one reply, after the service has acted on the request."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {name: value for name, value in self.headers.items() if name != "Host"}
            reply = service.http.request(self.command, self.path, content=body, headers=headers)
            fault = server.faults.pop(0) if server.faults else None
            server.count += 1
            if fault != "drop":
                self.send_response(fault if isinstance(fault, int) else reply.status_code)
                self.send_header("Content-Length", len(reply.content))
                self.end_headers()
                self.wfile.write(reply.content[:5] if fault == "cut" else reply.content)

        do_GET = do_POST = do_DELETE = forward

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.faults, server.count, server.url = [], 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_write_whose_reply_is_lost_is_stored_once(proxy, name):
    shop = rankfill.Client(proxy.url).dataset(name)
    proxy.faults = ["drop", 502, "cut"]
    assert (shop.add_events(EVENT).accepted, proxy.count) == (1, 4)
    proxy.faults = ["drop"]
    asyncio.run(rankfill.AsyncClient(proxy.url).dataset(name).add_events(EVENT))
    for _ in range(2):
        shop.add_events(EVENT, idempotency_key="order-7")
    assert shop.info().events == 3
    proxy.faults = ["drop"]
    assert shop.delete_events(user="ann").deleted == 3


def test_refusals_and_half_written_downloads_are_not_repeated(proxy, name, tmp_path):
    shop = rankfill.Client(proxy.url, retries=1).dataset(name)
    shop.add_events(EVENT)
    (tmp_path / "out.csv").write_text("earlier")
    for faults, attempt, code, requests in (
        ([], lambda: shop.add_events([{"user": "ann"}]), "invalid_id", 1),
        ([500], shop.info, "unexpected_reply", 1),
        (["drop", "drop"], shop.info, "connection_lost", 2),
        (["cut"], lambda: shop.export("events", io.BytesIO()), "connection_lost", 1),
        (["cut"], lambda: shop.export("events", tmp_path / "out.csv"), "connection_lost", 1),
    ):
        proxy.faults, proxy.count = faults, 0
        with pytest.raises(rankfill.ServiceError) as caught:
            attempt()
        assert (caught.value.code, proxy.count) == (code, requests)
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_the_pause_is_what_retry_after_asks_for():
    flow = Caller("http://mock", 5, 600).send(Request("GET", "/"))

    def refused(header):
        next(flow)
        return flow.send(
            httpx.Response(429, headers={"Retry-After": header}, json={"code": "busy", "detail": "Full"})
        )

    assert refused("7") == 7
    assert 10 < refused(formatdate(time.time() + 50, usegmt=True)) <= 50
    assert 0 < refused("soon") <= 1
    with pytest.raises(rankfill.ServiceError, match="Full"):
        refused("3600")

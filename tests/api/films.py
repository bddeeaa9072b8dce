"""A small dataset with plain structure, and a client that holds each reply to the OpenAPI document."""

import re

import httpx
import numpy as np
import schemathesis

USERS, ITEMS = 80, 40
GENRES = ("Comedy", "Horror")
AGES = ("young", "old")


def taste(user, item):
    """Even users like even items, which are the comedies, and odd users the rest."""
    return 4.5 if user % 2 == item % 2 else 1.5


def ratings():
    rng = np.random.default_rng(0)
    chosen = [(user, item) for user in range(USERS) for item in range(ITEMS) if rng.random() < 0.5]
    return [[f"u{u}", f"i{i}", taste(u, i) + float(rng.choice([-0.5, 0, 0.5]))] for u, i in chosen]


def is_comedy(item):
    return int(item[1:]) % 2 == 0


class Client(httpx.Client):
    def __init__(self, server):
        super().__init__(base_url=server.url, headers=server.http.headers, timeout=300, trust_env=False)
        document = server.http.get("/openapi.json").json()
        self._paths = {re.compile(re.sub(r"{\w+}", "[^/]+", p)): p for p in document["paths"]}
        self._methods = {path: set(methods) for path, methods in document["paths"].items()}
        self._schema = schemathesis.openapi.from_dict(document)

    def request(self, method, url, **options):
        reply = super().request(method, url, **options)
        if reply.is_error and method != "HEAD":
            assert reply.headers["content-type"] == "application/problem+json"
        for pattern, path in self._paths.items():
            described = pattern.fullmatch(reply.url.path) and method.lower() in self._methods[path]
            if described and "json" in reply.headers.get("content-type", ""):
                reply.request = httpx.Request(method, reply.url)  # A form cannot be read a second time.
                self._schema[path][method].validate_response(reply)
        return reply


def ok(reply):
    assert reply.is_success, reply.text
    return reply.json()


def refused(reply, status, code, *words):
    assert reply.status_code == status, reply.text
    problem = reply.json()
    assert (problem["status"], problem["code"]) == (status, code), problem
    assert all(word in problem["detail"] for word in words), problem


class Dataset:
    def __init__(self, client, name):
        self.client, self.name, self.path = client, name, f"/v1/datasets/{name}"

    def get(self, route="", **query):
        return ok(self.client.get(self.path + route, params=query))

    def post(self, route, **body):
        return ok(self.client.post(self.path + route, json=body))

    def delete(self, route, **query):
        return ok(self.client.delete(self.path + route, params=query))

    def rate(self, *rows):
        return self.post("/ratings", ratings=list(rows))

    def predict(self, user, item):
        return self.get("/predictions", user=user, item=item)["predictions"][0]

    def top(self, user, **query):
        return items(self.get("/recommendations", user=user, **query))

    def fill(self):
        ok(self.client.put(self.path, json={"auto_fit": False}))
        self.rate(*ratings())
        described = [[f"The <b>film</b> number {i}", GENRES[i % 2], 1980 + i] for i in range(ITEMS)]
        names = [f"i{i}" for i in range(ITEMS)]
        self.post("/features/items", ids=names, values=described, columns=["title", "genre", "year"])
        names = [f"u{u}" for u in range(USERS)]
        self.post("/features/users", ids=names, values=[[AGES[u % 2]] for u in range(USERS)], columns=["age"])
        return self


def items(reply):
    return [entry["item"] for entry in reply["items"]]

"""The shapes of requests and replies.

Requests are validated by these models. Replies are written straight from plain data, which is far
quicker, so their models only describe them in the OpenAPI document; the tests check that the two agree.
"""

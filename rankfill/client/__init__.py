"""Clients of a running service.

Each operation is written once, as a flow that says what to send and when to pause. `drivers` runs a flow
with blocking calls or with asyncio.
"""

from rankfill.client.clients import AsyncClient, AsyncDataset, Client, Dataset

__all__ = ["AsyncClient", "AsyncDataset", "Client", "Dataset"]

"""The name of every key that rankfill writes, rq's own aside."""

from typing import Literal
from urllib.parse import quote

Side = Literal["users", "items"]
SIDES: tuple[Side, Side] = ("users", "items")

FORMAT_VERSION = 2

FORMAT = "rankfill:format"
DATASETS = "rankfill:datasets"
JOBS = "rankfill:jobs"
JOB_INDEX = "rankfill:jobs:index"
JOB_PROGRESS = "rankfill:jobs:progress"
OPEN_JOBS = "rankfill:jobs:open"
WORKERS = "rankfill:workers"
TOTALS = "rankfill:totals"
COMPACTING = "rankfill:compacting"
QUEUE_NAME = "rankfill"


class DatasetKeys:
    def __init__(self, name: str) -> None:
        # Quoting leaves no colon in the name, so that no name can spell another dataset's key.
        prefix = f"rankfill:dataset:{quote(name, safe='', errors='surrogatepass')}"
        self.metadata = f"{prefix}:head"  # The stored name, which cannot change.
        self.log = f"{prefix}:log"
        self.user_patches = f"{prefix}:patches:users"
        self.item_patches = f"{prefix}:patches:items"
        self.models = f"{prefix}:models"
        self.blobs = f"{prefix}:blobs"
        self.replies = f"{prefix}:replies"
        self.reply_times = f"{prefix}:reply-times"

    def patches(self, side: Side) -> str:
        return self.user_patches if side == "users" else self.item_patches

    def all(self) -> list[str]:
        return list(vars(self).values())


def replies(dataset: str | None) -> tuple[str, str]:
    """Where the replies to idempotent writes are kept, and when each was given."""
    if dataset is None:
        return "rankfill:replies", "rankfill:reply-times"
    keys = DatasetKeys(dataset)
    return keys.replies, keys.reply_times


def blob(reference: str) -> str:
    return f"rankfill:blob:{reference}"


def staged(token: str) -> str:
    return f"rankfill:staged:{token}"


def lease(job: str) -> str:
    return f"rankfill:lease:{job}"

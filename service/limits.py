"""How much one request or one fit may ask for. Each limit reads RANKFILL_<NAME>."""

from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from rankfill.errors import ServiceError


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RANKFILL_", env_ignore_empty=True, frozen=True)

    max_body_bytes: PositiveInt = Field(default=256 * 2**20, description="A body, also once decompressed")
    max_cells: PositiveInt = Field(default=50_000_000, description="Rows times columns of one file or table")
    max_json_depth: PositiveInt = Field(default=32, description="Nested JSON arrays and objects")
    max_id_length: PositiveInt = Field(default=512, description="Characters in an id")
    max_event_types: PositiveInt = Field(default=1000, description="Distinct types of event in one upload")
    max_feature_width: PositiveInt = Field(default=20_000, description="Columns of a table, its id aside")
    max_pairs: PositiveInt = Field(default=200_000, description="Pairs, or listed ids, in one request")
    max_k: PositiveInt = Field(default=10_000, description="Suggestions or neighbours in one list")
    max_rank: PositiveInt = Field(default=256, description="The rank that a job may ask for")
    max_queued_jobs: PositiveInt = Field(default=100, description="Jobs waiting for a worker")
    max_fit_memory_bytes: PositiveInt | None = Field(
        default=None, description="A fit's estimated memory; unset means the memory that the worker may use"
    )

    def check(self, name: str, amount: int, what: str, status: int = 422) -> None:
        """Refuse an `amount` past the limit called `name`, saying which variable raises it."""
        limit = getattr(self, name)
        if limit is not None and amount > limit:
            detail = f"{what} is over the limit of {limit:,}; RANKFILL_{name.upper()} sets that limit"
            raise ServiceError("too_large" if status == 413 else "limit_exceeded", detail, status)

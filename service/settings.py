"""How a process is configured. Each setting reads RANKFILL_<NAME>."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from service.kubernetes import is_service_link
from service.limits import Limits

DAY = 86_400
_PORT = 8000


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="RANKFILL_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    redis_url: str | None = Field(default=None, repr=False)
    redis_timeout_seconds: PositiveFloat = 10
    data_dir: Path = Path("rankfill-data")
    max_store_bytes: PositiveInt | None = None

    host: str = "127.0.0.1"
    port: int = Field(default=_PORT, ge=0, le=65535)
    root_path: str = ""
    api_key: str | None = Field(default=None, repr=False)
    read_key: str | None = Field(default=None, repr=False)
    allow_no_key: bool = False
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()
    cache_bytes: PositiveInt = 2 * 2**30

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    job_timeout_seconds: PositiveFloat = 6 * 3600
    job_lease_seconds: float = Field(default=15, ge=1)
    job_attempts: PositiveInt = 3
    ray_address: str | None = None

    auto_fit_fraction: NonNegativeFloat = 0.01
    auto_fit_quiet_seconds: NonNegativeFloat = 5
    auto_fit_wait_seconds: NonNegativeFloat = 300

    compact_records: PositiveInt = 500
    compact_seconds: NonNegativeFloat = 60

    keep_models: PositiveInt = 5
    keep_models_seconds: PositiveFloat = 30 * DAY
    keep_jobs: PositiveInt = 5000
    keep_jobs_seconds: PositiveFloat = 7 * DAY
    keep_idempotency_seconds: PositiveFloat = DAY

    limits: Limits = Field(default_factory=Limits)

    @field_validator("port", mode="before")
    @classmethod
    def _unless_set_by_kubernetes(cls, given: Any) -> Any:
        return _PORT if is_service_link(given) else given

    @field_validator("root_path")
    @classmethod
    def _is_a_plain_path(cls, given: str) -> str:
        """With a slash at the start and none at the end, however it was given."""
        parts = [part for part in given.split("/") if part]
        if not all(re.fullmatch(r"[A-Za-z0-9._~@+=,-]+", part) and part.strip(".") for part in parts):
            raise ValueError("give a URL's path alone, such as /recs, in letters, digits and ._~@+=,-")
        return "".join(f"/{part}" for part in parts)

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> Any:
        return given.replace(",", " ").lower().split() if isinstance(given, str) else given

    @field_validator("log_level", "log_format", mode="before")
    @classmethod
    def _in_any_case(cls, given: Any) -> Any:
        return given.lower() if isinstance(given, str) else given

    @field_validator("ray_address")
    @classmethod
    def _names_a_cluster(cls, address: str | None) -> str | None:
        found = re.fullmatch(r"local|[^\s/]+:([0-9]{1,5})", address or "local")
        if not found or int(found[1] or 0) > 65535:
            raise ValueError("give the HOST:PORT of a Ray cluster's head, or `local`")
        return address

    @field_validator("api_key", "read_key")
    @classmethod
    def _fits_in_a_header(cls, key: str | None) -> str | None:
        if key is None:
            return None
        # A key read from a file usually ends in a newline, which no client could send.
        key = key.strip()
        if not (key and key.isascii() and key.isprintable()):
            raise ValueError("a key must be printable ASCII, and not blank")
        return key

    @model_validator(mode="after")
    def _keys_go_together(self) -> "Settings":
        if self.read_key and self.api_key in (None, self.read_key):
            raise ValueError("RANKFILL_READ_KEY needs a different RANKFILL_API_KEY beside it")
        return self
